"""The options of a joint model, which its fit holds too."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import pandas as pd

from bayesvol.errors import check_choice, must
from bayesvol.models.base import Model
from bayesvol.multivariate import estimation
from bayesvol.parts.options import FrozenMapping, option
from bayesvol.parts.table import ParameterTable


@dataclass(frozen=True, kw_only=True, repr=False)
class Specification:
    """`Multivariate` without its `fit`."""

    margins: Model | Mapping[str, Model] | None = field(
        default=None, kw_only=False, metadata={"meaning": "Each asset's own model."}
    )
    correlation: str = option("components", "How the correlation moves.")
    shared_news: bool = option(True, "Whether related assets share news of their volatility.")
    fixed: Mapping[str, float] | None = option(None, "Parameters that are held, not estimated.")

    def __post_init__(self) -> None:
        check_choice("correlation", self.correlation, estimation.CORRELATIONS)
        check_choice("shared_news", self.shared_news, (True, False))
        by_name = isinstance(self.margins, Mapping)
        for model in self.margins.values() if isinstance(self.margins, Mapping) else [self.margins]:
            if not isinstance(model, Model) and (by_name or model is not None):
                rule = "be a model such as bv.GARCH(), or map assets to models"
                raise must("margins", f"{rule}; got {model!r:.80}.")
        if isinstance(self.margins, Mapping):
            named = {str(name): model for name, model in self.margins.items()}
            object.__setattr__(self, "margins", FrozenMapping(named))
        if not isinstance(self.fixed, Mapping | pd.Series | None):
            raise must("fixed", f"map names of parameters to numbers; got {self.fixed!r}.")
        object.__setattr__(self, "fixed", FrozenMapping(self._table().fixed) or None)

    def __repr__(self) -> str:
        given = {f.name: x for f in fields(self) if (x := getattr(self, f.name)) != f.default}
        return f"Multivariate({', '.join(f'{name}={x!r}' for name, x in given.items())})"

    def _table(self) -> ParameterTable:
        fixed = {} if self.fixed is None else dict(self.fixed)
        return estimation.parameter_table(self.correlation, self.shared_news, fixed)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the joint parameters, fixed ones included."""
        return self._table().names

    @property
    def methods(self) -> tuple[str, ...]:
        """What `fit` takes as ``method``; the first is the default."""
        return tuple(estimation.METHODS)
