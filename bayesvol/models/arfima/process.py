"""A fitted ARFIMA: its predictions of the measure, in the sample and after it."""

from functools import cached_property

import numpy as np

from bayesvol._kernel import Array, kernel
from bayesvol.models._measure import MeasureProcess
from bayesvol.models.arfima.fft import convolve
from bayesvol.models.arfima.filter import (
    Dynamics,
    dynamics_of,
    errors_of,
    impulse_response,
    path_of,
)
from bayesvol.results.process import Prediction, evenly


class ARFIMAProcess(MeasureProcess):
    @cached_property
    def x(self) -> Array:
        return np.log(self.data.measure)

    def expected_measure(self, params: dict[str, Array]) -> Array:
        means = []
        for dynamics in _each_draw(params):
            errors = errors_of(dynamics, self.x)
            means.append(path_of(dynamics, errors) - errors)
        return np.exp(np.array(means) + params["sigma"][:, None] ** 2 / 2)

    def predict(self, horizon: int, paths: int, rng: np.random.Generator) -> Prediction:
        params = self._few_draws()
        sigma = params["sigma"][:, None]
        means, responses = np.empty((2, len(sigma), horizon))
        for draw, dynamics in enumerate(_each_draw(params)):
            response = impulse_response(dynamics, len(self.x) + horizon)
            past = np.convolve(response[1:], errors_of(dynamics, self.x), mode="valid")
            means[draw], responses[draw] = dynamics.mu + past, sigma[draw] * response[:horizon]
        # The mean over draws of a lognormal's mean, exp(mean + variance / 2).
        measure = np.exp(means + np.cumsum(responses**2, axis=1) / 2).mean(axis=0)
        shocks = self.shocks(horizon, paths, rng)
        on_eve = _on_eve(means + sigma**2 / 2, responses, evenly(len(sigma), paths), shocks[0])
        return self.prediction(measure, np.exp(on_eve), shocks)


def _each_draw(params: dict[str, Array]) -> list[Dynamics]:
    rows = zip(*params.values(), strict=True)
    return [dynamics_of(dict(zip(params, row, strict=True))) for row in rows]


@kernel
def _on_eve(today: Array, responses: Array, draws: np.ndarray, normals: Array) -> Array:
    """By (step, path), today's log forecast plus the response to the errors before that step."""
    on_eve = np.empty_like(normals)
    for path, draw in enumerate(draws):
        news = convolve(responses[draw, 1:], normals[:-1, path].copy())
        for step in range(len(on_eve)):
            on_eve[step, path] = today[draw, step] + (news[step - 1] if step else 0.0)
    return on_eve
