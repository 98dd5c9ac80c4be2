"""Laws that are fitted afterwards, to a fit's standardised returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.parts.laws.base import ErrorLaw
from bayesvol.parts.laws.skew_student import SkewStudent
from bayesvol.parts.parameters import POSITIVE, Parameter

_SEARCH = {"nu": (1 / 500, 1 / 2.1)}
_PRIOR_MEANS, _PRIOR_SDS = np.array([1 / 7, 0.0, 1.0]), np.array([0.1, 0.25, 0.3])
"""Of 1 / nu, the skew and the scale. They steady a short sample, and 250 days outweigh them."""


@dataclass(frozen=True, eq=False)
class ScaledSkewStudent(ErrorLaw):
    """Hansen's skewed t times a scale: the law of future shocks when ``errors`` is unset.

    The scale is near one. It makes up for a model whose variance is too low or too high.
    """

    nu: Any
    skew: Any
    scale: Any

    declared = (*SkewStudent.declared, Parameter("scale", POSITIVE, start=1.0, search=(0.2, 3.0)))

    @cached_property
    def _unit(self) -> SkewStudent:
        return SkewStudent(self.nu, self.skew)

    def log_density(self, z: Any) -> Array:
        return self._unit.log_density(z / self.scale) - np.log(self.scale)

    def cdf(self, z: Any) -> Array:
        return self.at_and_below(z)[1]

    def partial_mean(self, z: Any) -> Array:
        return self.at_and_below(z)[2]

    def at_and_below(self, z: Any) -> tuple[Array, Array, Array]:
        density, cdf, partial_mean = self._unit.at_and_below(z / self.scale)
        return density / self.scale, cdf, partial_mean * self.scale

    def draw(self, size: Any, rng: np.random.Generator) -> Array:
        return self.scale * self._unit.draw(size, rng)


def fit_law(law: type[ErrorLaw], shocks: Array) -> ErrorLaw:
    """Fit a law's shapes by maximum likelihood; those of the scaled law under weak priors."""
    from scipy import optimize

    if not law.declared:
        return law()
    scaled, weights = law is ScaledSkewStudent, np.ones(len(shocks))
    kernels = SkewStudent.kernels if scaled else law.kernels
    assert kernels is not None

    def shapes_at(point: Array) -> Array:
        return np.array([p.from_search(x) for p, x in zip(law.declared, point, strict=True)])

    def loss(point: Array) -> tuple[float, Array]:
        shapes = shapes_at(point)
        z = shocks / shapes[-1] if scaled else shocks
        terms = kernels.terms(shapes, z)
        value, (slopes, d_z) = terms.sum(), kernels.pullback(shapes, z, terms, weights)
        if scaled:
            value -= len(z) * np.log(shapes[-1])
            slopes = np.append(slopes, -(z @ d_z + len(z)) / shapes[-1])
        slopes *= np.where([p.reciprocal for p in law.declared], -(shapes**2), 1.0)
        if scaled:
            distances = (point - _PRIOR_MEANS) / _PRIOR_SDS
            value, slopes = value - distances @ distances / 2, slopes - distances / _PRIOR_SDS
        return -value / len(z), -slopes / len(z)

    start = [p.to_search(p.start) for p in law.declared]
    bounds = [_SEARCH.get(p.name, p.bounds) for p in law.declared]
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-12)
    return law(*shapes_at(best.x).tolist())
