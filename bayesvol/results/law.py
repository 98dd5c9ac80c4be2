"""The law of a return: an equal mixture of shifted and scaled error laws, one per draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesvol._kernel import Array
from bayesvol.parts.laws import ErrorLaw


@dataclass(frozen=True, eq=False)
class ReturnLaw:
    """Components lie along the first axis of ``variance``; the rest broadcasts against it."""

    mean: Array | float
    variance: Array
    errors: ErrorLaw

    @cached_property
    def _sd(self) -> Array:
        return np.sqrt(self.variance)

    def cdf(self, value: Array | float) -> Array:
        return self.errors.cdf((value - self.mean) / self._sd).mean(axis=0)

    def log_densities(self, value: Array | float) -> Array:
        """Of each component."""
        return self.errors.log_density((value - self.mean) / self._sd) - np.log(self._sd)

    def log_density(self, value: Array | float) -> Array:
        terms = self.log_densities(value)
        largest = terms.max(axis=0)
        return largest + np.log(np.exp(terms - largest).mean(axis=0))

    def components_near(self, value: float) -> float:
        """The effective number of components behind the density at ``value``."""
        return float(1 / np.sum(special.softmax(self.log_densities(value)) ** 2))

    def quantile(self, level: float) -> float:
        """For a level below one half: Newton's method on the log cdf, inside a bracket."""
        sd = self._sd
        if not np.isfinite(sd + self.mean).all():
            return np.nan
        low, high = np.min(self.mean - sd / np.sqrt(level)), np.max(self.mean + sd)  # Cantelli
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
        z = (quantile - self.mean) / self._sd
        shift = self.mean * self.errors.cdf(z) if np.any(self.mean) else 0.0
        return float(np.mean(shift + self._sd * self.errors.partial_mean(z)) / level)
