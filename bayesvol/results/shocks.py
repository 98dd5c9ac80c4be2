"""The shocks of the days that a forecast is for. Every family draws them here."""

from functools import cached_property

import numpy as np
from scipy import special

from bayesvol.compiling.kernel import Array
from bayesvol.data.future import Future
from bayesvol.parts.laws import ErrorLaw, NormalMixture

_EDGE = 1e-15
"""Probabilities stay this far from 0 and 1, so that every shock is finite."""


class Shocks:
    """The shocks of future returns. Every array has the shape (step, path).

    They are the quantiles of ``future.uniforms`` if there are any, and else random. A longer
    horizon leaves the earlier steps as they were.

    Parameters
    ----------
    law
        The law that the forecast states, with one shape for all paths or one for each.
    future
        The days that are forecast.
    paths
        The number of paths.
    rng
        The source of random numbers.

    Attributes
    ----------
    values
        Each return, less its mean, over its volatility.
    """

    def __init__(self, law: ErrorLaw, future: Future, paths: int, rng: np.random.Generator) -> None:
        self.law = law = law.shared()
        self._rng, self._uniforms = rng, future.uniforms
        self._variances: Array | None = None
        if self._uniforms is None and law.varies:  # a law for each path is quicker to draw from
            drawn = [law.draw_with_variance(paths, rng) for _ in range(future.horizon)]
            self.values = np.array([values for values, _ in drawn])
            if drawn[0][1] is not None:
                self._variances = np.array([variances for _, variances in drawn])
            return
        if self._uniforms is None:
            self._uniforms = rng.random((future.horizon, paths))
        self.values = law.quantile(self.uniforms)

    @cached_property
    def uniforms(self) -> Array:
        """The probability of a lower shock than each."""
        found = self.law.cdf(self.values) if self._uniforms is None else self._uniforms
        return found.clip(_EDGE, 1 - _EDGE)

    @cached_property
    def normals(self) -> Array:
        """Standard normal shocks with the same `uniforms`."""
        return special.ndtri(self.uniforms)

    def days_like(self, residuals: Array) -> np.ndarray:
        """For each shock, the position of the residual that has the same rank in its sample.

        A model whose variance responds to resampled days takes those days from here.
        """
        return np.argsort(residuals)[(self.uniforms * len(residuals)).astype(np.intp)]

    def noise(self) -> Array:
        """Standard normal draws that are independent of the shocks, and new at each call."""
        return self._rng.spawn(1)[0].standard_normal(self.values.shape)

    def mixing(self) -> tuple[Array, Array]:
        """For a law that is a normal mixture: each shock's mean and variance, drawn given it."""
        assert isinstance(self.law, NormalMixture)
        if self._variances is not None:
            return np.zeros_like(self.values), self._variances
        (rng,), drawn = self._rng.spawn(1), np.empty((2, *self.values.shape))
        for step, values in enumerate(self.values):
            drawn[0, step], drawn[1, step] = self.law.mixing_given(values, rng)
        return drawn[0], drawn[1]

    def mixed_variance(self, variance: Array) -> Array | None:
        """What `Prediction` takes under that name, for returns of this ``variance``."""
        is_mixed = isinstance(self.law, NormalMixture) and self.law.symmetric
        return variance * self.mixing()[1] if is_mixed else None
