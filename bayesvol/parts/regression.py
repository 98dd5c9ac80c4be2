"""The linear parts of a model: the mean of its returns, and the regressors of its variance."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.data.daily import Daily, Regressor
from bayesvol.data.future import Future
from bayesvol.data.index import label
from bayesvol.errors import DataError, check_count, several
from bayesvol.errors.limits import MOST_HORIZON
from bayesvol.errors.wording import marked
from bayesvol.parts.moments import Moments
from bayesvol.parts.options import FrozenMapping
from bayesvol.parts.parameters import POSITIVE, UNIT, Parameter, Values
from bayesvol.priors import Beta, Gamma, HalfNormal, InverseGamma, Normal

Lags = Mapping[str, int]


def lags_of(option: str, given: object) -> Lags | None:
    """Settle an option that names regressors: a sequence means lag 1 for each."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        names = several(given)
        if any(names.count(name) > 1 for name in names):
            raise DataError(f"{option} names a column twice: {given!r}.")
        given = {name if isinstance(name, str) else "": 1 for name in names}
    for name in given:
        if not isinstance(name, str) or not name:
            raise DataError(f"{option} must be names of columns, or map each to its lag in days.")
        if name.strip().lower() in ("returns", "date") or "/" in name or "::" in name:
            raise DataError(
                f"{option} cannot take a column named {name!r}; rename it. For yesterday's return "
                "in the mean, use mean='ar1'."
            )
    lags = {
        name: check_count(f"The lag of {name!r}", lag, least=0, most=MOST_HORIZON)
        for name, lag in given.items()
    }
    return FrozenMapping(lags) or None


class Term(NamedTuple):
    """A coefficient's name, and the column that it multiplies ``lag`` days later."""

    name: str
    column: str
    lag: int


