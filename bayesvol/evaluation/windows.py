"""The work of a backtest: fit one model to a run of windows, and forecast from each."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol.data.daily import Daily
from bayesvol.data.future import Future
from bayesvol.diagnostics import core
from bayesvol.errors import DataError
from bayesvol.inference.chains import Run
from bayesvol.models.base import Model, method_named, persevere, refuse_data
from bayesvol.results.fit import Fit, random_stream
from bayesvol.results.forecast import DEFAULT_PATHS
from bayesvol.results.law import PRECISE, Mixture
from bayesvol.results.members import Members
from bayesvol.results.observation_driven import ObservationDriven
from bayesvol.results.outcome import Chains
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import Process
from bayesvol.results.seeds import stream
from bayesvol.results.soundness import predicted

BATCH_WINDOWS = 25
"""Each batch starts cold. Its length is fixed, so no result depends on who ran which batch.

It is rounded up to a whole number of refits.
"""
LEAST_EFFECTIVE_DRAWS = 400
_FEWEST_DRAWS = 40
"""A forecast that rests on fewer effective draws is noise."""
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
                    if attempt is not None and i % self.design.refit:
                        fitted_from = stop - 1 - len(attempt.fit.process.data)
                        attempt = _updated(attempt, self.data.take(slice(fitted_from, stop)))
                    else:
                        attempt = None
                    if attempt is None:
                        seed = int(stream(self.design.seed, "window", end).integers(2**63))
                        seen = self.data.take(slice(self.design.first_row(end) - offset, stop))
                        attempt = _fit(self.entry, seen, seed, start, self.design.refit == 1)
                        start = attempt.fit if self.entry.warm and not attempt.doubts else None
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
    def fitted(model: Model, start: Fit | None, number: int = 0) -> Fit:
        options = entry.options | ({} if start is None else {"start": start})
        rolling = daily and entry.open_ended and start is not None and not number
        run = Run(entry.method, seed + number, progress=False, rolling=rolling)
        return persevere(model, seen, entry.method, run, options, given)

    defaults = method_named(entry.model, entry.method).options
    given = {name: x for name, x in entry.options.items() if x != defaults[name]}
    refuse_data(entry.model, seen)
    attempt = _judged(fitted(entry.model, start))
    if not entry.open_ended:
        # A warm start that went badly, as it may after a crash, gets a second try from cold.
        again = attempt.doubts and start is not None
        return _judged(fitted(entry.model, None)) if again else attempt
    for number in range(1, _MOST_RUNS):
        if not attempt.doubts and attempt.effective_draws >= LEAST_EFFECTIVE_DRAWS:
            break
        more = fitted(attempt.fit.model, None if attempt.doubts else attempt.fit, number)
        # Joining gains draws, unless the earlier run was stuck somewhere else.
        choices = [_joined(attempt.fit, more), more] if more.model == attempt.fit.model else [more]
        attempt = max(
            map(_judged, choices), key=lambda x: (not x.doubts, np.nan_to_num(x.effective_draws))
        )
    if (count := int(np.nan_to_num(attempt.effective_draws))) < LEAST_EFFECTIVE_DRAWS:
        attempt.doubts.append(f"The next day's variance has only {count} effective draws.")
    outcome = attempt.fit.process.outcome
    if attempt.doubts and (
        count < _FEWEST_DRAWS or (isinstance(outcome, Chains) and outcome.failed)
    ):
        raise DataError(" ".join([f"{_MOST_RUNS} runs did not converge.", *attempt.doubts]))
    return attempt


def _updated(attempt: _Attempt, seen: Daily) -> _Attempt | None:
    """What `Fit.update` gives, for days that are known to be clean. Doubts last until a refit.

    None if the new day leaves too few posterior draws in play, so that a refit is due.
    """
    fit, doubts, effective_draws, _ = attempt
    process = fit.process.advance(seen, random_stream(fit, "update"))
    if (size := process.effective_size()) is not None:
        if size < _FEWEST_DRAWS:
            return None
        effective_draws = min(effective_draws, size)
    return _Attempt(Fit(process, fit.method, fit.seed, fit.options), doubts, effective_draws, True)


def _judged(fit: Fit) -> _Attempt:
    return _Attempt(fit, fit.process.outcome.screen(), _effective_draws(fit.process, fit.seed))


def _joined(earlier: Fit, later: Fit) -> Fit:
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
    held = {x.column: process.data.columns[x.column][-1:] for x in process.data.needs.regressors}
    tomorrow = Future(1, regressors=held)
    prediction = process.predict(tomorrow, chains * draws, stream(seed, "effective draws"))
    return core.effective_draws(prediction.variance[0].reshape(chains, draws))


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

    # A forecast that is refused at a late step says nothing against a shorter horizon.
    refused: list[dict[str, Any]] = []
    while True:
        try:
            prediction = predict(horizons[-1])
            break
        except DataError as error:
            if len(horizons) == 1:
                raise
            horizons.pop()
            refused.insert(0, {"problem": str(error)})

    results = []
    for horizon in horizons:
        problems = [*doubts, *(prediction.problems and predict(horizon).problems)]
        values: dict[str, Any] = {"variance": prediction.expected[:horizon].sum()}
        if later.has_returns and 0 < values["variance"] < np.inf:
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
                    with suppress(DataError):
                        law = predict(horizon, DEFAULT_PATHS).law(horizon - 1, cumulative=True)
                        values["log_score"], near = law.score(total)
                problems += [_ROUGH_SCORE] * bool(near < _LEAST_PATHS_NEAR)
        if prediction.measure is not None:
            values["measure"] = prediction.measure[:horizon].sum()
        if not 0 < values["variance"] < np.inf:
            values, problems = {}, [f"The forecast is {values['variance']}.", *problems]
        elif not np.isfinite(values.get("expected_shortfall", 0.0)).all():
            values, problems = {}, ["The simulated returns overflow.", *problems]
        results.append(values | {"effective_draws": effective_draws, "problem": " ".join(problems)})
    return results + refused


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
