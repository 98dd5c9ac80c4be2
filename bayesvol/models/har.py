"""The heterogeneous autoregression of a realized measure, fitted by least squares."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily, Needs
from bayesvol.errors import DataError, check_choice, check_count, check_number
from bayesvol.inference.chains import Run
from bayesvol.limits import MOST_HORIZON
from bayesvol.models._measure import MeasureProcess
from bayesvol.models.base import ANY, POSITIVE, Method, Model, Range
from bayesvol.results.outcome import Optimum
from bayesvol.results.process import Prediction

_TRANSFORMS = {"log": np.log, "sqrt": np.sqrt, "level": np.positive}
_SPARE_ROWS = 20
"""A regression needs this many more rows than coefficients."""
_RANK_TOLERANCE = 1e-10
_BURN_IN = 500
_JUMP_CHANCE, _LARGEST_JUMP_SHARE = 0.1, 0.5
"""The model has no law for jumps, so simulations use this one."""


class Regression(NamedTuple):
    coefficients: Array
    sigma: float


class HARProcess(MeasureProcess):
    model: "HAR"

    @cached_property
    def regressors(self) -> Array:
        return self.model._regressors(self.data, self.fitted)

    @cached_property
    def floor(self) -> float:
        return float(np.nanmin(self.fitted.measure))

    @cached_property
    def first_step(self) -> Regression:
        *coefficients, sigma = self.outcome.point().values()
        return Regression(np.array(coefficients), sigma)

    def expect(self, regression: Regression, regressors: Array) -> Array:
        mean = self.model._mean(regressors @ regression.coefficients, regression.sigma)
        return np.maximum(mean, self.floor) if self.model.transform == "level" else mean

    def expected_measure(self, params: dict[str, Array]) -> Array:
        unknown = np.isnan(self.regressors[:-1]).any(axis=1)
        known = self.expect(self.first_step, self.regressors[:-1])
        return np.where(unknown, np.nanmean(self.fitted.measure), known)[None]

    def statistics(self) -> dict[str, float]:
        point = self.outcome.point()
        persistence = sum(point[f"beta_{lag}"] for lag in self.model.lags)
        return {"persistence": persistence, **super().statistics()}

    def replicate(self, params: dict[str, float], rng: np.random.Generator) -> dict[str, Array]:
        """Simulated returns have the variance of the measure; real ones have `factor` times it."""
        if "delta" in params:
            params = params | {"delta": params["delta"] * self.factor**0.5}
        return super().replicate(params, rng)

    def direct(self, horizon: int) -> Iterator[Regression]:
        """Each step's regression on the fitted days, for as long as they give enough rows."""
        yield self.first_step
        for ahead in range(1, horizon):
            design, target = self.model._rows(self.regressors, self.fitted, ahead)
            if len(target) < design.shape[1] + _SPARE_ROWS:
                return
            yield _least_squares(design, target)

    def predict(self, horizon: int, paths: int, rng: np.random.Generator) -> Prediction:
        steps = list(self.direct(horizon))
        measure = np.array([self.expect(step, self.regressors[-1]) for step in steps])
        measure = np.pad(measure, (0, horizon - len(steps)), mode="edge")
        shocks = self.shocks(horizon, paths, rng)
        along_paths = measure[:, None] * self.revisions(steps, shocks)
        problems = []
        if self.model.transform == "level" and (floored := measure <= self.floor).any():
            problems.append(
                f"The forecast of the measure fell below the smallest one fitted at "
                f"{floored.sum()} step(s), first at step {np.argmax(floored) + 1}, and was floored "
                f"at it ({self.floor:.3g}). transform='log' keeps forecasts positive."
            )
        if self.model.transform == "sqrt":
            roots = np.array([step.coefficients @ self.regressors[-1] for step in steps])
            if (negative := roots < 0).any():
                problems.append(
                    f"The forecast of the measure's root is negative at step "
                    f"{np.argmax(negative) + 1}, so its square means little. Use transform='log'."
                )
        if len(steps) < horizon:
            problems.append(
                f"{self.fitted_days} days are too few for a direct regression past step "
                f"{len(steps)}, so later steps repeat that one. Fit more days."
            )
        return self.prediction(measure, along_paths, shocks)._replace(problems=tuple(problems))

    def revisions(self, steps: list[Regression], shocks: Array) -> Array:
        """By (step, path), a day's forecast on its eve over its forecast today; the mean is one.

        Direct regressions say nothing of paths, and iterating the first one explodes under
        leverage and t returns. So the log ratio is Gaussian, with the spread, the correlation
        from step to step and the response to returns that it had over the fitted days.
        """
        fresh, return_normals, _ = shocks
        ratios = np.ones_like(fresh)
        if len(steps) == 1:
            return ratios
        first = max(*self.model.lags, int(np.argmin(np.isnan(self.regressors).any(axis=1))))
        regressors = self.regressors[first : self.fitted_days]
        on_eve = self.expect(self.first_step, regressors)
        state, earlier = np.zeros(fresh.shape[1]), np.zeros(len(on_eve))
        spread = link = lean = 0.0
        for ahead in range(1, len(ratios)):
            if ahead < len(steps):
                revision = np.log(on_eve[ahead:] / self.expect(steps[ahead], regressors[:-ahead]))
                spread, link = revision.std(), _correlation(revision, earlier[:-1])
                earlier = revision
                if ahead == 1 and "delta" in self.params:
                    lean = _correlation(revision, self.standardized[first:-1])
            news = lean * return_normals[ahead - 1] + np.sqrt(1 - lean**2) * fresh[ahead]
            state = link * state + np.sqrt(1 - link**2) * news
            ratios[ahead] = np.exp(spread * state - spread**2 / 2)
        return ratios


