"""Long-run variances, inefficiency factors and Geweke's test, on (chain, draw) arrays."""

import numpy as np
from scipy import fft, special

from bayesvol._kernel import Array

LEAST_SEGMENT = 5
"""Geweke's test is NaN when a segment has fewer draws."""


def autocovariance(draws: Array) -> Array:
    """By lag, about each chain's own mean, averaged over the chains."""
    length = draws.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), size)
    return fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0), size)[:length] / length


def _parzen(x: Array) -> Array:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def _bandwidth(acf: Array, draws: int) -> float:
    """One and a half times Andrews' (1991) bandwidth, as too short a window flatters a chain.

    The curvature of the spectrum comes from the autocorrelations up to Geyer's (1992) cut-off,
    not from an AR(1) fit, which would miss the slow tail behind a fast first drop.
    """
    pairs = acf[: len(acf) // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = acf[: 2 * max(1, int(np.argmax(np.append(pairs, 0) <= 0)))]
    curvature = 2 * (np.arange(len(kept)) ** 2 @ kept) / max(2 * kept.sum() - 1, 0.05)
    return float(np.clip(1.5 * 2.6614 * (curvature**2 * draws) ** 0.2, 2, len(acf)))


def inefficiency(draws: Array, bandwidth: float | None = None) -> float:
    """1 + 2 Σ parzen(k / bandwidth) acf[k]; NaN if no chain ever moves."""
    if not np.ptp(draws, axis=1).any():
        return np.nan
    covariances = autocovariance(draws)
    acf = covariances / covariances[0]
    if bandwidth is None:
        bandwidth = _bandwidth(acf, draws.size)
    lags = np.arange(1, min(int(np.ceil(bandwidth)), len(acf)))
    return float(1 + 2 * _parzen(lags / bandwidth) @ acf[lags])


def _variance_of_mean(segment: Array, bandwidth: float | None) -> float:
    return float(segment.var() * inefficiency(segment[None], bandwidth) / len(segment))


def geweke_z(
    draws: Array, first: float = 0.1, last: float = 0.5, bandwidth: float | None = None
) -> Array:
    """Per chain, the early mean less the late mean, in standard errors."""
    early, late = (int(share * draws.shape[1]) for share in (first, last))
    z = np.full(len(draws), np.nan)
    if min(early, late) >= LEAST_SEGMENT:
        for i, chain in enumerate(draws):
            start, end = chain[:early], chain[-late:]
            variance = _variance_of_mean(start, bandwidth) + _variance_of_mean(end, bandwidth)
            z[i] = (start.mean() - end.mean()) / np.sqrt(variance)
    return z


def geweke_p(z: Array) -> Array:
    """Combine the chains along the first axis: the sum of their z² is chi-square."""
    return special.chdtrc(len(z), np.sum(z**2, axis=0))
