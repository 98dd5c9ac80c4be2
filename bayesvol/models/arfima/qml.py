"""The Gaussian likelihood of ARFIMA, and its maximum."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.inference.chains import Run
from bayesvol.inference.qml import Problem, maximise
from bayesvol.models.arfima.filter import Dynamics, dynamics_of, error_slopes, errors_of
from bayesvol.results.outcome import Optimum

if TYPE_CHECKING:
    from bayesvol.models.arfima.model import ARFIMA

_MARGIN = 1e-4
"""How far inside its open range a parameter stays."""


def daily_likelihood(names: tuple[str, ...], x: Array, point: Array) -> tuple[Array, Array]:
    """The log likelihood and the scores of each day that has a measure."""
    params, seen = dict(zip(names, point, strict=True)), ~np.isnan(x)
    dynamics, sigma = dynamics_of(params), params["sigma"]
    errors = errors_of(dynamics, x)
    slopes = dict(zip(Dynamics._fields, error_slopes(dynamics, x, errors), strict=True))
    slopes["sigma"], standard = -errors / sigma, errors / sigma
    scores = np.array([-standard * slopes[name] / sigma for name in names])
    scores[names.index("sigma")] -= 1 / sigma
    terms = -np.log(np.sqrt(2 * np.pi) * sigma) - standard**2 / 2
    return terms[seen], scores.compress(seen, axis=1).T


def qml(model: "ARFIMA", data: Daily, run: Run) -> Optimum:
    return maximum(model, np.log(data.measure))


def maximum(model: "ARFIMA", x: Array) -> Optimum:
    names, centre, sd = model.parameters, np.nanmean(x), np.nanstd(x)
    standard = (x - centre) / sd
    scale = np.array([sd if name in ("mu", "sigma") else 1.0 for name in names])
    shift = np.array([centre if name == "mu" else 0.0 for name in names])
    problem = Problem(
        daily=partial(daily_likelihood, names, standard),
        bounds={name: (a + _MARGIN, b - _MARGIN) for name, (a, b) in model._ranges().items()},
        to_units=lambda point: shift + scale * point,
        offset=-np.sum(~np.isnan(x)) * np.log(sd),
        advice="Check the measure for an extreme value, or try more days or fewer terms.",
    )

    # An AR root near one can stand in for long memory, which gives the likelihood a second peak.
    guesses = [{"d": 0.4, "ar1": 0.1, "ma1": 0.0}]
    if model.ar:
        guesses.append({"d": 0.05, "ar1": 0.9, "ma1": -0.4 * model.ma})
    if model.ma:
        guesses.append({"d": 0.7, "ar1": 0.5 * model.ar, "ma1": -0.7})
    starts = []
    for guess in guesses:
        guess["sigma"] = errors_of(dynamics_of(guess), standard)[~np.isnan(x)].std()
        starts.append([guess.get(name, 0.0) for name in names])
    return maximise(problem, starts)
