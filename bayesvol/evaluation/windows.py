"""The work of a backtest: fit one model to a run of windows, and forecast from each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol.data.daily import Daily
from bayesvol.data.future import Future, future_of
from bayesvol.diagnostics import core
from bayesvol.errors import DataError
from bayesvol.inference.chains import Run
from bayesvol.models.base import Model, estimate, method_named, refuse_data
from bayesvol.results.fit import Fit, random_stream
from bayesvol.results.forecast import DEFAULT_PATHS, predicted
from bayesvol.results.law import PRECISE, Mixture
from bayesvol.results.members import Members
from bayesvol.results.observation_driven import ObservationDriven
from bayesvol.results.outcome import Chains
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import Process
from bayesvol.results.seeds import stream

BATCH_WINDOWS = 25
"""Each batch starts cold. Its length is fixed, so no result depends on who ran which batch.

It is rounded up to a whole number of refits.
"""
LEAST_EFFECTIVE_DRAWS = 400
_MOST_RUNS = 8
"""A window with too few effective draws is sampled again, up to this many times in all."""
_LEAST_PATHS_NEAR = 5
"""A density that rests on fewer paths is noisy, and its log is biased downwards."""
_ROUGH_SCORE = "Few simulated paths came near the return, so its log score is rough and too harsh."
_ENOUGH_PATHS_NEAR = 25
"""Between refits, a density that rests on fewer is taken again from all the paths."""
_PATHS_BETWEEN_REFITS = 2_000
"""For point estimates, where paths cost more than all else. Expected variances need none."""
_TOLERANCE_BETWEEN_REFITS = 0.05
"""Of a simulated quantile, whose error is then under a tenth of the simulation's own."""

Rows = dict[str, np.ndarray]
"""By quantity, an array whose axes are window, horizon and, for risk, level."""


class Design(NamedTuple):
    """The settings that all models and assets share."""

    window: int
    expanding: bool
    horizons: tuple[int, ...]
    """Ascending."""
    levels: tuple[float, ...]
    scale_proxy: bool
    seed: int
    refit: int = 1

    def first_row(self, end: int) -> int:
        """Where the window that stops before row ``end`` starts."""
        return 0 if self.expanding else end - self.window


class Entry(NamedTuple):
    """A model, and how it is fitted."""

    model: Model
    method: str
    options: dict[str, Any]
    open_ended: bool
    """Whether a window may be sampled again and again, until it has enough effective draws."""

    @property
    def warm(self) -> bool:
        return method_named(self.model, self.method).warm

    @property
    def sampled(self) -> bool:
        return method_named(self.model, self.method).samples


class _Attempt(NamedTuple):
    fit: Fit
    doubts: list[str]
    effective_draws: float
    updated: bool = False


