from dataclasses import dataclass

import numpy as np
from scipy import signal

from bayesvol import extend


class EWMAProcess(extend.ObservationDriven):
    def filtered(self, params):
        """By draw: the variance of each day, and then tomorrow's."""
        first, squares = self.fitted.returns.var(), self.data.returns**2
        rows = [
            signal.lfilter([1 - d], [1, -d], squares, zi=[d * first])[0] for d in params["decay"]
        ]
        return np.insert(rows, 0, first, axis=1)

    def variances(self, params):
        return self.filtered(params)[:, :-1]

    def predict(self, future, paths, rng):
        decay, tomorrow = self.point["decay"], self.filtered(self.params)[0, -1]
        shocks = extend.Shocks(extend.Gaussian(), future, paths, rng).values
        variance = tomorrow * growth(decay, shocks)
        expected = np.full(future.horizon, tomorrow)
        return extend.Prediction(expected, variance, np.sqrt(variance) * shocks)


def growth(decay, shocks):
    """Each day's variance over the first day's."""
    return np.insert(decay + (1 - decay) * shocks[:-1] ** 2, 0, 1.0, axis=0).cumprod(axis=0)


@dataclass(frozen=True, kw_only=True, repr=False)
class EWMA(extend.Model):
    process = EWMAProcess
    title = "An exponentially weighted average of squared returns."
    equations = "v[t+1] = decay v[t] + (1 - decay) y[t]²"

    def declare(self, moments):
        return [extend.Parameter("decay", (0, 1), start=0.94)]

    def generate(self, params, days, rng):
        shocks = rng.standard_normal(len(days))
        variance = growth(params["decay"], shocks)
        return {"returns": np.sqrt(variance) * shocks, "true_variance": variance}
