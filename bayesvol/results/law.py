"""The law of a return: a mixture of shifted and scaled error laws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayesvol.compiling.kernel import Array, vector_kernel
from bayesvol.parts.laws import ErrorLaw
from bayesvol.results.thinning import evenly

PRECISE = 5e-5
"""The ``tolerance`` of a quantile that is exact to about eight digits."""
_KNOTS, _LEAST_TABULATED = 1_501, 1e-5
"""From that probability up, a table of an error law is as exact as the search for a quantile."""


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
    def at_and_below(self, value: float) -> Array:
        """The density, the `cdf`, and E max(value - return, 0)."""

    @abstractmethod
    def roughly(self, value: float) -> Array:
        """Nearly the same, and quickly: a search begins with this."""

    @abstractmethod
    def thinned(self, step: int, *, ranked: bool = False) -> Self:
        """The law of every ``step``-th component, in their own order or ``ranked`` by variance."""

    @cached_property
    def _sd(self) -> Array:
        return np.sqrt(self.variance)

    def log_density(self, value: Array | float) -> Array:
        return self.score(value)[0]

    def score(self, value: Array | float) -> tuple[Array, Array]:
        """The log density, and the effective number of components behind it."""
        terms = self.log_densities(value)
        weights = np.exp(terms - (largest := terms.max(axis=0)))
        total = weights.sum(axis=0)
        return largest + np.log(total / len(terms)), total**2 / np.sum(weights**2, axis=0)

    @cached_property
    def _outline(self) -> tuple[float, float, float]:
        """A typical component's mean and sd, and roughly the sd of the whole."""
        means, sds = (np.sort(np.ravel(x)[:: 1 + np.size(x) // 500]) for x in (self.mean, self._sd))
        lower, centre, upper = means[np.array([1, 5, 9]) * len(means) // 10]
        unit = sds[len(sds) // 2]
        return centre, unit, np.hypot(unit, (upper - lower) / 2.4)

    def tail(self, level: float, tolerance: float = PRECISE) -> tuple[float, float]:
        """The quantile at a level below one half, and the mean below it.

        The search stops at a step of ``tolerance`` sds. The error left is about the square of that.
        """
        sd = self._sd
        if not np.isfinite(sd + self.mean).all():
            return np.nan, np.nan
        bracket = np.min(self.mean - sd / np.sqrt(level)), np.max(self.mean + sd)  # Cantelli
        centre, unit, spread = self._outline
        value = max(centre + 1.1 * spread * special.ndtri(level), bracket[0])
        if len(sd) > _KNOTS:
            value = _newton(self.roughly, level, value, bracket, unit * tolerance**0.5)[0]
        value, step, (_, below, deficit) = _newton(
            self.at_and_below, level, value, bracket, unit * tolerance
        )
        return float(value), float(value - (deficit + step * (below + level) / 2) / level)

    def quantile(self, level: float) -> float:
        """For a level below one half."""
        return self.tail(level)[0]


def _newton(
    law: Callable[[float], Array], level: float, value: float, bracket: Any, tolerance: float
) -> tuple[float, float, Array]:
    """On the log cdf, inside a bracket. Gives the root, the last step, and the law before it."""
    low, high = bracket
    for _ in range(200):
        density, below, *_ = found = law(value)
        low, high = (value, high) if below < level else (low, value)
        with np.errstate(all="ignore"):
            step = np.log(level / below) * below / density
        if abs(step) < tolerance:
            return value + step, step, found
        value = value + step if low < value + step < high else (low + high) / 2
    return value, 0.0, found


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

    def at_and_below(self, value: float) -> Array:
        alike = len(self._sd) > _KNOTS and not self.errors.varies
        if alike and (found := self.roughly(value))[1] > _LEAST_TABULATED:
            return found
        z, sd = (value - self.mean) / self._sd, self._sd
        density, below, partial_mean = self.errors.at_and_below(z)
        return np.array([x.mean() for x in (density / sd, below, sd * (z * below - partial_mean))])

    @cached_property
    def _table(self) -> Array:
        """By knot, on an even grid of z / (4 + |z|), and at the mean shape: the density, the cdf
        and the partial mean, and then the slopes of those two from one knot to the next.
        """
        grid = np.linspace(-1, 1, _KNOTS)[1:-1]
        z, stretch = 4 * grid / (1 - np.abs(grid)), 8 / (_KNOTS - 1) / (1 - np.abs(grid)) ** 2
        typical = replace(self.errors, **{k: np.mean(x) for k, x in self.errors.shapes.items()})
        density, below, partial_mean = typical.at_and_below(z)
        inner = np.array([density, below, partial_mean, stretch * density, stretch * z * density])
        return np.column_stack([np.zeros(5), inner, [0, 1, 0, 0, 0]]).T.copy()

    def roughly(self, value: float) -> Array:
        gap = value - self.mean + np.zeros_like(self._sd)
        return np.array(_interpolated(gap, self._sd, self._table))

    def thinned(self, step: int, *, ranked: bool = False) -> Self:
        rows: slice | np.ndarray = slice(None, None, step)
        if ranked:
            count = len(self.variance)
            rows = np.argsort(self.variance)[evenly(count, -(-count // step))]
        mean = np.broadcast_to(self.mean, self.variance.shape)
        return type(self)(mean[rows], self.variance[rows], self.errors[rows])


@vector_kernel
def _interpolated(gap: Array, sd: Array, table: Array) -> tuple[float, float, float]:
    """`Mixture.at_and_below`, by Hermite's cubic between the knots of `ReturnLaw._table`."""
    places = np.empty(len(sd))
    for i in range(len(sd)):
        places[i] = (1 + gap[i] / (4 * sd[i] + abs(gap[i]))) / 2 * (len(table) - 1)
    at = below = deficit = 0.0
    for i in range(len(sd)):
        k = np.uint64(min(places[i], len(table) - 2) if places[i] > 0 else 0)
        t, left, right = places[i] - k, table[k], table[k + np.uint64(1)]
        rise, start, end = t * t * (3 - 2 * t), t * (1 - t) ** 2, t * t * (t - 1)
        cdf = left[1] + rise * (right[1] - left[1]) + start * left[3] + end * right[3]
        partial_mean = left[2] + rise * (right[2] - left[2]) + start * left[4] + end * right[4]
        at += (left[0] + t * (right[0] - left[0])) / sd[i]
        below += cdf
        deficit += gap[i] * cdf - sd[i] * partial_mean
    return at / len(sd), below / len(sd), deficit / len(sd)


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

    def at_and_below(self, value: float) -> Array:
        return self.weights @ [law.at_and_below(value) for law in self.laws]

    def roughly(self, value: float) -> Array:
        return self.weights @ [law.roughly(value) for law in self.laws]

    def thinned(self, step: int, *, ranked: bool = False) -> Self:
        return type(self)([law.thinned(step, ranked=ranked) for law in self.laws], self.weights)