@dataclass(frozen=True)
class Regression:
    """Σ coefficient × column[t - lag]. Before a column starts, its fitted mean stands in."""

    terms: tuple[Term, ...] = ()
    positive: bool = False
    """Whether it adds to a variance, so that no regressor or coefficient may be negative."""

    @classmethod
    def on(cls, prefix: str, lags: Any, **settings: Any) -> Self:
        """The regression on the columns of `lags_of`, with coefficients ``<prefix>_<column>``."""
        terms = (Term(f"{prefix}_{column}", column, lag) for column, lag in (lags or {}).items())
        return cls(tuple(terms), **settings)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the coefficients, in the order of the design's columns."""
        return tuple(term.name for term in self.terms)

    @property
    def regressors(self) -> tuple[Regressor, ...]:
        """What it needs of the data."""
        return tuple(Regressor(term.column, term.lag, self.positive) for term in self.terms)

    def declare(self, moments: Moments, effect: float) -> list[Parameter]:
        """The coefficients. A priori, a regressor's standard deviation adds about ``effect``."""
        declared = []
        for name, column, _ in self.terms:
            mean, sd = moments.of_regressor(column)
            unit = effect / sd
            if self.positive:
                p = Parameter(name, POSITIVE, HalfNormal(unit), families=(Gamma, InverseGamma))
                declared.append(replace(p, unit=unit, closed=True, start=effect / (mean + sd) / 50))
            else:
                p = Parameter(name, prior=Normal(0, unit), narrow=True)
                declared.append(replace(p, unit=unit, spread=unit / 50))
        return declared

    def typical(self, values: Values, moments: Moments) -> Any:
        """What the regressors add when each is at its mean."""
        return sum(values[t.name] * moments.of_regressor(t.column)[0] for t in self.terms)

    def centred(self, p: Parameter, gain: Callable[[Values], Any] = lambda _: 1.0) -> Parameter:
        """An intercept whose prior is on its sum with ``gain`` × the `typical` effect.

        Then no prior depends on where a regressor's zero lies.
        """
        if not self.terms:
            return p
        key = f"{p.name}_centred"
        return replace(p, key=key, derive=lambda v, m: v[key] - gain(v) * self.typical(v, m))

    def design(
        self, data: Daily, fitted: Daily | None = None, future: Future | None = None
    ) -> Array:
        """The (day, coefficient) matrix of ``data`` or, if it is given, of the ``future``."""
        first, days = (0, len(data)) if future is None else (len(data), future.horizon)
        design = np.empty((days, len(self.terms)))
        for i, (_, column, lag) in enumerate(self.terms):
            before = np.full(lag, (fitted or data).columns[column].mean())
            later = np.empty(0) if future is None else future.regressors[column]
            design[:, i] = np.concatenate([before, data.columns[column], later])[first:][:days]
        return design

    def at(self, params: Values, design: Array) -> Array:
        """The regression's value by day or, for arrays of draws, by (draw, day)."""
        if not self.names:
            return np.zeros((*np.shape(next(iter(params.values()), 0.0)), len(design)))
        return np.stack([params[name] for name in self.names], axis=-1) @ design.T

    def check(self, data: Daily, fixed: Collection[str]) -> None:
        """Refuse regressors whose coefficients the data cannot tell apart."""
        free = replace(self, terms=tuple(term for term in self.terms if term.name not in fixed))
        span = f"from {label(data.index[0])} to {label(data.index[-1])}" if free.terms else ""
        design = Regression.design(free, data)
        for i, term in enumerate(free.terms):
            if np.ptp(design[:, i]) <= 1e-12 * np.abs(design[:, i]).max():
                raise DataError(
                    f"The regressor {term.column!r} is constant {span}, so its effect cannot be "
                    f"estimated. Drop it, or hold {term.name} " + marked("with `fixed=`.")
                )
            rows = design[min(max(t.lag for t in free.terms), len(data) // 2) :, : i + 1]
            scaled = (rows - rows.mean(axis=0)) / design[:, : i + 1].std(axis=0)
            if i and np.linalg.matrix_rank(scaled, tol=1e-6 * len(rows) ** 0.5) <= i:
                earlier = ", ".join(repr(t.column) for t in free.terms[:i])
                raise DataError(
                    f"The regressor {term.column!r} is collinear with {earlier} and a constant "
                    f"{span}. Drop one of them."
                )


@dataclass(frozen=True)
class Mean(Regression):
    """The mean of the returns: a constant, yesterday's return and regressors, each optional."""

    constant: str | None = None
    """The name of its coefficient, if it has one."""
    ar1: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (*filter(None, (self.constant, self.ar1)), *super().names)

    def declare(self, moments: Moments, effect: float) -> list[Parameter]:
        declared = []
        if self.constant:
            p = Parameter(self.constant, prior=Normal(0, effect), start=moments.mean, unit=effect)
            declared.append(self.centred(replace(p, spread=0.05 * effect)))
        if self.ar1:
            declared.append(Parameter(self.ar1, UNIT, Beta(1, 1), spread=0.2))
        return declared + super().declare(moments, effect)

    def design(
        self, data: Daily, fitted: Daily | None = None, future: Future | None = None
    ) -> Array:
        """Where returns are still to be drawn, yesterday's is left at zero."""
        design = super().design(data, fitted, future)
        if not self.constant:
            return design
        columns = [np.ones(len(design))]
        if self.ar1 and future is None and data.has_returns:
            columns.append(np.append((fitted or data).returns.mean(), data.returns[:-1]))
        elif self.ar1:
            columns.append(np.zeros(len(design)))
        return np.column_stack([*columns, design])

    def added_to(self, columns: dict[str, Array], params: Values, days: Daily) -> dict[str, Array]:
        """Simulated columns, whose returns were residuals and now have this mean."""
        if not self.names:
            return columns
        known = self.at(params, self.design(days))
        returns = known + columns["returns"]
        if self.ar1:
            ar1 = float(params[self.ar1])
            returns = autoregress(ar1, known.mean() / (1 - ar1), returns)
        return columns | {"returns": returns}

    def continued(self, params: Values, known: Array, residuals: Array, before: Any) -> Array:
        """By day, the mean of returns that have these residuals.

        ``known`` is the mean but for yesterday's return, which on the first day was ``before``.
        """
        means = np.array(np.broadcast_to(known, residuals.shape))
        if self.ar1:
            for t, residual in enumerate(residuals):
                means[t] += params[self.ar1] * before
                before = means[t] + residual
        return means


@kernel
def autoregress(ar1: float, before: float, values: Array) -> Array:
    """y[t] = ar1 y[t-1] + values[t], from y[-1] = ``before``."""
    y = np.empty(len(values))
    for t in range(len(values)):
        before = y[t] = ar1 * before + values[t]
    return y