def _blank_rows(windows: int, design: Design) -> Rows:
    """``variance`` and ``measure`` are expected sums over each horizon."""
    shape = (windows, len(design.horizons))
    risk_shape = (*shape, len(design.levels))
    return {
        "variance": np.full(shape, np.nan),
        "measure": np.full(shape, np.nan),
        "log_score": np.full(shape, np.nan),
        "effective_draws": np.full(shape, np.nan),
        "value_at_risk": np.full(risk_shape, np.nan),
        "expected_shortfall": np.full(risk_shape, np.nan),
        "problem": np.full(shape, "", dtype=object),
    }


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive windows of one model and asset, with all that a worker needs to run them."""

    entry: Entry
    design: Design
    ends: range
    """For each window, the row of the first day that it forecasts."""
    data: Daily
    """The days from the start of the first window to the last day that is forecast."""

    @classmethod
    def cut(cls, entry: Entry, design: Design, ends: range, data: Daily) -> "Batch":
        rows = slice(design.first_row(ends[0]), ends[-1] + design.horizons[-1])
        views = {name: values[rows] for name, values in data.columns.items()}
        days = replace(data, index=data.index[rows], columns=views, last_close=None)
        return cls(entry, design, ends, days)

    def run(self, report: Callable[[int], None] | None = None) -> Rows:
        """A window that fails keeps its NaN and gets a reason, and the next one is fitted afresh.

        ``report`` counts the windows.
        """
        rows, offset = _blank_rows(len(self.ends), self.design), self.design.first_row(self.ends[0])
        start = attempt = None
        for i, end in enumerate(self.ends):
            stop = end - offset
            later = self.data.take(slice(stop, stop + self.design.horizons[-1]))
            try:
                with np.errstate(all="ignore"):  # whatever is not finite gets a reason
                    if attempt is None or i % self.design.refit == 0:
                        first = self.design.first_row(end) - offset
                        seed = int(stream(self.design.seed, "window", end).integers(2**63))
                        seen = self.data.take(slice(first, stop))
                        attempt = _fit(self.entry, seen, seed, start, self.design.refit == 1)
                        start = attempt.fit if self.entry.warm and not attempt.doubts else None
                    else:
                        attempt = _updated(attempt, self.data.take(slice(first, stop)))
                    for k, values in enumerate(_forecast(attempt, self.design, later)):
                        for name, value in values.items():
                            rows[name][i, k] = value
            except (MemoryError, ImportError, OSError):
                raise  # faults of the machine, which a checkpoint must not keep as results
            except Exception as error:
                kind = "" if isinstance(error, DataError) else f"{type(error).__name__}: "
                rows["problem"][i], start, attempt = f"{kind}{error}", None, None
            if report is not None:
                report(i + 1)
        return rows


def _fit(entry: Entry, seen: Daily, seed: int, start: Fit | None, daily: bool) -> _Attempt:
    def fitted(start: Fit | None, number: int = 0) -> Fit:
        options = entry.options | ({} if start is None else {"start": start})
        rolling = daily and entry.open_ended and start is not None and not number
        run = Run(entry.method, seed + number, progress=False, rolling=rolling)
        return estimate(entry.model, seen, entry.method, run, options)

    refuse_data(entry.model, seen)
    attempt = _judged(fitted(start))
    if not entry.open_ended:
        # A warm start that went badly, as it may after a crash, gets a second try from cold.
        return _judged(fitted(None)) if attempt.doubts and start is not None else attempt
    for number in range(1, _MOST_RUNS):
        if attempt.doubts or not attempt.effective_draws >= LEAST_EFFECTIVE_DRAWS:
            more = fitted(None if attempt.doubts else attempt.fit, number)
            # Pooling gains draws, unless the earlier run was stuck somewhere else.
            choices = map(_judged, (_pooled(attempt.fit, more), more))
            attempt = max(choices, key=lambda x: (not x.doubts, np.nan_to_num(x.effective_draws)))
    if not attempt.effective_draws >= LEAST_EFFECTIVE_DRAWS:
        count = np.nan_to_num(attempt.effective_draws)
        attempt.doubts.append(f"The next day's variance has only {count:.0f} effective draws.")
    return attempt


def _updated(attempt: _Attempt, seen: Daily) -> _Attempt:
    """What `Fit.update` gives, for days that are known to be clean. Doubts last until a refit."""
    fit, doubts, effective_draws, _ = attempt
    process = fit.process.advance(seen, random_stream(fit, "update"))
    if (size := process.effective_size()) is not None:
        effective_draws = min(effective_draws, size)
        if size < LEAST_EFFECTIVE_DRAWS / 10 and not doubts:
            doubts = [f"Updates left only {int(size)} posterior draws in play; refit more often."]
    return _Attempt(Fit(process, fit.method, fit.seed, fit.options), doubts, effective_draws, True)


def _judged(fit: Fit) -> _Attempt:
    return _Attempt(fit, fit.process.outcome.screen(), _effective_draws(fit.process, fit.seed))


def _pooled(earlier: Fit, later: Fit) -> Fit:
    """Two fits of one window, with the tuning of the later.

    The draws go end to end, so that runs which disagree count as one slow chain.
    """
    outcomes: list[Any] = [earlier.process.outcome, later.process.outcome]
    parts = {}
    for part in ("params", "state", "paths", "stats"):
        first, second = (getattr(outcome, part) for outcome in outcomes)
        parts[part] = {name: np.hstack([first[name], second[name]]) for name in first}
    process = replace(later.process, outcome=replace(outcomes[1], **parts))
    return Fit(process, later.method, later.seed, later.options)


def _effective_draws(process: Process, seed: int) -> float:
    """Of tomorrow's variance, simulated once from each posterior draw."""
    if not isinstance(process.outcome, Chains):
        return np.nan
    chains, draws = process.outcome.shape
    tomorrow = future_of(process.data, 1, "last" if process.data.needs.regressors else None)
    prediction = process.predict(tomorrow, chains * draws, stream(seed, "effective draws"))
    return core.effective_draws(prediction.variance[0].reshape(chains, draws))


