"""What a fitted model of either recursion does: run the filter once for each draw."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from bayesvol._kernel import Array
from bayesvol.models.garch.moments import Moments
from bayesvol.results.process import ObservationDriven

Coefficients = TypeVar("Coefficients", bound=tuple)


class GarchProcess(ObservationDriven):
    """An update needs no state: the filter runs again, from the same first day's variance."""

    @cached_property
    def sample(self) -> Moments:
        return Moments.of(self.fitted)

    def coefficients(self, params: dict[str, Array]) -> Any:
        """The recursion's coefficients, each an array by draw."""
        coefficients = self.model._coefficients(params, self.sample)
        return coefficients._make(np.broadcast_arrays(*coefficients))

    def filtered(self, coefficients: tuple[Array, ...]) -> Array:
        """The three results of the recursion's filter, each (draw, day)."""
        y, x = self.data.returns, self.model._measures(self.data)
        vectors = np.column_stack(coefficients)
        paths = np.empty((3, len(vectors), len(y)))
        for draw, vector in enumerate(vectors):
            paths[:, draw] = self.model._recursion.filter_days(vector, y, x)
        return paths


def pick(coefficients: Coefficients, rows: Any) -> Coefficients:
    """Index every coefficient alike."""
    return type(coefficients)(*(values[rows] for values in coefficients))


def averaged(coefficients: Coefficients) -> Coefficients:
    """The mean of every coefficient over the draws."""
    return type(coefficients)(*(values.mean() for values in coefficients))
