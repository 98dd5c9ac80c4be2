"""One window's forecasts of variance and risk, and the score of the return that followed."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayesvol.compiling.kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.future import Future
from bayesvol.errors import DataError
from bayesvol.results.fit import Fit, random_stream
from bayesvol.results.forecast import DEFAULT_PATHS
from bayesvol.results.law import PRECISE, Mixture
from bayesvol.results.prediction import Prediction
from bayesvol.results.soundness import predicted

_LEAST_PATHS_NEAR = 5
"""A density that rests on fewer paths is noisy, and its log is biased downwards."""
_ROUGH_SCORE = "Few simulated paths came near the return, so its log score is rough and too harsh."
_ENOUGH_PATHS_NEAR = 25
"""Between refits, a density that rests on fewer is taken again from all the paths."""
_PATHS_BETWEEN_REFITS = 2_000
"""For point estimates, where paths cost more than all else. Expected variances need none."""
_TOLERANCE_BETWEEN_REFITS = 0.05
"""Of a simulated quantile, whose error is then under a tenth of the simulation's own."""

Figures = dict[str, float | Array]
"""By quantity, its value at one horizon; risk has one for each level."""


def scored(
    fit: Fit, later: Daily, horizons: list[int], levels: tuple[float, ...], updated: bool
) -> list[tuple[Figures, list[str]]]:
    """By ascending horizon, the figures and their problems; no figures where it is refused.

    The returns of ``later`` serve only to score the density. A fit that was ``updated`` rather
    than estimated takes fewer paths.
    """
    paths = _PATHS_BETWEEN_REFITS if updated and fit.process.knows_tomorrow else DEFAULT_PATHS

    def predict(horizon: int, paths: int = paths) -> Prediction:
        future = _known_in_advance(fit.process.data, later, horizon)
        return predicted(fit.process, future, paths, random_stream(fit, "forecast"))

    try:
        prediction, results = predict(horizons[-1]), []
    except DataError as error:
        if len(horizons) == 1:
            raise
        # A refusal at a late step says nothing against a shorter horizon.
        return [*scored(fit, later, horizons[:-1], levels, updated), ({}, [str(error)])]
    for horizon in horizons:
        problems = list(prediction.problems and predict(horizon).problems)
        figures: Figures = {"variance": prediction.expected[:horizon].sum()}
        if prediction.measure is not None:
            figures["measure"] = prediction.measure[:horizon].sum()
        if later.has_returns and horizon == 1:
            figures |= _next_day(prediction.law(0), levels, later.returns[0], updated)
        elif later.has_returns:
            law, total = prediction.law(horizon - 1, cumulative=True), later.returns[:horizon].sum()
            figures |= _risk(law, levels, _TOLERANCE_BETWEEN_REFITS if updated else PRECISE)
            figures["log_score"], near = law.score(total)
            if near < _ENOUGH_PATHS_NEAR and paths < DEFAULT_PATHS:
                # For the score alone: no forecast may depend on what happened next.
                with suppress(DataError):
                    law = predict(horizon, DEFAULT_PATHS).law(horizon - 1, cumulative=True)
                    figures["log_score"], near = law.score(total)
            if near < _LEAST_PATHS_NEAR:
                problems.append(_ROUGH_SCORE)
        finite = np.isfinite(figures.get("expected_shortfall", 0.0)).all()
        results.append((figures, problems) if finite else ({}, ["The simulated returns overflow."]))
    return results


def _known_in_advance(seen: Daily, later: Daily, horizon: int) -> Future:
    """The dates, events and regressors with a lag of zero. Any other is held at its last value."""
    terms = [x for x in seen.needs.regressors if not x.event]
    known = {x.column: later.columns[x.column][:horizon] for x in terms if not x.lag}
    held = {
        x.column: np.full(horizon, seen.columns[x.column][-1])
        for x in terms
        if x.column not in known
    }
    events = (later.columns[x.column][:horizon] for x in seen.needs.regressors if x.event)
    dates = later.index[:horizon] if isinstance(later.index, pd.DatetimeIndex) else None
    return Future(horizon, dates, known | held, frozenset(held), next(events, None))


def _next_day(law: Mixture, levels: tuple[float, ...], outcome: float, updated: bool) -> Figures:
    """One day's shock is integrated out, so a share of the paths is precise enough.

    The cdf of all would take longer than most fits.
    """
    few = law.thinned(25, ranked=True) if updated else law.thinned(4)
    least = 4 * _ENOUGH_PATHS_NEAR
    enough = updated and len(few.variance) > least and few.score(outcome)[1] > least
    return _risk(few, levels) | {"log_score": (few if enough else law).log_density(outcome)}


def _risk(law: Mixture, levels: tuple[float, ...], tolerance: float = PRECISE) -> Figures:
    losses = -np.array([law.tail(level, tolerance) for level in levels]).reshape(-1, 2)
    return {"value_at_risk": losses[:, 0], "expected_shortfall": losses[:, 1]}
