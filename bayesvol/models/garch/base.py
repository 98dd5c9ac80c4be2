"""What the five models share: their methods, and the hooks that those methods call."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.inference.slots import DEGREES_OF_FREEDOM, NU_PRIOR, Slot
from bayesvol.models.base import NU, Method, Range
from bayesvol.models.bayesian import BayesianModel, nuts
from bayesvol.models.garch.estimation import qml
from bayesvol.models.garch.moments import Moments
from bayesvol.priors import Prior
from bayesvol.results.law import draw_mixing
from bayesvol.results.outcome import Optimum

Values = Mapping[str, Any]
"""By name: numbers, arrays or tensors. So a function of them may use only arithmetic."""

MOST_PERSISTENCE = 0.9999


class Parameter(NamedTuple):
    """One parameter's open range, and the closed range of its coordinate in ``qml``."""

    range: Range
    search: Range


@dataclass(frozen=True, kw_only=True, repr=False)
class GarchModel(BayesianModel):
    """A model is a map from its parameters to the coefficients of a recursion."""

    errors: str = "normal"

    _recursion: ClassVar[ModuleType]
    """Has ``filter_days``, whose first two results are h and eps, and ``filter_pullback``."""

    @abstractmethod
    def _own_parameters(self) -> dict[str, Parameter]:
        """All but ``nu``."""

    @abstractmethod
    def _own_priors(self, moments: Moments) -> dict[str, tuple[Slot, Prior]]:
        """Each key of ``priors`` but ``nu``, with its default."""

    @abstractmethod
    def _coefficients(self, params: Values, moments: Moments) -> Any:
        """The recursion's ``Coefficients``."""

    @abstractmethod
    def _from_search(self, point: Values, moments: Moments) -> Values:
        """The parameters that differ from their coordinates, which are free of units."""

    @abstractmethod
    def _starts(self, moments: Moments) -> list[dict[str, float]]:
        """Coordinates to search from. The likelihood is finite at the last, for any data."""

    def _ceiling(self) -> dict[str, float]:
        """Weights on the coordinates, whose sum ``qml`` keeps at or below one."""
        return {}

    def _doubts(self, optimum: Optimum) -> list[str]:
        """What is wrong with a maximum that lies where the model stops making sense."""
        if "nu" in optimum.at_bound and optimum.params["nu"] < 3:
            return [
                "nu ran down to 2, where returns have no variance, so the level of the fitted "
                "variance is arbitrary. Check for zero or extreme returns, or use method='nuts'."
            ]
        return []

    def _measures(self, data: Daily) -> Array:
        """The recursion's x, which is NaN on a day without a measure."""
        return data.measure if data.needs.measure else np.full(len(data), np.nan)

    def _parameters(self) -> dict[str, Parameter]:
        # The search is on 1 / nu, in which the likelihood is far nearer to a parabola.
        tails = {"nu": Parameter(NU, (1 / 1000, 1 / 2.05))} if self.errors == "t" else {}
        return self._own_parameters() | tails

    def _all_priors(self, moments: Moments) -> dict[str, tuple[Slot, Prior]]:
        tails = {"nu": (DEGREES_OF_FREEDOM, NU_PRIOR)} if self.errors == "t" else {}
        return {**self._own_priors(moments), **tails}

    def _ranges(self) -> dict[str, Range]:
        return {name: parameter.range for name, parameter in self._parameters().items()}

    def _slots(self) -> dict[str, Slot]:
        return {key: slot for key, (slot, _) in self._all_priors(Moments()).items()}

    def _default_priors(self, data: Daily) -> dict[str, Prior]:
        return {key: prior for key, (_, prior) in self._all_priors(Moments.of(data)).items()}

    def _methods(self) -> dict[str, Method]:
        return {"nuts": nuts, "qml": qml}

    def _fastest_method(self) -> str:
        return "qml"


def draw_shocks(nu: Array | float | None, size: int, rng: np.random.Generator) -> Array:
    """Normal or t, with unit variance."""
    return np.sqrt(draw_mixing(nu, size, rng)) * rng.standard_normal(size)
