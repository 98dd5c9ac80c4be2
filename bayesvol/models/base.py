"""What every model shares: `fit`, `simulate`, and the hooks that a family fills in."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily, Needs, clean
from bayesvol.data.sample import check_sample
from bayesvol.errors import (
    ConvergenceWarning,
    DataError,
    check_choice,
    check_count,
    check_number,
    warn,
)
from bayesvol.inference.chains import Run
from bayesvol.limits import MOST_DAYS, check_size
from bayesvol.results.fit import Fit
from bayesvol.results.outcome import Outcome
from bayesvol.results.process import Process
from bayesvol.results.seeds import resolve_seed, stream

Method = Callable[..., Outcome]
"""``method(model, data: Daily, run: Run, *, its options, with defaults)``.

It never warns: doubts go in the outcome. An option ``start`` receives an earlier `Outcome`.
"""
Range = tuple[float, float]
ANY: Range = (-np.inf, np.inf)
POSITIVE: Range = (0.0, np.inf)
UNIT: Range = (-1.0, 1.0)
NU: Range = (2.0, np.inf)

FAMILIES: dict[str, type["Model"]] = {}
"""Every imported subclass of `Model`, by name."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """An immutable description of a model. It holds no data."""

    _process: ClassVar[type[Process]]

    def __init_subclass__(cls) -> None:
        FAMILIES[cls.__name__] = cls

    def __post_init__(self) -> None:
        """Check the options that several families have; a subclass adds its own."""
        check_choice("errors", getattr(self, "errors", "t"), ("normal", "t"))
        measure = getattr(self, "measure", None)
        if not isinstance(measure, str | None) or measure == "returns":
            raise DataError("measure must be the name of a realized measure's column in the data.")

    def __repr__(self) -> str:
        values = {field: getattr(self, field.name) for field in fields(self)}
        shown = [f"{f.name}={value!r}" for f, value in values.items() if value != f.default]
        return f"{type(self).__name__}({', '.join(shown)})"

    @abstractmethod
    def _ranges(self) -> dict[str, Range]:
        """Each parameter, in the order of the summary, with its open range."""

    @abstractmethod
    def _needs(self) -> Needs:
        """The columns that the model reads."""

    @abstractmethod
    def _methods(self) -> dict[str, Method]:
        """The methods that can fit the model with these options, the default first."""

    @abstractmethod
    def _simulate(
        self, params: dict[str, float], n: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        """The columns of ``n`` simulated days; ``true_variance`` is the variance of the return."""

    def _fastest_method(self) -> str:
        """The quickest sound method, which backtests use."""
        return self.methods[0]

    def _check_method(self, method: str) -> None:
        """Refuse a method that cannot honour this model's options."""
        check_choice(f"method for {self!r}", method, self.methods)

    def _notes(self, data: Daily) -> list[str]:
        """Warnings about data that is valid but does not suit this model."""
        return []

    def _check_params(self, params: Mapping[str, float] | pd.Series) -> dict[str, float]:
        """Parameters that a user gave, as floats in the model's order."""
        ranges = self._ranges()
        if not isinstance(params, Mapping | pd.Series) or set(params.keys()) != set(ranges):
            got = list(params.keys()) if hasattr(params, "keys") else params
            raise DataError(f"params must map exactly {', '.join(ranges)} to numbers; got {got!r}.")
        return {
            name: check_number(name, params[name], above=lower, below=upper)
            for name, (lower, upper) in ranges.items()
        }

    def _validated(self, data: Any) -> Daily:
        daily, notes = clean(data, self._needs())
        for note in notes + check_sample(daily) + self._notes(daily):
            warn(note)
        return daily

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(self._ranges())

    @property
    def methods(self) -> tuple[str, ...]:
        """What `fit` takes as ``method``; the first is the default."""
        return tuple(self._methods())

    def fit(
        self,
        data: Any,
        method: str | None = None,
        *,
        seed: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Fit:
        """Estimate the model, and warn if the result cannot be trusted.

        Parameters
        ----------
        data
            A DataFrame by date with ``returns`` and any realized measures, or one Series or array.
        method
            One of `methods`; the first by default.
        seed
            The same seed gives the same draws, for any ``cores``. `Fit.seed` holds the one used.
        progress
            Whether to show a progress bar; by default, in a terminal or a notebook.
        **options
            Samplers take ``draws`` and ``tune`` (each per chain), ``chains`` and ``cores``, and
            NUTS takes ``target_accept``. The model's own docstring lists the rest. An option that
            the method does not have is refused.
        """
        method, options = settle(self, method, options)
        check_choice("progress", progress, (None, True, False))
        run = Run(f"{type(self).__name__} by {method}", resolve_seed(seed), progress)
        fit = estimate(self, self._validated(data), method, run, options)
        if problems := fit.problems:
            warn(f"{run.title}: {' '.join(problems)}", ConvergenceWarning)
        return fit

    def simulate(
        self, params: Mapping[str, float] | pd.Series, n: int, *, seed: int | None = None
    ) -> pd.DataFrame:
        """Simulate ``n`` weekdays that `fit` takes as they are.

        Beside the data, ``true_variance`` holds the variance that each day's return was drawn with.
        """
        checked, n = self._check_params(params), check_count("n", n)
        check_size("The number of days", n, MOST_DAYS, bytes_each=100)
        with np.errstate(over="ignore", invalid="ignore"):
            columns = self._simulate(checked, n, stream(resolve_seed(seed), "simulate"))
        if not all(np.isfinite(values).all() for values in columns.values()):
            raise DataError("The simulation overflowed: with these parameters the model explodes.")
        days = np.busday_offset(np.array("2000-01-03", "M8[D]"), np.arange(n)).astype(
            "datetime64[us]"
        )
        return pd.DataFrame(columns, index=pd.DatetimeIndex(days, name="date"))


def settle(
    model: Model, method: str | None, options: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Check a method and the names of its options, and fill in the defaults of both."""
    method = model.methods[0] if method is None else method
    model._check_method(method)
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(model._methods()[method]).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    for name in options:
        if name not in defaults:
            valid = f"its options are {', '.join(defaults)}" if defaults else "it has no options"
            raise DataError(f"method={method!r} does not take {name}; {valid}.")
    given = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if value is not None
    }
    return method, defaults | given


def estimate(model: Model, data: Daily, method: str, run: Run, options: Mapping[str, Any]) -> Fit:
    """Fit data that is already validated, with options from `settle`. It never warns."""
    arguments = dict(options)
    if (start := arguments.get("start")) is not None:
        if not isinstance(start, Fit) or start.method != method:
            raise DataError(f"start must be an earlier fit by method={method!r}.")
        if type(start.model) is not type(model) or start.model.parameters != model.parameters:
            raise DataError(f"start is a fit of {start.model!r}, which has other parameters.")
        arguments["start"] = start._process.outcome
    outcome = model._methods()[method](model, data, run, **arguments)
    kept = {name: value for name, value in options.items() if value is not None and name != "cores"}
    if start is not None:
        kept["start"] = "an earlier fit"
    return Fit(model._process(model, data, outcome, len(data)), method, run.seed, kept)
