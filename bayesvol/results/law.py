"""The law of a return: a mixture of shifted and scaled error laws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayesvol._kernel import Array, vector_kernel
from bayesvol.parts.laws import ErrorLaw
from bayesvol.results.thinning import evenly

PRECISE = 5e-5
"""The ``tolerance`` of a quantile that is exact to about nine digits."""
_KNOTS = 1_500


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
        """Nearly the first two of those, and quickly: a search begins with this."""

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
        z, sd = (value - self.mean) / self._sd, self._sd
        density, below, partial_mean = self.errors.at_and_below(z)
        return np.array([x.mean() for x in (density / sd, below, sd * (z * below - partial_mean))])

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The density and the cdf at the mean shape, on an even grid of z / (4 + |z|)."""
        grid = np.linspace(-1, 1, _KNOTS)[1:-1]
        typical = replace(self.errors, **{k: np.mean(x) for k, x in self.errors.shapes.items()})
        density, below, _ = typical.at_and_below(4 * grid / (1 - np.abs(grid)))
        return np.hstack([0, density, 0]), np.hstack([0, below, 1])

    def roughly(self, value: float) -> Array:
        return np.array(
            _interpolated(value - self.mean + np.zeros_like(self._sd), self._sd, *self._table)
        )

    def thinned(self, step: int, *, ranked: bool = False) -> Self:
        rows: slice | np.ndarray = slice(None, None, step)
        if ranked:
            count = len(self.variance)
            rows = np.argsort(self.variance)[evenly(count, -(-count // step))]
        mean = np.broadcast_to(self.mean, self.variance.shape)
        return type(self)(mean[rows], self.variance[rows], self.errors[rows])


@vector_kernel
def _interpolated(gap: Array, sd: Array, density: Array, cdf: Array) -> tuple[float, float]:
    """The means over the components, linearly between the knots of `ReturnLaw._table`."""
    at = below = 0.0
    for i in range(len(sd)):
        place = (1 + gap[i] / (4 * sd[i] + abs(gap[i]))) / 2 * (len(cdf) - 1)
        k = min(int(place), len(cdf) - 2) if place > 0 else 0
        at += (density[k] + (place - k) * (density[k + 1] - density[k])) / sd[i]
        below += cdf[k] + (place - k) * (cdf[k + 1] - cdf[k])
    return at / len(sd), below / len(sd)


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
