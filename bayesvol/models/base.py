"""What every model shares: `fit`, `simulate`, and the hooks that a family fills in."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily, Needs, clean, regressor_columns
from bayesvol.data.sample import refuse_unusable, sample_notes
from bayesvol.errors import ConvergenceWarning, DataError, check_choice, check_count, warn
from bayesvol.inference.chains import Run
from bayesvol.inference.interruption import keeps_draws
from bayesvol.inference.likelihood import evaluated
from bayesvol.limits import MOST_DAYS, check_size
from bayesvol.models.methods import QML, Method
from bayesvol.parts.moments import Moments
from bayesvol.parts.options import FrozenMapping, option
from bayesvol.parts.parameters import Parameter
from bayesvol.parts.parts import Parts
from bayesvol.parts.table import ParameterTable
from bayesvol.priors import Prior
from bayesvol.results.fit import Fit
from bayesvol.results.outcome import Chains
from bayesvol.results.process import Process
from bayesvol.results.seeds import resolve_seed, stream
from bayesvol.wording import marked, sentences


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """An immutable description of a model. It holds no data.

    A family is a frozen dataclass whose fields are its options. It sets `process` and fills in
    `declare` and `generate`; every other hook has a default.

    Parameters
    ----------
    fixed
        Values for the parameters that are not to be estimated, by name.

    Attributes
    ----------
    process
        The `Process` that stands for the fitted model.
    title, equations
        How a report states the model: a sentence, and the equations as plain text, a line each.
        The report typesets Greek names, ``x[t]``, ``x_k``, powers and ``sqrt``.
    """

    fixed: Mapping[str, float] | None = option(None, "Parameters that are held, not estimated.")

    process: ClassVar[type[Process]]
    title: ClassVar[str] = ""
    equations: ClassVar[str] = ""
    _why_richer: ClassVar[str] = ""
    """What a user is told when `_richer` is fitted in this model's place."""

    def __post_init__(self) -> None:
        """Check ``fixed``. A subclass checks its own options first."""
        if not isinstance(self.fixed, Mapping | pd.Series | None):
            raise DataError(f"fixed must map names of parameters to numbers; got {self.fixed!r}.")
        given = {} if self.fixed is None else dict(self.fixed)
        object.__setattr__(self, "fixed", None)
        declared = self.table().declared
        for name, count in Counter(p.name for p in declared).items():
            if count > 1:
                raise DataError(f"Two parameters would be named {name}; rename the regressor.")
        for name in given:
            check_choice("A key of fixed for this model", name, [p.name for p in declared])
        if given:
            values = {p.name: p.check(given[p.name]) for p in declared if p.name in given}
            object.__setattr__(self, "fixed", FrozenMapping(values))
            self.table()  # a family refuses values that cannot hold together as it declares

    def __repr__(self) -> str:
        given = {f.name: x for f in fields(self) if (x := getattr(self, f.name)) != f.default}
        names = sorted(given, key=lambda name: name == "fixed")
        return f"{type(self).__name__}({', '.join(f'{name}={given[name]!r}' for name in names)})"

    @abstractmethod
    def declare(self, moments: Moments) -> Sequence[Parameter]:
        """Declare the family's own parameters, in the order of the summary.

        The sample's ``moments`` scale their priors and starting values. Those of the mean, the
        regressors and the error law come from `parts`.
        """

    @abstractmethod
    def generate(
        self, params: Mapping[str, float], days: Daily, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Simulate the model's columns on ``days``, which hold only dates and regressors.

        Each column has a value a day. ``returns`` leaves out the mean, which `simulate` adds, and
        ``true_variance`` is the variance that each return was drawn with.
        """

    def parts(self) -> Parts:
        """The error law, the mean and the regressors; by default normal errors and nothing else."""
        return Parts()

    @property
    def errors_chosen(self) -> bool:
        """Whether forecasts use the law of `parts`. If not, they use `Process.fitted_law`."""
        return True

    def needs(self) -> Needs:
        """What the model reads from daily data; by default, returns and any regressors."""
        _, mean, drift = self.parts()
        return Needs(regressors=mean.regressors + drift.regressors, zero_mean=not mean.constant)

    def estimators(self) -> Sequence[Method]:
        """The methods that can fit the model with these options, the default first."""
        return (QML,)

    def starts(self, table: ParameterTable) -> Sequence[Mapping[str, float]]:
        """The points from which an optimiser searches; by default, only the declared one.

        Each holds the values that replace `Parameter.start`, by `Parameter.quantity`.
        """
        return ({},)

    def notes(self, data: Daily) -> list[str]:
        """Warnings about data that is valid but does not suit this model."""
        return []

    def table(self, data: Daily | None = None) -> ParameterTable:
        """All the parameters with their priors, for a sample or, without one, in general."""
        return self._table(Moments()) if data is None else _table_for(self, data)

    def _table(self, moments: Moments) -> ParameterTable:
        declared = self.parts().around(self.declare(moments), moments)
        table = ParameterTable(declared, moments, self.fixed or {}, self._chosen_priors())
        if absent := [name for name in table.fixed if name not in table]:
            raise DataError(f"On this data {self!r} has no {absent[0]}, so it cannot be fixed.")
        return table

    def _chosen_priors(self) -> Mapping[str, Prior]:
        return {}

    def _refusal(self, method: str) -> str | None:
        """Why a method that the family has cannot honour these options."""
        return None

    def _refuse(self, data: Daily) -> None:  # noqa: B027
        """Raise a `DataError` for data on which this model's results would be wrong."""

    def _richer(self) -> "Model | None":
        """The model that may stand in for this one, because the user left an option unset."""
        return None

    def _outgrown(self, process: Process) -> bool:
        """Whether a fit shows that the data needs the `_richer` model."""
        return False

    def _check_params(self, params: Mapping[str, float] | pd.Series) -> dict[str, float]:
        """Parameters that a user gave, as floats in the model's order."""
        table = self.table()
        given = dict(params) if isinstance(params, Mapping | pd.Series) else {}
        if {*table.fixed, *given} != set(table.names):
            names, got = ", ".join(table.names), list(given) or params
            raise DataError(f"params must map exactly {names} to numbers; got {got!r}.")
        checked = {p.name: p.check({**table.fixed, **given}[p.name]) for p in table.declared}
        for name, value in table.fixed.items():
            if not np.isclose(checked[name], value, rtol=1e-9, atol=0):
                raise DataError(f"{name} is fixed at {value:g}, but params has {checked[name]:g}.")
        return checked

    def _validated(self, data: Any, units: str | None = None) -> Daily:
        daily, notes = clean(data, self.needs(), units)
        for note in notes + check_data(self, daily) + self.notes(daily):
            warn(note)
        return daily

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, fixed ones included."""
        return self.table().names

    @property
    def methods(self) -> tuple[str, ...]:
        """What `fit` takes as ``method``; the first is the default."""
        return tuple(method.name for method in self.estimators())

    def fit(
        self,
        data: Any,
        method: str | None = None,
        *,
        seed: int | None = None,
        progress: bool | None = None,
        units: str | None = None,
        **options: Any,
    ) -> Fit:
        """Estimate the model, and warn if the result cannot be trusted.

        A run of default length that does not converge is made again, four times as long. With
        every parameter fixed there is nothing to estimate, and any method only filters.

        Parameters
        ----------
        data
            A DataFrame by date with ``returns`` and any realized measures and regressors, or one
            Series or array.
        method
            One of `methods`; the first by default.
        seed
            The same seed gives the same draws, for any ``cores``. `Fit.seed` holds the one used.
        progress
            Whether to show a progress bar; by default, in a terminal or a notebook.
        units
            ``"percent"`` or ``"decimal"``. The readers record it; state it for other returns.
        **options
            Samplers take ``draws`` and ``tune`` (each per chain), ``chains`` and ``cores``, and
            NUTS takes ``target_accept``. The model's own docstring lists the rest. An option that
            the method does not have is refused.

        Returns
        -------
        Fit

        Examples
        --------
        >>> data = bv.datasets.sp500().tail(500)
        >>> fit = bv.GARCH().fit(data, "qml", seed=1)
        >>> fit.converged
        True
        >>> list(fit.summary().columns)
        ['estimate', 'std_error', 'lower', 'upper', 'p_value']
        """
        method, settled = settle(self, method, options)
        check_choice("progress", progress, (None, True, False))
        run = Run(f"{type(self).__name__} by {method}", resolve_seed(seed), progress)
        fit = persevere(self, self._validated(data, units), method, run, settled, options)
        if fit.model != self:
            warn(f"{fit.model!r} was fitted. " + marked(self._why_richer))
        if problems := fit.problems:
            warn(f"{run.title}: " + sentences(problems), ConvergenceWarning)
        return fit

    def simulate(
        self,
        params: Mapping[str, float] | pd.Series,
        n: int,
        *,
        seed: int | None = None,
        regressors: Any = None,
    ) -> pd.DataFrame:
        """Simulate weekdays that `fit` takes as they are.

        Parameters
        ----------
        params
            A value for each parameter that is not fixed, such as ``fit.params``.
        n
            The number of days.
        seed
            The same seed gives the same days.
        regressors
            For a model that has any, a frame of their columns with ``n`` rows.

        Returns
        -------
        pandas.DataFrame
            The data and, in ``true_variance``, the variance that each return was drawn with.
        """
        return self._simulation(self._check_params(params), n, seed, regressors)

    def _simulation(
        self, params: Mapping[str, float], n: int, seed: int | None, regressors: Any
    ) -> pd.DataFrame:
        n, needs = check_count("n", n), self.needs()
        check_size("The number of days", n, MOST_DAYS, bytes_each=100)
        weekdays = np.busday_offset(np.array("2000-01-03", "M8[D]"), np.arange(n))
        index, frame = (
            pd.DatetimeIndex(weekdays.astype("M8[us]"), name="date"),
            pd.DataFrame(regressors),
        )
        if len(frame) != n * bool(needs.regressors):
            wanted = ", ".join(x.column for x in needs.regressors)
            raise DataError(
                f"regressors must be a frame of {wanted} with {n} rows; it has {len(frame)}."
                if wanted
                else "This model has no regressors, so regressors= would have no effect."
            )
        days = Daily(index, regressor_columns(frame, frame.index, needs.regressors), needs)
        with np.errstate(over="ignore", invalid="ignore"):
            columns = self.generate(params, days, stream(resolve_seed(seed), "simulate"))
            columns = self.parts().mean.added_to(columns, params, days) | days.columns
        if not all(np.isfinite(values).all() for values in columns.values()):
            raise DataError("The simulation overflowed: with these parameters the model explodes.")
        return pd.DataFrame(columns, index=index)


@lru_cache(maxsize=1)
def _table_for(model: Model, data: Daily) -> ParameterTable:
    """A fit asks for its table several times in a row."""
    return model._table(Moments.of(data))


def default_name(model: object) -> str:
    """What a table calls a model that was given no name."""
    return repr(model).removesuffix("()")


def named(models: Any) -> dict[str, Model]:
    """Models by name. One model, or each of a list, is named by its ``repr``."""
    if isinstance(models, Mapping):
        by_name = dict(models)
    else:
        listed = list(models) if isinstance(models, list | tuple) else [models]
        by_name = {default_name(model): model for model in listed}
        if len(by_name) < len(listed):
            raise DataError("A model is listed twice; to run it twice, pass models by name.")
    usage = "models must map names to models, such as {'HAR': bv.HAR()}"
    if not by_name:
        raise DataError(f"{usage}; got none.")
    for name, model in by_name.items():
        if not isinstance(name, str):
            raise DataError(f"{usage}; the name {name!r} is not a string.")
        if not isinstance(model, Model):
            got = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
            raise DataError(f"{usage}; got {got}.")
    return by_name


def validated(model: Model, data: Any) -> Daily:
    """Clean data for a model, with the warnings that `Model.fit` gives."""
    return model._validated(data)


def check_data(model: Model, data: Daily) -> list[str]:
    """Refuse a sample that the model cannot be fitted to, and give the warnings that are due."""
    refuse_data(model, data)
    return sample_notes(data)


def refuse_data(model: Model, data: Daily) -> None:
    """The errors of `check_data` alone, for the windows of a sample that has been checked."""
    refuse_unusable(data)
    for regression in model.parts()[1:]:
        regression.check(data, model.fixed or ())
    model._refuse(data)


def method_named(model: Model, name: str) -> Method:
    """One of a model's methods, unless it cannot honour the model's options."""
    if refusal := model._refusal(name):
        raise DataError(refusal)
    check_choice(f"method for {model!r}", name, model.methods)
    method = model.estimators()[model.methods.index(name)]
    if model._chosen_priors() and not method.uses_priors:
        raise DataError(
            marked(f"`method={name!r}` uses no priors; drop `priors=`, or use another method.")
        )
    return method


def fastest_method(model: Model) -> str:
    """The cheapest method that honours the model's priors, which backtests use."""
    usable = [x for x in model.estimators() if x.uses_priors or not model._chosen_priors()]
    return min(usable, key=lambda method: method.cost).name


def settle(
    model: Model, method: str | None, options: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Check a method and the names of its options, and fill in the defaults of both."""
    method = model.methods[0] if method is None else method
    defaults = method_named(model, method).options
    for name in options:
        if name not in defaults:
            valid = f"its options are {', '.join(defaults)}" if defaults else "it has no options"
            raise DataError(marked(f"`method={method!r}`") + f" does not take {name}; {valid}.")
    given = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if value is not None
    }
    return method, defaults | given


@keeps_draws
def estimate(
    model: Model,
    data: Daily,
    method: str,
    run: Run,
    options: Mapping[str, Any],
    *,
    as_given: bool = False,
) -> Fit:
    """Fit data that is already validated, with options from `settle`. It never warns.

    Unless ``as_given``, a richer model takes the place of one that the data has outgrown.
    """
    if model.fixed and not model.table(data).free:
        filtered = evaluated(model.process.unfitted(model, data))
        return Fit(model.process(model, data, filtered, len(data)), method, run.seed, {})
    arguments, richer = dict(options), None if as_given else model._richer()
    if (start := arguments.get("start")) is not None:
        if isinstance(start, Fit) and start.model == richer:
            return estimate(start.model, data, method, run, options)
        if not isinstance(start, Fit) or start.method != method:
            raise DataError(f"start must be an earlier fit by method={method!r}.")
        if type(start.model) is not type(model) or [*start.model.table().free] != [
            *model.table().free
        ]:
            raise DataError(f"start is a fit of {start.model!r}, which has other parameters.")
        arguments["start"] = start.process.outcome
    outcome = method_named(model, method).run(model, data, run, **arguments)
    process = model.process(model, data, outcome, len(data))
    if richer is not None and method in richer.methods and model._outgrown(process):
        return estimate(richer, data, method, run, {**options, "start": None} if start else options)
    kept = {name: value for name, value in options.items() if value is not None and name != "cores"}
    if start is not None:
        kept["start"] = "an earlier fit"
    return Fit(process, method, run.seed, kept)


def persevere(
    model: Model,
    data: Daily,
    method: str,
    run: Run,
    options: Mapping[str, Any],
    given: Mapping[str, Any],
    *,
    as_given: bool = False,
) -> Fit:
    """`estimate`, and a longer run if the chains are doubtful and ``given`` sets no length."""
    fit = estimate(model, data, method, run, options, as_given=as_given)
    outcome, set_length = fit.process.outcome, any(given.get(x) for x in ("draws", "tune"))
    if set_length or not isinstance(outcome, Chains) or outcome.cut_short:
        return fit
    if not (outcome.problems() if outcome.shape[0] > 1 else outcome.screen()):
        return fit
    longer: dict[str, Any] = {"draws": 4 * outcome.shape[1], "tune": 4 * max(outcome.tune, 250)}
    if "target_accept" in options and not given.get("target_accept"):
        longer["target_accept"] = 0.95
    if "start" in options:
        longer["start"] = None
    fit = estimate(fit.model, data, method, run, {**options, **longer}, as_given=as_given)
    outcome = fit.process.outcome
    assert isinstance(outcome, Chains)
    if outcome.cut_short or not outcome.failed:
        return fit
    process = replace(fit.process, outcome=replace(outcome, gave_up=True))
    return Fit(process, method, fit.seed, fit.options)