def _known_in_advance(seen: Daily, later: Daily, horizon: int) -> Future:
    """The dates, and the regressors with a lag of zero. Any other is held at its last value."""
    regressors = {
        x.column: np.full(horizon, seen.columns[x.column][-1]) for x in seen.needs.regressors
    }
    regressors |= {
        x.column: later.columns[x.column][:horizon] for x in seen.needs.regressors if not x.lag
    }
    dates = later.index[:horizon] if isinstance(later.index, pd.DatetimeIndex) else None
    return Future(horizon, dates, regressors)


def _knows_tomorrow(fit: Fit) -> bool:
    """Whether the next day's law is in closed form, so that paths serve only later days."""
    if isinstance(outcome := fit.process.outcome, Members):
        return all(map(_knows_tomorrow, outcome.fits.values()))
    return isinstance(fit.process, ObservationDriven) and not fit.sampled


def _forecast(attempt: _Attempt, design: Design, later: Daily) -> list[dict[str, Any]]:
    """For each horizon that ``later`` reaches, its values in `Rows`.

    The later returns serve only to score the density.
    """
    fit, doubts, effective_draws, updated = attempt
    horizons = [horizon for horizon in design.horizons if horizon <= len(later)]
    paths = _PATHS_BETWEEN_REFITS if updated and _knows_tomorrow(fit) else DEFAULT_PATHS

    def predict(horizon: int, paths: int = paths) -> Prediction:
        future = _known_in_advance(fit.process.data, later, horizon)
        return predicted(fit.process, future, paths, random_stream(fit, "forecast"))

    prediction, results = predict(horizons[-1]), []
    for horizon in horizons:
        # An explosion at a late step says nothing against a shorter horizon.
        problems = [*doubts, *(prediction.problems and predict(horizon).problems)]
        values: dict[str, Any] = {"effective_draws": effective_draws}
        if 0 < (variance := prediction.expected[:horizon].sum()) < np.inf:
            values["variance"] = variance
            if prediction.measure is not None:
                values["measure"] = prediction.measure[:horizon].sum()
            if later.has_returns:
                law = prediction.law(horizon - 1, cumulative=True)
                total = later.returns[:horizon].sum()
                if horizon == 1:
                    values |= _next_day(law, design.levels, total, updated)
                else:
                    tolerance = _TOLERANCE_BETWEEN_REFITS if updated else PRECISE
                    values |= _risk(law, design.levels, tolerance)
                    values["log_score"], near = law.score(total)
                    if near < _ENOUGH_PATHS_NEAR and paths < DEFAULT_PATHS:
                        # For the score alone: no forecast may depend on what happened next.
                        law = predict(horizon, DEFAULT_PATHS).law(horizon - 1, cumulative=True)
                        values["log_score"], near = law.score(total)
                    problems += [_ROUGH_SCORE] * bool(near < _LEAST_PATHS_NEAR)
        else:
            problems.insert(0, f"The forecast is {variance}.")
        results.append(values | {"problem": " ".join(problems)})
    return results


def _next_day(
    law: Mixture, levels: tuple[float, ...], outcome: float, updated: bool
) -> dict[str, Any]:
    """One day's shock is integrated out, so a share of the paths is precise enough.

    The cdf of all would take longer than most fits.
    """
    few = law.thinned(25, ranked=True) if updated else law.thinned(4)
    least = 4 * _ENOUGH_PATHS_NEAR
    enough = updated and len(few.variance) > least and few.score(outcome)[1] > least
    return _risk(few, levels) | {"log_score": (few if enough else law).log_density(outcome)}


def _risk(law: Mixture, levels: tuple[float, ...], tolerance: float = PRECISE) -> dict[str, Any]:
    losses = -np.array([law.tail(level, tolerance) for level in levels]).reshape(-1, 2)
    return {"value_at_risk": losses[:, 0], "expected_shortfall": losses[:, 1]}
