"""The work of a backtest: fit one model to a run of windows, and forecast from each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.sample import check_sample
from bayesvol.diagnostics.core import inefficiency
from bayesvol.errors import DataError
from bayesvol.inference.chains import Run
from bayesvol.models.base import Model, estimate
from bayesvol.results.fit import Fit
from bayesvol.results.forecast import DEFAULT_PATHS, Forecast
from bayesvol.results.outcome import Chains
from bayesvol.results.process import Process
from bayesvol.results.seeds import stream

BATCH_WINDOWS = 25
"""Each batch starts cold. Its length is fixed, so no result depends on who ran which batch."""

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

    def first_row(self, end: int) -> int:
        """Where the window that stops before row ``end`` starts."""
        return 0 if self.expanding else end - self.window


class Entry(NamedTuple):
    """A model, and how it is fitted."""

    model: Model
    method: str
    options: dict[str, Any]

    @property
    def sampled(self) -> bool:
        return "draws" in self.options


def blank_rows(windows: int, design: Design) -> Rows:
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
        return cls(entry, design, ends, Daily(data.index[rows], views, data.needs))

    def run(self, report: Callable[[int], None] | None = None) -> Rows:
        """A window that fails keeps its NaN and gets a reason. ``report`` counts the windows."""
        rows, offset = blank_rows(len(self.ends), self.design), self.design.first_row(self.ends[0])
        start = None
        for i, end in enumerate(self.ends):
            seen = self.data.take(slice(self.design.first_row(end) - offset, end - offset))
            future = self.data.returns[end - offset :] if seen.has_returns else None
            seed = int(stream(self.design.seed, "window", end).integers(2**63))
            try:
                with np.errstate(all="ignore"):  # whatever is not finite gets a reason
                    fit, doubts = self._fit(seen, seed, start)
                    for k, values in enumerate(self._forecast(fit, doubts, future)):
                        for name, value in values.items():
                            rows[name][i, k] = value
                start = fit if "start" in self.entry.options and not doubts else None
            except (MemoryError, ImportError, OSError):
                raise  # faults of the machine, which a checkpoint must not keep as results
            except Exception as error:
                kind = "" if isinstance(error, DataError) else f"{type(error).__name__}: "
                rows["problem"][i], start = f"{kind}{error}", None
            if report is not None:
                report(i + 1)
        return rows

    def _fit(self, seen: Daily, seed: int, start: Fit | None) -> tuple[Fit, list[str]]:
        model, method, options = self.entry
        check_sample(seen)
        run = Run(method, seed, progress=False)
        if start is not None:
            fit = estimate(model, seen, method, run, options | {"start": start})
            if not fit._process.outcome.screen():
                return fit, []
        # A warm start that went badly, as it may after a crash, gets a second try from cold.
        fit = estimate(model, seen, method, run, options)
        return fit, fit._process.outcome.screen()

    def _forecast(self, fit: Fit, doubts: list[str], future: Array | None) -> list[dict[str, Any]]:
        """For each horizon, its values in `Rows`. ``future`` serves only to score the density."""

        def forecast(horizon: int) -> Forecast:
            return Forecast(fit._process, horizon, DEFAULT_PATHS, fit._stream(None, "forecast"))

        longest = forecast(self.design.horizons[-1])
        prediction, size = longest._prediction, _effective_draws(fit._process, fit.seed)
        results = []
        for horizon in self.design.horizons:
            # An explosion at a late step says nothing against a shorter horizon.
            problems = [*doubts, *(longest.problems and forecast(horizon).problems)]
            values: dict[str, Any] = {"problem": " ".join(problems), "effective_draws": size}
            results.append(values)
            if not 0 < (variance := prediction.expected[:horizon].sum()) < np.inf:
                values["problem"] = " ".join([f"The forecast is {variance}.", *problems])
                continue
            values["variance"] = variance
            if prediction.measure is not None:
                values["measure"] = prediction.measure[:horizon].sum()
            if future is not None and len(future) >= horizon:
                law, levels = prediction.law(horizon - 1, cumulative=True), self.design.levels
                quantiles = np.array([law.quantile(level) for level in levels])
                values["value_at_risk"] = -quantiles
                values["expected_shortfall"] = [-x for x in map(law.tail_mean, quantiles, levels)]
                values["log_score"] = law.log_density(future[:horizon].sum())
        return results


def _effective_draws(process: Process, seed: int) -> float:
    """Of tomorrow's variance, simulated once from each posterior draw."""
    if not isinstance(process.outcome, Chains):
        return np.nan
    chains, draws = process.outcome.shape
    variance = process.predict(1, chains * draws, stream(seed, "effective draws")).variance[0]
    return chains * draws / inefficiency(variance.reshape(chains, draws))
