"""A density to sample from in place of a posterior: a mixture of multivariate t's."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvol.compiling.kernel import Array

_DEGREES = 8
_MOST_COMPONENTS, _STEPS = 6, 20
_OF_THE_WHOLE = 0.15
"""The share of a component that spans all the points, and so guards the tails."""


class StudentMixture(NamedTuple):
    """By component: its share, its centre, and a square root of its scale matrix."""

    shares: Array
    centres: Array
    roots: Array

    @classmethod
    def around(cls, points: Array, weights: Array, rng: np.random.Generator) -> "StudentMixture":
        """Fit weighted points by EM, with as many components as they can support."""
        weights, size = weights / weights.sum(), points.shape[1]
        centre, scale = _moments(points, weights)
        whole, effective = np.linalg.cholesky(scale), 1 / (weights @ weights)
        count = int(np.clip(effective / (5 * size**2), 1, _MOST_COMPONENTS))
        if count == 1:
            return cls(np.ones(1), centre[None], whole[None])
        starts = rng.choice(points, count, p=weights)
        mixture = cls(np.full(count, 1 / count), starts, np.array([whole] * count))
        for _ in range(_STEPS):
            owned = weights * special.softmax(mixture._log_terms(points), axis=0)
            shares = owned.sum(axis=1)
            centres, scales = map(np.array, zip(*(_moments(points, x) for x in owned), strict=True))
            doubt = (size / (size + effective * shares))[:, None, None]
            mixture = cls(shares, centres, np.linalg.cholesky(scales + doubt * (scale - scales)))
        return cls(
            np.append((1 - _OF_THE_WHOLE) * mixture.shares, _OF_THE_WHOLE),
            np.array([*mixture.centres, centre]),
            np.array([*mixture.roots, 1.3 * whole]),
        )

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points by row, and their log densities."""
        picks = rng.choice(len(self.shares), count, p=self.shares)
        points = rng.standard_normal((count, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
        for component, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[picks == component] = centre + points[picks == component] @ root.T
        return points, special.logsumexp(self._log_terms(points), axis=0)

    def _log_terms(self, points: Array) -> Array:
        """By (component, point), the log of the share times the density."""
        size = points.shape[1]
        standard = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        constant = np.log(special.poch(_DEGREES / 2, size / 2)) - size / 2 * np.log(
            _DEGREES * np.pi
        )
        heights = constant + np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        distances = np.sum(standard**2, axis=2) / _DEGREES
        return heights[:, None] - (_DEGREES + size) / 2 * np.log1p(distances)


def _moments(points: Array, weights: Array) -> tuple[Array, Array]:
    scale = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
    return np.average(points, axis=0, weights=weights), scale
