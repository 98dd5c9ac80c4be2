"""The law of a return: a mixture of shifted and scaled error laws."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from bayesvol._kernel import Array
from bayesvol.parts.laws import ErrorLaw

PRECISE = 1e-5
"""The ``tolerance`` of a quantile that is exact to about ten digits."""


class Mixture(ABC):
    """Components, each with a ``mean`` and a ``variance``."""

    mean: Array | float
    variance: Array

    @abstractmethod
    def cdf(self, value: Array | float) -> Array:
        """The probability of a return below ``value``."""

    @abstractmethod
    def log_densities(self, value: Array | float) -> Array:
        """By component, terms whose exponentials average to the density."""

    @abstractmethod
    def cdf_and_deficit(self, value: float) -> tuple[float, float]:
        """The `cdf`, and E max(value - return, 0)."""

    @abstractmethod
    def thinned(self, step: int, *, ranked: bool = False) -> Self:
        """The law of every ``step``-th component, in their own order or ``ranked`` by variance."""

    @cached_property
    def _sd(self) -> Array:
        return np.sqrt(self.variance)

    def log_density(self, value: Array | float) -> Array:
        terms = self.log_densities(value)
        largest = terms.max(axis=0)
        return largest + np.log(np.exp(terms - largest).mean(axis=0))

    def components_near(self, value: float) -> float:
        """The effective number of components behind the density at ``value``."""
        return float(1 / np.sum(special.softmax(self.log_densities(value)) ** 2))

    @cached_property
    def _outline(self) -> tuple[float, float, float]:
        """A typical component's mean and sd, and roughly the sd of the whole."""
        lower, centre, upper = np.quantile(self.mean, (0.1, 0.5, 0.9))
        unit = float(np.median(self._sd))
        return centre, unit, np.hypot(unit, (upper - lower) / 2.4)

    def tail(self, level: float, tolerance: float = PRECISE) -> tuple[float, float]:
        """The quantile at a level below one half, and the mean below it.

        Newton's method on the log cdf, inside a bracket, stops at a step of ``tolerance`` sds.
        The error left is about the square of that.
        """
        sd = self._sd
        if not np.isfinite(sd + self.mean).all():
            return np.nan, np.nan
        low, high = np.min(self.mean - sd / np.sqrt(level)), np.max(self.mean + sd)  # Cantelli
        centre, unit, spread = self._outline
        value = max(centre + 1.1 * spread * special.ndtri(level), low)
        for _ in range(200):
            below, deficit = self.cdf_and_deficit(value)
            low, high = (value, high) if below < level else (low, value)
            with np.errstate(all="ignore"):
                step = np.log(level / below) * below / np.exp(self.log_density(value))
            if abs(step) < tolerance * unit:
                deficit += step * (below + level) / 2
                return float(value + step), float(value + step - deficit / level)
            value = value + step if low < value + step < high else (low + high) / 2
        return float(value), float(value - deficit / level)

    def quantile(self, level: float) -> float:
        """For a level below one half."""
        return self.tail(level)[0]


@dataclass(frozen=True, eq=False)
class ReturnLaw(Mixture):
    """Equal components along the first axis of ``variance``; the rest broadcasts against it."""

    mean: Array | float
    variance: Array
    errors: ErrorLaw

    def cdf(self, value: Array | float) -> Array:
        return self.errors.cdf((value - self.mean) / self._sd).mean(axis=0)

    def log_densities(self, value: Array | float) -> Array:
        """Of each component."""
        return self.errors.log_density((value - self.mean) / self._sd) - np.log(self._sd)

    def cdf_and_deficit(self, value: float) -> tuple[float, float]:
        z = (value - self.mean) / self._sd
        below = self.errors.cdf(z)
        return below.mean(), np.mean(self._sd * (z * below - self.errors.partial_mean(z)))

    def thinned(self, step: int, *, ranked: bool = False) -> Self:
        rows: slice | np.ndarray = slice(None, None, step)
        if ranked:
            strata = -(-len(self.variance) // step)
            rows = np.argsort(self.variance)[
                (2 * np.arange(strata) + 1) * len(self.variance) // (2 * strata)
            ]
        mean = np.broadcast_to(self.mean, self.variance.shape)
        return type(self)(mean[rows], self.variance[rows], self.errors[rows])


class PooledLaw(Mixture):
    """Several laws of one return, with weights that sum to one."""

    def __init__(self, laws: Sequence[Mixture], weights: Array) -> None:
        self.laws, self.weights = laws, weights
        self.mean = np.concatenate([np.broadcast_to(x.mean, x.variance.shape) for x in laws])
        self.variance = np.concatenate([x.variance for x in laws])

    def cdf(self, value: Array | float) -> Array:
        return self.weights @ [law.cdf(value) for law in self.laws]

    def log_densities(self, value: Array | float) -> Array:
        return np.concatenate(
            [
                law.log_densities(value) + np.log(weight * len(self.variance) / len(law.variance))
                for law, weight in zip(self.laws, self.weights, strict=True)
            ]
        )

    def cdf_and_deficit(self, value: float) -> tuple[float, float]:
        below, deficit = self.weights @ [law.cdf_and_deficit(value) for law in self.laws]
        return below, deficit

    def thinned(self, step: int, *, ranked: bool = False) -> Self:
        return type(self)([law.thinned(step, ranked=ranked) for law in self.laws], self.weights)