@dataclass(frozen=True, kw_only=True, repr=False)
class HAR(Model):
    """Corsi's heterogeneous autoregression of a realized measure RV::

        log RV[t] = const + Σ beta_k log mean(RV[t-k .. t-1]) + delta min(y[t-1], 0) + error

    ``sigma`` is the standard deviation of the error. ``method="ols"`` gives Newey-West standard
    errors, and each step of a forecast has its own direct regression.

    Parameters
    ----------
    measure
        The measure's column; by default ``rv``, or the only candidate.
    lags
        The number of days k in each average.
    leverage
        Whether to have ``delta``; by default, if the data has returns.
    jumps
        ``"C"`` averages the column ``continuous`` in place of RV. ``"CJ"`` also adds
        Σ gamma_k log(1 + mean(J[t-k .. t-1]) / jump_scale), with J the column ``jump``.
    jump_scale
        By default the mean of RV; 1 gives the published form on percent data.
    transform
        ``"log"``, or ``"sqrt"`` or ``"level"`` in place of every log, that of jumps too.
    average_logs
        Average the logs, rather than take the log of each average.
    """

    measure: str | None = None
    lags: tuple[int, ...] = (1, 5, 22)
    leverage: bool | None = None
    jumps: Literal["C", "CJ"] | None = None
    jump_scale: float | None = None
    transform: Literal["log", "sqrt", "level"] = "log"
    average_logs: bool = False

    _process = HARProcess

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lags", _checked_lags(self.lags))
        check_choice("leverage", self.leverage, (None, True, False))
        check_choice("jumps", self.jumps, (None, "C", "CJ"))
        check_choice("transform", self.transform, _TRANSFORMS)
        check_choice("average_logs", self.average_logs, (False, True))
        if self.average_logs and self.transform != "log":
            raise DataError("average_logs has an effect only with transform='log'.")
        if self.jump_scale is not None:
            scale = check_number("jump_scale", self.jump_scale, above=0)
            object.__setattr__(self, "jump_scale", scale)
            if self.jumps != "CJ" or self.transform != "log":
                raise DataError(
                    "jump_scale has an effect only with jumps='CJ' and transform='log'."
                )

    def _coefficients(self, leverage: bool) -> list[str]:
        groups = ("beta", "gamma") if self.jumps == "CJ" else ("beta",)
        slopes = [f"{group}_{lag}" for group in groups for lag in self.lags]
        return ["const", *slopes, *(["delta"] if leverage else [])]

    def _leveraged(self, data: Daily) -> bool:
        return self.leverage is not False and data.has_returns

    def _ranges(self) -> dict[str, Range]:
        names = self._coefficients(self.leverage is not False)
        return dict.fromkeys(names, ANY) | {"sigma": POSITIVE}

    def _check_params(self, params: Mapping[str, float] | pd.Series) -> dict[str, float]:
        if self.leverage is None and isinstance(params, Mapping | pd.Series):
            params = {"delta": 0.0, **params}  # a fit without returns has none
        return super()._check_params(params)

    def _needs(self) -> Needs:
        extra = {None: (), "C": ("continuous",), "CJ": ("continuous", "jump")}[self.jumps]
        return Needs(
            returns=self.leverage is True,
            measure=True,
            measure_name=self.measure,
            extra=extra,
            least_days=max(30, max(self.lags) + len(self._ranges()) - 1 + _SPARE_ROWS),
        )

    def _methods(self) -> dict[str, Method]:
        return {"ols": ols}

    def _mean(self, fitted: Array, sigma: float) -> Array:
        """The mean of the measure, from that of its transform."""
        if self.transform == "log":
            return np.exp(fitted + sigma**2 / 2)
        return fitted**2 + sigma**2 if self.transform == "sqrt" else fitted

    def _jump_term(self, jump: Array, scale: float) -> Array:
        if self.transform == "log":
            return np.log1p(jump / (self.jump_scale or scale))
        return _TRANSFORMS[self.transform](jump)

    def _regressors(self, data: Daily, fitted: Daily) -> Array:
        """Row t is what is known on the eve of day t; the last row is for the day after."""
        scale = float(np.nanmean(fitted.measure))
        smooth = data.columns["continuous"] if self.jumps else data.measure
        terms: list = [(smooth, _TRANSFORMS[self.transform])]
        if self.jumps == "CJ":
            terms.append((data.columns["jump"], lambda jump: self._jump_term(jump, scale)))
        columns = [np.ones(len(data))]
        for values, transform in terms:
            if self.average_logs:
                columns += _averages(transform(values), self.lags)
            else:
                columns += map(transform, _averages(values, self.lags))
        if self._leveraged(data):
            columns.append(np.minimum(data.returns, 0))
        return np.vstack([np.full(len(columns), np.nan), np.column_stack(columns)])

    def _rows(self, regressors: Array, fitted: Daily, ahead: int = 0) -> tuple[Array, Array]:
        """The design and target of the regression that skips ``ahead`` days."""
        first = max(self.lags)
        target = _TRANSFORMS[self.transform](fitted.measure[first + ahead :])
        design = regressors[first : first + len(target)]
        complete = ~np.isnan(target + design.sum(axis=1))
        return design[complete], target[complete]

    def _simulate(
        self, params: dict[str, float], n: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        lags, sigma, transform = np.array(self.lags), params["sigma"], _TRANSFORMS[self.transform]
        beta = np.array([params[f"beta_{lag}"] for lag in lags])
        gamma = np.array([params.get(f"gamma_{lag}", 0.0) for lag in lags])
        first, days = lags[-1], lags[-1] + _BURN_IN + n
        errors, shocks = rng.standard_normal((2, days))
        share = np.zeros(days)
        if self.jumps:
            share = (rng.random(days) < _JUMP_CHANCE) * rng.uniform(0, _LARGEST_JUMP_SHARE, days)

        def term(past: Array, transform: Callable[[Array], Array]) -> Array:
            if self.average_logs:
                return transform(past[::-1]).cumsum()[lags - 1] / lags
            return transform(past[::-1].cumsum()[lags - 1] / lags)

        centre = params["const"] / (1 - beta.sum()) if beta.sum() < 1 else params["const"]
        measure = np.full(days, self._draw(centre, sigma, 0.0)[1])
        variance, returns, typical = np.zeros(days), np.zeros(days), measure[0]
        for t in range(first, days):
            jump = measure[t - first : t] * share[t - first : t]
            fitted = params["const"] + params.get("delta", 0.0) * min(returns[t - 1], 0)
            fitted += beta @ term(measure[t - first : t] - jump, transform)
            if self.jumps == "CJ":
                fitted += gamma @ term(jump, partial(self._jump_term, scale=typical))
            variance[t], measure[t] = self._draw(fitted, sigma, errors[t])
            returns[t] = np.sqrt(variance[t]) * shocks[t]
            typical += (measure[t] - typical) / (t + 1)
        columns = {"returns": returns, self.measure or "rv": measure}
        if self.jumps:
            columns |= {"continuous": measure * (1 - share), "jump": measure * share}
        return {name: x[-n:] for name, x in (columns | {"true_variance": variance}).items()}

    def _draw(self, fitted: float, sigma: float, normal: float) -> tuple[float, float]:
        """A measure's mean, and a draw. A root or a level is lognormal, to stay positive."""
        if self.transform == "log":
            return np.exp(fitted + sigma**2 / 2), np.exp(fitted + sigma * normal)
        fitted = max(fitted, sigma / 100)
        log_variance = np.log1p((sigma / fitted) ** 2)
        value = fitted * np.exp(np.sqrt(log_variance) * normal - log_variance / 2)
        return (fitted**2 + sigma**2, value**2) if self.transform == "sqrt" else (fitted, value)


def ols(model: HAR, data: Daily, run: Run) -> Optimum:
    """Least squares, with the Newey-West covariance on floor(4 (T/100)^(2/9)) lags."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    design, target = model._rows(model._regressors(data, data), data)
    rows, count = design.shape
    if rows < count + _SPARE_ROWS or np.ptp(target) == 0:
        raise DataError(
            f"After its first {max(model.lags)} days, {model!r} needs at least "
            f"{count + _SPARE_ROWS} days with a measure that varies; the data has {rows}."
        )
    coefficients, sigma = _least_squares(design, target)
    residuals = target - design @ coefficients
    mean_square = residuals @ residuals / rows

    scaled, norms = _unit_columns(design)
    left, singular, right = np.linalg.svd(scaled, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    weights = (left[:, kept] / singular[kept]) @ right[kept] / norms
    influence = np.column_stack(
        [weights * residuals[:, None], (residuals**2 - mean_square) / (2 * sigma * rows)]
    )
    lags = int(4 * (rows / 100) ** (2 / 9))
    covariance = S_hac_simple(influence, lags)

    names, failures = model._coefficients(model._leveraged(data)), []
    if (tied := np.flatnonzero((right[~kept] ** 2).sum(axis=0) > 1e-6)).size:
        covariance[tied] = covariance[:, tied] = np.nan
        failures.append(
            f"The data cannot determine {', '.join(names[i] for i in tied)}: their regressors are "
            "zero or collinear. Use fewer lags, or jumps='C' if no day has a jump."
        )
    return Optimum(
        params=dict(zip(names, coefficients.tolist(), strict=True)) | {"sigma": sigma},
        covariance=covariance,
        loglikelihood=float(-rows / 2 * (np.log(2 * np.pi * mean_square) + 1)),
        observations=rows,
        statistics={
            "r_squared": float(1 - mean_square / target.var()),
            "adjusted_r_squared": float(1 - sigma**2 / target.var(ddof=1)),
            "newey_west_lags": lags,
        },
        failures=tuple(failures),
    )


def _unit_columns(design: Array) -> tuple[Array, Array]:
    """Columns of length one, so that the rank does not depend on units, and their lengths."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1.0
    return design / norms, norms


def _least_squares(design: Array, target: Array) -> Regression:
    scaled, norms = _unit_columns(design)
    solution, _, rank, _ = np.linalg.lstsq(scaled, target, rcond=_RANK_TOLERANCE)
    residuals = target - scaled @ solution
    return Regression(
        solution / norms, float(np.sqrt(residuals @ residuals / (len(target) - rank)))
    )


def _averages(values: Array, lags: tuple[int, ...]) -> list[Array]:
    """By day, the mean of the last k values that exist, or else the latest one there is."""
    days, seen = len(values), ~np.isnan(values)
    filled, counted = np.where(seen, values, 0.0), seen.astype(float)
    latest = values[np.maximum.accumulate(np.arange(days) * seen)]
    means = []
    for lag in lags:
        # Differences of a running sum would carry the rounding error of a crash for ever.
        total, count = (np.convolve(x, np.ones(lag))[:days] for x in (filled, counted))
        means.append(np.divide(total, count, out=latest.copy(), where=count > 0))
    return means


def _correlation(first: Array, second: Array) -> float:
    """Zero if either is constant."""
    first, second = first - first.mean(), second - second.mean()
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.clip(first @ second / size, -1, 1)) if size > 0 else 0.0


def _checked_lags(lags: object) -> tuple[int, ...]:
    given = list(lags) if isinstance(lags, Iterable) and not isinstance(lags, str) else []
    checked = sorted(check_count("Each of lags", lag, most=MOST_HORIZON) for lag in given)
    if not checked or len(set(checked)) < len(checked):
        raise DataError(f"lags must be different numbers of days, like (1, 5, 22); got {lags!r}.")
    return tuple(checked)
