"""A fitted ARFIMA: its predictions of the measure, in the sample and after it."""

from functools import cached_property

import numpy as np

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.data.future import Future
from bayesvol.models.arfima.fft import convolve
from bayesvol.models.arfima.filter import (
    Dynamics,
    dynamics_of,
    error_slopes,
    errors_of,
    impulse_response,
    path_of,
)
from bayesvol.models.measure import MeasureProcess
from bayesvol.parts.laws.gaussian import normal_log_density
from bayesvol.parts.parameters import Values
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import Draws
from bayesvol.results.shocks import Shocks
from bayesvol.results.terms import Gradient, counted_terms
from bayesvol.results.thinning import evenly


class ARFIMAProcess(MeasureProcess):
    advice = "Check the measure for an extreme value, or try more days or fewer terms."

    @cached_property
    def x(self) -> Array:
        return np.log(self.data.measure)

    def filtered(self, params: Draws) -> list[tuple[Dynamics, Array]]:
        """By draw, the dynamics and the errors."""
        rows = zip(*params.values(), strict=True)
        each = [dynamics_of(dict(zip(params, row, strict=True))) for row in rows]
        levels = self.x - self.drifts(params)
        return [(x, errors_of(x, level)) for x, level in zip(each, levels, strict=True)]

    def expected_measure(self, params: Draws) -> Array:
        means = [path_of(dynamics, errors) - errors for dynamics, errors in self.filtered(params)]
        return np.exp(means + self.drifts(params) + params["sigma"][:, None] ** 2 / 2)

    def pointwise(self, params: Draws) -> dict[str, Array]:
        errors, sigma = [errors for _, errors in self.filtered(params)], params["sigma"][:, None]
        terms = normal_log_density(errors / sigma) - np.log(sigma)
        return {"log_measure": counted_terms(terms, ~np.isnan(self.x))}

    def starts(self) -> list[dict[str, float]]:
        """Each with the sigma that its own errors have."""
        typical = {p.name: p.start for p in self.table.declared}
        starts = [{**typical, **start, **self.table.fixed} for start in super().starts()]
        for start in starts:
            dynamics = dynamics_of({name: start[name] for name in self.table.names})
            start["sigma"] = errors_of(dynamics, self.x)[~np.isnan(self.x)].std()
        return starts

    def exact_gradient(self) -> Gradient:
        design, days = self.parts.drift.design(self.data), np.count_nonzero(~np.isnan(self.x))
        names = ["sigma", *Dynamics._fields, *self.parts.drift.names]

        def inputs(params: Values) -> list:
            return [params.get(name, 0.0) for name in names]

        def total(values: Array) -> tuple[float, Array]:
            sigma, dynamics = values[0], Dynamics(*values[1:5].tolist())
            errors = errors_of(dynamics, self.x - design @ values[5:] if design.size else self.x)
            slopes = [*error_slopes(dynamics, self.x, errors)]
            slopes += [-errors_of(dynamics._replace(mu=0.0), z + 0 * self.x) for z in design.T]
            squares = errors @ errors / sigma**2
            value = days * (normal_log_density(0.0) - np.log(sigma)) - squares / 2
            return value, np.array(
                [(squares - days) * sigma, *(-(x @ errors) for x in slopes)]
            ) / sigma**2

        return Gradient(inputs, total)

    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        params, horizon = self.few_draws(), future.horizon
        sigma, means = params["sigma"][:, None], self.drifts(params, future)
        responses = np.empty_like(means)
        for draw, (dynamics, errors) in enumerate(self.filtered(params)):
            response = impulse_response(dynamics, len(self.x) + horizon)
            means[draw] += dynamics.mu + np.convolve(response[1:], errors, mode="valid")
            responses[draw] = sigma[draw] * response[:horizon]
        # The mean over draws of a lognormal's mean, exp(mean + variance / 2).
        measure = np.exp(means + np.cumsum(responses**2, axis=1) / 2).mean(axis=0)
        shocks = Shocks(self.law, future, paths, rng)
        on_eve = _on_eve(means + sigma**2 / 2, responses, evenly(len(sigma), paths), shocks.noise())
        return self.prediction(measure, np.exp(on_eve), shocks)


@kernel
def _on_eve(today: Array, responses: Array, draws: np.ndarray, normals: Array) -> Array:
    """By (step, path), today's log forecast plus the response to the errors before that step."""
    on_eve = np.empty_like(normals)
    for path, draw in enumerate(draws):
        news = convolve(responses[draw, 1:], normals[:-1, path].copy())
        for step in range(len(on_eve)):
            on_eve[step, path] = today[draw, step] + (news[step - 1] if step else 0.0)
    return on_eve
