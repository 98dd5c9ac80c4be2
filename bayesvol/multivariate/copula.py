"""The joint law of future shocks: a skewed t copula, with lead and lag between markets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvol.compiling.kernel import Array
from bayesvol.multivariate.correlation import pairwise

_KNOTS = np.linspace(-6, 6, 201)
"""The values of asinh(X) at which its distribution function is tabulated."""
_EDGE = 1e-15
_MOST_PREDICTABLE = 0.9
"""No combination of a day's shocks has a higher correlation with the day before."""
_SKEW_SD = 0.25
"""Of the normal prior on skew, which has no set sign."""
_TRIAL_SKEW, _TRIAL_DRAWS, _TRIAL_ASSETS = 0.3, 8_192, 16
_MOST_LEADS = 3
"""One for each of Asia, Europe and America."""


@dataclass(frozen=True, eq=False)
class Copula:
    """X = slants (g - 1) + sqrt(g) N(0, C), where g ~ InvGamma(nu / 2, (nu - 2) / 2)."""

    nu: float
    slants: Array
    """By asset, skew times its loading."""

    def _mixing(self, count: int) -> tuple[Array, Array]:
        """Values of g that are even in its log, and the log of their weights, up to a constant."""
        logs = np.linspace(-6, 16, count) * min(1, (8 / self.nu) ** 0.5)
        return np.exp(logs), -self.nu / 2 * logs - (self.nu - 2) / 2 * np.exp(-logs)

    @cached_property
    def _logits(self) -> Array:
        """By (asset, knot), the log odds of a lower X."""
        g, logs = self._mixing(80)
        x, weights = np.sinh(_KNOTS)[:, None], special.softmax(logs)
        below = [
            special.ndtr((x - slant * (g - 1)) / np.sqrt(g)) @ weights for slant in self.slants
        ]
        return special.logit(np.clip(below, _EDGE, 1 - _EDGE))

    def cdf(self, asset: int, x: Array) -> Array:
        """The probability of a lower X for that asset."""
        return special.expit(np.interp(np.arcsinh(x), _KNOTS, self._logits[asset]))

    def quantile(self, asset: int, probability: float) -> float:
        """The inverse of `cdf`."""
        logit = special.logit(np.clip(probability, 10 * _EDGE, 1 - 10 * _EDGE))
        return np.sinh(np.interp(logit, self._logits[asset], _KNOTS))

    def draw(
        self,
        assets: np.ndarray,
        roots: Sequence[tuple[Array, Array | None]],
        paths: int,
        rng: np.random.Generator,
        given: Mapping[int, float],
    ) -> Iterator[Array]:
        """By step, X as (asset, path) for the assets of a mask, with the `moving_average` roots.

        ``given`` has values of X at the first step, by position among those assets. That step
        comes from Sobol's points, which makes one day's risk far steadier than random ones would.
        """
        slants, before = self.slants[assets, None], None
        for own, lagged in roots:
            if before is None:
                g, innovations = self._first(own, slants, paths, rng, given)
            else:
                g = (self.nu / 2 - 1) / rng.standard_gamma(self.nu / 2, paths)
                innovations = np.sqrt(g) * rng.standard_normal((len(slants), paths))
            x = slants * (g - 1) + own @ innovations
            yield x if lagged is None or before is None else x + lagged @ before
            before = innovations

    def _first(
        self,
        root: Array,
        slants: Array,
        paths: int,
        rng: np.random.Generator,
        given: Mapping[int, float],
    ) -> tuple[Array, Array]:
        """g and the innovations, under their law given some of X."""
        from scipy.stats import qmc

        sobol = qmc.Sobol(1 + len(root), rng=rng)
        points = sobol.random_base2((paths - 1).bit_length())[:paths].T + 2.0**-31
        known, x = list(given), np.array(list(given.values()))[:, None]
        precision = np.linalg.inv(root[known] @ root[known].T)
        grid, logs = self._mixing(4_000)
        gaps = x - slants[known] * (grid - 1)
        logs -= (np.sum(gaps * (precision @ gaps), axis=0) / grid + len(known) * np.log(grid)) / 2
        weights = special.softmax(logs)
        g = np.interp(points[0], weights.cumsum() - weights / 2, grid)
        innovations = np.sqrt(g) * special.ndtri(points[1:])
        if known:
            misses = x - slants[known] * (g - 1) - root[known] @ innovations
            innovations += root[known].T @ precision @ misses
        return g, innovations


