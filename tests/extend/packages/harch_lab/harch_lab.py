from dataclasses import dataclass

import numpy as np

from bayesvol import extend, priors


def recent_squares(returns, days, before):
    """For each day and for tomorrow, the mean square of the ``days`` returns before it."""
    squares = np.append(np.full(days, before), returns**2)
    return np.convolve(squares, np.ones(days) / days, mode="valid")


def simulate(omega, alpha, squares, shocks):
    """By step, the variances and returns that follow a history of squared returns."""
    variance = np.empty_like(shocks)
    for step, shock in enumerate(shocks):
        variance[step] = omega + alpha * sum(squares) / len(squares)
        squares = [*squares[1:], variance[step] * shock**2]
    return variance, np.sqrt(variance) * shocks


class HARCHProcess(extend.ObservationDriven):
    def variances(self, params):
        recent = recent_squares(self.data.returns, self.model.days, self.fitted.returns.var())
        return params["omega"][:, None] + params["alpha"][:, None] * recent[:-1]

    def predict(self, future, paths, rng):
        params, squares = self.spread(paths), self.data.returns[-self.model.days :] ** 2
        errors, omega, alpha = self.errors(params), params["omega"], params["alpha"]
        shocks = np.array([errors.draw(paths, rng) for _ in range(future.horizon)])
        # The recursion is linear in the squares, so shocks of size one give its expectation.
        expected = simulate(omega, alpha, squares, np.ones_like(shocks))[0].mean(axis=1)
        return extend.Prediction(expected, *simulate(omega, alpha, squares, shocks), errors)


@dataclass(frozen=True, kw_only=True, repr=False)
class HARCH(extend.BayesianModel):
    days: int = extend.option(10, "The number of squared returns in the average.")

    process = HARCHProcess
    title = "A variance that follows the recent squared returns, with t errors."
    equations = "v[t] = omega + alpha mean(y[t-days .. t-1]²)"

    def parts(self):
        return extend.Parts(errors=extend.Student)

    def declare(self, moments):
        scale = moments.variance
        return [
            extend.Parameter(
                "omega", (0, np.inf), priors.HalfNormal(scale), start=scale / 4, unit=scale
            ),
            extend.Parameter("alpha", (0, 1), priors.Beta(4, 2), start=0.7),
        ]

    def estimators(self):
        return extend.NUTS, extend.LAPLACE

    def declare_graph(self, graph, data):
        import pymc as pm

        p, y = graph.parameters(), graph.data("returns_data", data.returns, "date")
        recent = recent_squares(data.returns, self.days, data.returns.var())[:-1]
        variance = p["omega"] + p["alpha"] * graph.data("recent", recent, "date")
        sigma = pm.math.sqrt(variance * (1 - 2 / p["nu"]))
        pm.StudentT("returns", nu=p["nu"], sigma=sigma, observed=y, dims="date")

    def generate(self, params, days, rng):
        omega, alpha = params["omega"], params["alpha"]
        shocks = extend.Student.at(params).draw(len(days), rng)
        variance, returns = simulate(omega, alpha, [omega / (1 - alpha)] * self.days, shocks)
        return {"returns": returns, "true_variance": variance}
