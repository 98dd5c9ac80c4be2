"""The work of a backtest: fit one model to a run of windows, and keep the forecasts of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesvol.data.daily import Daily
from bayesvol.data.future import Future
from bayesvol.diagnostics import core
from bayesvol.errors import DataError
from bayesvol.evaluation.scoring import scored
from bayesvol.inference.chains import Run
from bayesvol.models.base import Model, method_named, persevere, refuse_data
from bayesvol.results.fit import Fit, random_stream
from bayesvol.results.outcome import Chains
from bayesvol.results.process import Process
from bayesvol.results.seeds import stream

BATCH_WINDOWS = 25
"""Each batch starts cold. Its length is fixed, so no result depends on who ran which batch.

It is rounded up to a whole number of refits.
"""
LEAST_EFFECTIVE_DRAWS = 400
_FEWEST_DRAWS = 40
"""A forecast that rests on fewer effective draws is noise."""
_MOST_RUNS = 8
"""A window with too few effective draws is sampled again, up to this many times in all."""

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
    refit: int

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
    """A window's fit, its problems, and the effective draws of its next day's variance."""

    fit: Fit
    doubts: list[str]
    effective_draws: float
    updated: bool = False


def _blank_rows(windows: int, design: Design) -> Rows:
    """``variance`` and ``measure`` are expected sums over each horizon."""
    shape = (windows, len(design.horizons))
    shapes = dict.fromkeys(("variance", "measure", "log_score", "effective_draws"), shape)
    risks = dict.fromkeys(("value_at_risk", "expected_shortfall"), (*shape, len(design.levels)))
    rows = {name: np.full(size, np.nan) for name, size in (shapes | risks).items()}
    return rows | {"problem": np.full(shape, "", dtype=object)}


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
                    fit, doubts, effective_draws, updated = attempt
                    horizons = [x for x in self.design.horizons if x <= len(later)]
                    results = scored(fit, later, horizons, self.design.levels, updated)
                rows["effective_draws"][i] = effective_draws
                for k, (figures, problems) in enumerate(results):
                    rows["problem"][i, k] = " ".join([*doubts, *problems])
                    for name, value in figures.items():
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