def moving_average(
    correlations: Sequence[Array], lag: Array, before: Array | None = None
) -> list[tuple[Array, Array | None]]:
    """By step, the loadings on that day's innovations and, if there is a lag, on the last day's.

    Together they give the step's correlation, and ``lag`` with the step before, as far as a valid
    covariance allows. Innovations are in the order of the principal components. ``before`` has
    the first of the two loadings for the day before the steps, if that is simulated too.
    """
    roots: list[tuple[Array, Array | None]] = []
    for correlation in correlations:
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(values.clip(_EDGE)))[:, ::-1]
        before = roots[-1][0] if roots else before
        if before is None or not lag.any():
            roots.append((root, None))
            continue
        whitened = np.linalg.solve(root, np.linalg.solve(before, lag.T).T)
        left, sizes, right = np.linalg.svd(whitened)
        sizes = sizes.clip(max=_MOST_PREDICTABLE)
        own = left * np.sqrt(1 - sizes**2) @ left.T
        roots.append((root @ own, root @ (left * sizes) @ right))
    return roots


def lead_and_lag(shocks: Array) -> Array:
    """The correlations of each asset with each on the day before; zero where chance explains them.

    Each clear pair, such as Tokyo after New York, starts a search for all that follow and lead.
    """
    count = shocks.shape[1]
    left = pairwise(np.hstack([shocks[1:], shocks[:-1]]))[:count, count:]
    present = np.isfinite(shocks).astype(float)
    errors, lag = (present[1:].T @ present[:-1]).clip(1) ** -0.5, np.zeros((count, count))

    def clear(correlations: Array, error: Array) -> Array:
        """Those under 2.5 standard errors become zero, and those over 3.5 stay whole."""
        return correlations * np.clip(np.abs(correlations) / error - 2.5, 0, 1)

    for _ in range(_MOST_LEADS):
        scores = left / errors * (1 - np.eye(count))
        i, j = np.unravel_index(scores.argmax(), scores.shape)
        if scores[i, j] < 1.3 + 2 * np.sqrt(np.log(count)):  # well above the largest of count²
            break
        followers, leaders = clear(left[:, j], errors[:, j]), clear(left[i], errors[i])
        followers, leaders = (
            clear(left @ leaders * leaders[j] / (leaders @ leaders), errors[:, j]),
            clear(followers @ left * followers[i] / (followers @ followers), errors[i]),
        )
        if (size := (followers @ followers) * (leaders @ leaders)) > 0:
            found = np.outer(followers, leaders) * (followers @ left @ leaders) / size
            lag, left = lag + found, left - found
    return lag


def estimate_skew(
    shocks: Array, correlation: Array, loadings: Array, nu: float
) -> tuple[float, float]:
    """The posterior mean and sd of skew, from the skewness of the leading factor's normal scores.

    That skewness is nearly proportional to skew, with a slope that a simulation finds.
    """
    observed, error = _skewness(shocks, correlation, loadings)
    some = np.linspace(0, len(loadings) - 1, min(len(loadings), _TRIAL_ASSETS)).astype(int)
    correlation, loadings = correlation[np.ix_(some, some)], loadings[some]
    rng, trial = np.random.default_rng(0), Copula(nu, _TRIAL_SKEW * loadings)
    roots = moving_average([correlation], np.zeros(1))
    (x,) = trial.draw(np.ones(len(some), bool), roots, _TRIAL_DRAWS, rng, {})
    slope = _skewness(x.T, correlation, loadings)[0] / _TRIAL_SKEW
    precision = (slope / error) ** 2 + _SKEW_SD**-2
    return slope * observed / error**2 / precision, precision**-0.5


def _skewness(shocks: Array, correlation: Array, loadings: Array) -> tuple[float, float]:
    """The factor's skewness, and its standard error. Ranks remove each asset's own skewness."""
    present = np.isfinite(shocks)
    ranks = shocks.argsort(axis=0).argsort(axis=0)
    scores = special.ndtri(np.where(present, (ranks + 0.5) / present.sum(axis=0), 0.5))
    weights = present * loadings
    variances = np.sum(weights @ correlation * weights, axis=1)
    shared = (present.sum(axis=1) > 1) & (variances > 0)
    if shared.sum() < 30:
        return 0.0, np.inf
    factor = (scores @ loadings)[shared] / np.sqrt(variances[shared])
    factor = (factor - factor.mean()) / factor.std()
    # With normal margins, the factor's cube errs only by what the assets' own cubes do not explain.
    own = np.sum(weights**3 * scores**3, axis=1) / np.sum(np.abs(weights) ** 3, axis=1).clip(_EDGE)
    known = np.column_stack([factor, own[shared]])
    influence = factor**3 - known @ np.linalg.lstsq(known, factor**3)[0]
    return np.mean(factor**3), np.hypot(influence.std() / np.sqrt(len(factor)), 0.01)
