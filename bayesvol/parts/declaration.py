"""What a model declares: its parameters, its parts, its data, and how it is simulated."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Protocol

import numpy as np
import pandas as pd

from bayesvol.compiling.kernel import Array
from bayesvol.data.daily import Daily, Needs
from bayesvol.errors import DataError, check_choice
from bayesvol.parts.moments import Moments
from bayesvol.parts.options import FrozenMapping, option
from bayesvol.parts.parameters import Parameter
from bayesvol.parts.parts import Parts
from bayesvol.parts.table import ParameterTable
from bayesvol.priors import Prior


class Estimator(Protocol):
    """As much of a `Method` as a fit's results need."""

    @property
    def name(self) -> str: ...
    @property
    def uses_priors(self) -> bool: ...


@dataclass(frozen=True, kw_only=True, repr=False)
class Declaration(ABC):
    """The half of a `Model` that a fitted process reads. It runs no estimation."""

    fixed: Mapping[str, float] | None = option(None, "Parameters that are held, not estimated.")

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

    @abstractmethod
    def estimators(self) -> Sequence[Estimator]:
        """The methods that can fit the model with these options, the default first."""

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

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, fixed ones included."""
        return self.table().names


@lru_cache(maxsize=1)
def _table_for(model: Declaration, data: Daily) -> ParameterTable:
    """A fit asks for its table several times in a row."""
    return model._table(Moments.of(data))
