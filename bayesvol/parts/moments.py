"""The figures of the fitted days that set scales, default priors and starting values."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol.data.daily import Daily


class Moments(NamedTuple):
    """Sample moments. The defaults stand in where there is no data, as in a simulation.

    Each figure is a number or, in a PyMC graph, a tensor.

    Attributes
    ----------
    days, mean, variance, log_variance, log_mean_square
        Of the returns.
    log_typical_square
        Twice the log of their mean absolute value: a level that one crash does not set.
    log_measure_mean, log_measure_sd
        Of the log of the realized measure.
    log_measure_start, log_measure_noise
        Its mean over the first 20 days, and half its mean squared change from day to day.
    ratio
        The sum of the measures over the sum of the squared deviations of their days' returns.
    regressors
        By column, its mean and standard deviation.
    has_returns, dated
        Whether the data has returns, and dates.
    """

    days: Any = 0.0
    mean: Any = 0.0
    variance: Any = 1.0
    log_variance: Any = 0.0
    log_mean_square: Any = 0.0
    log_measure_mean: Any = 0.0
    log_measure_sd: Any = 1.0
    log_measure_start: Any = 0.0
    log_measure_noise: Any = 0.0
    ratio: Any = 1.0
    regressors: Mapping[str, tuple[Any, Any]] = {}
    has_returns: bool = True
    dated: bool = True
    log_typical_square: Any = 0.0

    @classmethod
    def of(cls, data: Daily) -> "Moments":
        """Compute the moments of some days."""
        columns = {x.column: data.columns[x.column] for x in data.needs.regressors}
        figures: dict[str, Any] = {
            "days": float(len(data)),
            "regressors": {name: (x.mean(), x.std() or 1.0) for name, x in columns.items()},
            "has_returns": data.has_returns,
            "dated": isinstance(data.index, pd.DatetimeIndex),
        }
        if data.has_returns:
            mean, variance = data.returns.mean(), data.returns.var()
            figures |= {"mean": mean, "variance": variance, "log_variance": np.log(variance)}
            figures["log_mean_square"] = np.log(variance + mean**2)
            figures["log_typical_square"] = 2 * np.log(np.abs(data.returns).mean())
        if data.needs.measure:
            measured = ~np.isnan(data.measure)
            logs = np.log(data.measure[measured])
            figures |= {"log_measure_mean": logs.mean(), "log_measure_sd": logs.std()}
            figures["log_measure_start"] = logs[:20].mean()
            figures["log_measure_noise"] = np.mean(np.diff(logs) ** 2) / 2
            if data.has_returns:
                squares = np.sum((data.returns[measured] - mean) ** 2)
                figures["ratio"] = data.measure[measured].sum() / squares
        return cls(**figures)

    @property
    def bias(self) -> Any:
        """The mean log measure, less the log variance of the returns."""
        return self.log_measure_mean - self.log_variance

    def of_regressor(self, column: str) -> tuple[Any, Any]:
        """A regressor's mean and standard deviation; 0 and 1 if there is no data for it."""
        return self.regressors.get(column, (0.0, 1.0))

    def converted(self, convert: Callable[[str, Any], Any]) -> "Moments":
        """Replace each numeric figure by ``convert(name, value)``, for example by a tensor."""
        figures = {k: convert(k, x) for k, x in self._asdict().items() if isinstance(x, float)}
        regressors = {
            name: (convert(f"mean_of_{name}", mean), convert(f"sd_of_{name}", sd))
            for name, (mean, sd) in self.regressors.items()
        }
        return self._replace(**figures, regressors=regressors)
