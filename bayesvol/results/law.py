"""The law of a return: an equal mixture of normal or unit-variance t laws, one per draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvol._kernel import Array


@dataclass(frozen=True, eq=False)
class ReturnLaw:
    """Components lie along the first axis of ``variance``; the rest broadcasts against it."""

    mean: Array | float
    variance: Array
    nu: Array | None
    """None for normal errors."""

    @cached_property
    def _scale(self) -> Array:
        return np.sqrt(self.variance if self.nu is None else self.variance * (1 - 2 / self.nu))

    @cached_property
    def _log_constant(self) -> Array | float:
        if self.nu is None:
            return -0.5 * np.log(2 * np.pi)
        return -special.betaln(0.5, self.nu / 2) - 0.5 * np.log(self.nu)

    def _standard_log_density(self, z: Array) -> Array:
        if self.nu is None:
            return self._log_constant - z**2 / 2
        return self._log_constant - (self.nu + 1) / 2 * np.log1p(z**2 / self.nu)

    def _standard_cdf(self, z: Array) -> Array:
        return special.ndtr(z) if self.nu is None else special.stdtr(self.nu, z)

    def cdf(self, value: Array | float) -> Array:
        return self._standard_cdf((value - self.mean) / self._scale).mean(axis=0)

    def _log_terms(self, value: Array | float) -> Array:
        return self._standard_log_density((value - self.mean) / self._scale) - np.log(self._scale)

    def log_density(self, value: Array | float) -> Array:
        terms = self._log_terms(value)
        largest = terms.max(axis=0)
        return largest + np.log(np.exp(terms - largest).mean(axis=0))

    def components_near(self, value: float) -> float:
        """The effective number of components behind the density at ``value``."""
        return float(1 / np.sum(special.softmax(self._log_terms(value)) ** 2))

    def quantile(self, level: float) -> float:
        """For a level below one half: Newton's method on the log cdf, inside a bracket."""
        sd = np.sqrt(self.variance)
        if not np.isfinite(sd + self.mean).all():
            return np.nan
        low, high = np.min(self.mean - sd / np.sqrt(level)), np.max(self.mean)  # Chebyshev
        unit = np.median(sd)
        value = max(np.median(self.mean) + 1.1 * unit * special.ndtri(level), low)
        for _ in range(200):
            below = self.cdf(value)
            low, high = (value, high) if below < level else (low, value)
            with np.errstate(all="ignore"):
                step = np.log(level / below) * below / np.exp(self.log_density(value))
            if abs(step) < 1e-5 * unit:  # the error left is about the square of this
                return float(value + step)
            value = value + step if low < value + step < high else (low + high) / 2
        return float(value)

    def tail_mean(self, quantile: float, level: float) -> float:
        """The mean below ``quantile``, which is the quantile at ``level``."""
        z = (quantile - self.mean) / self._scale
        partial = np.exp(self._standard_log_density(z))
        if self.nu is not None:
            partial = partial * (self.nu + z**2) / (self.nu - 1)
        shift = self.mean * self._standard_cdf(z) if np.any(self.mean) else 0.0
        return float(np.mean(shift - self._scale * partial) / level)


def draw_mixing(nu: Array | float | None, size: int, rng: np.random.Generator) -> Array:
    """``lam`` ~ InvGamma(nu/2, (nu-2)/2), which makes sqrt(lam) N(0, 1) a unit-variance t."""
    if nu is None:
        return np.ones(size)
    return (nu / 2 - 1) / rng.standard_gamma(nu / 2, size)
