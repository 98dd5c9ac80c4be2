"""What every model with priors shares: their overrides, `to_pymc`, and NUTS."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesvol import _compat
from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.errors import DataError, check_choice, check_number
from bayesvol.inference.chains import Plan, Run
from bayesvol.inference.slots import Overrides, Slot, draw_prior
from bayesvol.models.base import Model
from bayesvol.priors import Prior
from bayesvol.results.outcome import Chains

if TYPE_CHECKING:
    import pymc as pm

    from bayesvol.inference.graph import Graph

_POINT_METHODS = ("qml", "gmm")


@dataclass(frozen=True, kw_only=True, repr=False)
class BayesianModel(Model):
    """A model with priors and a PyMC graph."""

    priors: str | Mapping[str, Prior] | None = None

    _presets: ClassVar[Mapping[str, Mapping[str, Prior]]] = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.priors, Mapping):
            object.__setattr__(self, "priors", Overrides(self.priors, self._slots()) or None)
        elif isinstance(self.priors, str) and self._presets:
            check_choice("A preset of priors", self.priors, self._presets)
        elif self.priors is not None:
            kinds = "".join(f", {name!r}" for name in self._presets)
            raise DataError(
                f"priors must be None{kinds} or a mapping from any of "
                f"{', '.join(self._slots())} to priors; got {self.priors!r}."
            )

    @abstractmethod
    def _slots(self) -> dict[str, Slot]:
        """The keys that ``priors`` takes with these options."""

    @abstractmethod
    def _default_priors(self, data: Daily) -> dict[str, Prior]:
        """A prior for every slot, in the units of the data."""

    @abstractmethod
    def _declare(self, graph: "Graph", data: Daily) -> None:
        """Declare the variables of the open PyMC model; import PyMC only in here."""

    def _priors(self, data: Daily) -> dict[str, Prior]:
        chosen = self._presets[self.priors] if isinstance(self.priors, str) else self.priors
        priors = {**self._default_priors(data), **(chosen or {})}
        return {key: priors[key] for key in self._slots()}

    def _draw_priors(self, data: Daily, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Prior draws by parameter. Override it if a slot is not a parameter or its square."""
        slots, draws = self._slots(), {}
        for key, prior in self._priors(data).items():
            name, values = key.removesuffix("_squared"), draw_prior(prior, slots[key], size, rng)
            draws[name] = values if name == key else np.sqrt(values)
        return draws

    def _graph(self, data: Daily, *, for_users: bool = False) -> "Graph":
        _compat.arviz()
        from bayesvol.inference.graph import Graph

        graph = Graph(data.index, self._priors(data), self._slots(), for_users=for_users)
        with graph.model:
            self._declare(graph, data)
        return graph

    def _check_method(self, method: str) -> None:
        super()._check_method(method)
        if method in _POINT_METHODS and self.priors is not None:
            raise DataError(f"method={method!r} uses no priors; drop priors=, or use a sampler.")

    def priors_for(self, data: Any) -> dict[str, Prior]:
        """The priors that a fit of ``data`` uses. Some defaults are centred on the data."""
        return self._priors(self._validated(data))

    def to_pymc(self, data: Any) -> "pm.Model":
        """The generative PyMC model that NUTS samples, with dated dimensions."""
        _compat.quiet_python_draws()
        return self._graph(self._validated(data), for_users=True).model


def nuts(
    model: BayesianModel,
    data: Daily,
    run: Run,
    *,
    draws: int = 1_000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.85,
    paths: int | None = None,
) -> Chains:
    """The `Method` that samples a model's PyMC graph. ``functools.partial`` changes a default."""
    from bayesvol.inference.nuts import sample

    plan = Plan(len(data), draws, tune, chains, cores, paths)
    target_accept = check_number("target_accept", target_accept, above=0, below=1)
    return sample(lambda: model._graph(data), model, model.parameters, plan, run, target_accept)
