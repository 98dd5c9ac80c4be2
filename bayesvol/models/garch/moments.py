"""The figures of the fitted days that set scales, default priors and the first day's variance."""

from typing import Any, NamedTuple

import numpy as np

from bayesvol.data.daily import Daily


class Moments(NamedTuple):
    """Each is a number or, in a PyMC graph, a tensor. The defaults stand in for a simulation."""

    mean: Any = 0.0
    variance: Any = 1.0
    log_variance: Any = 0.0
    log_mean_square: Any = 0.0
    lag_mean: Any = 0.0
    """Of the return the day before, which for the first day is ``mean``."""
    lag_variance: Any = 1.0
    lag_covariance: Any = 0.0
    bias: Any = 0.0
    """The mean log measure, less ``log_variance``."""
    ratio: Any = 1.0
    """The sum of the measures over the sum of the squared deviations of their days' returns."""

    @classmethod
    def of(cls, data: Daily) -> "Moments":
        y, mean, variance = data.returns, data.returns.mean(), data.returns.var()
        lagged = np.append(mean, y[:-1])
        moments = cls(
            mean=mean,
            variance=variance,
            log_variance=np.log(variance),
            log_mean_square=np.log(variance + mean**2),
            lag_mean=lagged.mean(),
            lag_variance=lagged.var(),
            lag_covariance=(y - mean) @ lagged / len(y),
        )
        if not data.needs.measure:
            return moments
        measured = ~np.isnan(data.measure)
        return moments._replace(
            bias=np.log(data.measure[measured]).mean() - moments.log_variance,
            ratio=data.measure[measured].sum() / np.sum((y[measured] - mean) ** 2),
        )

    def mean_square_error(self, mu: Any, ar1: Any) -> Any:
        """The mean of (y[t] - mu - ar1 y[t-1])²."""
        spread = self.variance - 2 * ar1 * self.lag_covariance + ar1 * ar1 * self.lag_variance
        centre = self.mean - mu - ar1 * self.lag_mean
        return spread + centre * centre
