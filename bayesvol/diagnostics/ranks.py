"""Effective sample sizes and R-hat of (chain, draw) arrays, by Vehtari and others (2021).

They equal ArviZ's, whose import takes ten times as long as a quick sampler's whole fit.
"""

import numpy as np
from scipy import special

from bayesvol.compiling.kernel import Array
from bayesvol.diagnostics.core import autocovariance


def _halves(draws: np.ndarray) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]], dtype=float)


def _normal_scores(draws: Array) -> Array:
    """Of the ranks over all chains; ties share their mean rank."""
    _, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[places].reshape(draws.shape)


def _variances(chains: Array) -> tuple[float, float]:
    """Within a chain, and an overestimate of the posterior's."""
    spread = chains.var(axis=1).mean()
    return spread / (1 - 1 / chains.shape[1]), spread + chains.mean(axis=1).var(ddof=1)


def _size(chains: Array) -> float:
    """By Geyer's initial monotone sequence."""
    if not np.ptp(chains):
        return chains.size
    within, total = _variances(chains)
    acf = 1 - (within - autocovariance(chains)) / total
    acf[0] = 1.0
    pairs = acf[: max(len(acf) - 1, 2) // 2 * 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    rest = acf[2 * last] if pairs[last] >= 0 else max(acf[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() + rest - 1
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def mean_ess(draws: Array) -> float:
    return _size(_halves(draws))


def bulk_ess(draws: Array) -> float:
    return _size(_normal_scores(_halves(draws)))


def tail_ess(draws: Array) -> float:
    """The lesser of those of the 5% and the 95% quantile."""
    return min(_size(_halves(draws <= edge)) for edge in np.quantile(draws, (0.05, 0.95)))


def r_hat(draws: Array) -> float:
    """The larger of those of the draws' ranks, and of their distances from the median."""
    halves = _halves(draws)
    parts = [_variances(_normal_scores(x)) for x in (halves, abs(halves - np.median(halves)))]
    with np.errstate(all="ignore"):
        return float(max(np.sqrt(total / within) for within, total in parts))
