"""The joint model's state, which moves through the days and predicts each from those before."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.multivariate.copula import Copula
from bayesvol.multivariate.correlation import RIDGE, Components, Dcc, leading, normalised
from bayesvol.multivariate.history import History

_MINOR_DECAY = 0.5 ** (1 / 3)
_MINOR_MEMORY = 40
"""After so many days, a shock to the minor factors has a ten-thousandth of its weight left."""
_MINOR_POWER, _MINOR_NOISE = 0.7, 4.0
"""m minor factors are scaled by their recent mean square to the power 0.7 m / (m + 4)."""
_LARGEST_MINOR = 4.0


@dataclass(frozen=True, eq=False)
class Estimates:
    """All that the joint model takes from the fitted days."""

    params: dict[str, float]
    target: Array
    """The long-run mean of z zᵀ."""
    loadings: Array
    """b: each asset's correlation with the leading factor."""
    lag: Array
    """At (i, j), the correlation of i's shock with j's of the day before."""
    distinct: np.ndarray
    """False for an asset that repeats an earlier one."""

    @cached_property
    def copula(self) -> Copula:
        """The law of the ranks of a day's shocks."""
        return Copula(self.params["nu"], self.params["skew"] * self.loadings)


class Tracker:
    """It has seen the first ``row`` days of a history, and changes in place."""

    def __init__(self, estimates: Estimates) -> None:
        self.estimates, self.row, params = estimates, 0, estimates.params
        self._minor_size = 1.0
        """The recent mean square of the standardised shocks to all but the leading factor."""
        self._dynamics = (
            Components(len(estimates.target))
            if "weight_all" in params
            else Dcc(estimates.target, params.get("a", 0.0), params.get("b", 0.0))
        )

    def copy(self) -> "Tracker":
        """One that goes on by itself."""
        return deepcopy(self, {id(self.estimates): self.estimates})

    def restarted(self) -> "Tracker":
        """A copy for a history that begins with the next day."""
        tracker = self.copy()
        tracker.row = 0
        return tracker

    def learn(self, history: History, rows: slice) -> None:
        """Let only the correlation take in some days."""
        self._dynamics.advance(history, rows)

    def _unscaled(self, deviations: Array, ahead: int) -> tuple[Array, Array]:
        """C, and by asset the volatility after shared news over the margin's own."""
        params = self.estimates.params
        matrix = self._dynamics.matrix(params, ahead)
        matrix = (1 - RIDGE) * matrix + RIDGE * np.eye(len(matrix))
        if "share" not in params:
            return matrix, np.ones(len(matrix))
        return matrix, np.exp(params["share"] * pulls(self._dynamics.closeness(), deviations) / 2)

    def outlook(self, deviations: Array, ahead: int = 0) -> tuple[Array, Array]:
        """The correlation of the assets that have a deviation, and their volatility's factor.

        It is for the next day, or for so many days after it.
        """
        return self._scaled(*self._unscaled(deviations, ahead), np.isfinite(deviations), ahead)

    def _scaled(
        self, matrix: Array, factors: Array, present: np.ndarray, ahead: int
    ) -> tuple[Array, Array]:
        matrix, factors = matrix[np.ix_(present, present)], factors[present]
        minor = np.count_nonzero(self.estimates.distinct & present) - 1
        if self._minor_size == 1 or minor < 1:
            return matrix, factors
        power = _MINOR_POWER * minor / (minor + _MINOR_NOISE) * _MINOR_DECAY**ahead
        value, vector = leading(matrix)
        first = value * np.outer(vector, vector)
        matrix = first + self._minor_size**power * (matrix - first)
        return normalised(matrix), factors * np.sqrt(np.diag(matrix))

    def days(self, history: History, deviations: Array) -> Iterator[tuple[Array, Array]]:
        """The `outlook` of each day that is still to be seen, after which it takes that day in."""
        for row in range(self.row, len(history)):
            matrix, factors = self._unscaled(deviations[row], 0)
            yield self._scaled(matrix, factors, np.isfinite(deviations[row]), 0)
            self.take(history, row, matrix, factors)

    def take(self, history: History, row: int, matrix: Array, factors: Array) -> None:
        """Take in one day, whose unscaled prediction was as given."""
        counted = (history.spans[row] == 1) & self.estimates.distinct
        if "share" in self.estimates.params and counted.sum() > 1:
            matrix, z = matrix[np.ix_(counted, counted)], (history.shocks[row] / factors)[counted]
            value, vector = leading(matrix)
            size = (z @ np.linalg.solve(matrix, z) - (vector @ z) ** 2 / value) / (len(z) - 1)
            self._minor_size += (1 - _MINOR_DECAY) * (min(size, _LARGEST_MINOR) - self._minor_size)
        self.learn(history, slice(row, row + 1))
        self.row += 1

    def catch_up(self, history: History, fitted_days: int, stop: int | None = None) -> None:
        """Take in the days before ``stop``. Only the latest of the fitted need a prediction."""
        shares, stop = "share" in self.estimates.params, len(history) if stop is None else stop
        first = max(self.row, fitted_days - _MINOR_MEMORY if shares else stop)
        self.learn(history, slice(self.row, first))
        self.row, deviations = first, history.deviations()
        for row in range(first, stop):
            self.take(history, row, *self._unscaled(deviations[row], 0))


def pulls(closeness: Array, deviations: Array) -> Array:
    """W d - d, among the assets that have a deviation; zero for the others."""
    present, known = np.isfinite(deviations), np.nan_to_num(deviations)
    return present * (closeness @ known / (closeness @ present).clip(1) - known)
