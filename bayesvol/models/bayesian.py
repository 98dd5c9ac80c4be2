"""What every model with priors shares: their overrides, and the PyMC graph."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from bayesvol.data.daily import Daily
from bayesvol.errors import DataError, check_choice, check_number
from bayesvol.inference.chains import Plan, Run
from bayesvol.models.base import Model
from bayesvol.models.methods import Method
from bayesvol.parts.options import FrozenMapping, option
from bayesvol.priors import Prior
from bayesvol.results.outcome import Chains
from bayesvol.runtime import compat

if TYPE_CHECKING:
    import pymc as pm

    from bayesvol.inference.graph import Graph


@dataclass(frozen=True, kw_only=True, repr=False)
class BayesianModel(Model):
    """A model with a prior on each parameter, and a PyMC graph.

    Parameters
    ----------
    priors
        Priors that replace the defaults, by key, or the name of one of `presets`.
    fixed
        Values for the parameters that are not to be estimated, by name.

    Attributes
    ----------
    presets
        Named sets of priors.
    """

    priors: str | Mapping[str, Prior] | None = option(None, "The priors that replace the defaults.")

    presets: ClassVar[Mapping[str, Mapping[str, Prior]]] = {}

    def __post_init__(self) -> None:
        if isinstance(self.priors, str) and self.presets:
            check_choice("A preset of `priors=`", self.priors, self.presets)
        given = self.priors
        if not (isinstance(given, str) and self.presets):
            object.__setattr__(self, "priors", None)
        super().__post_init__()
        keyed = {p.prior_key: p for p in self.table().free.values()}
        if isinstance(given, Mapping):
            for key, prior in given.items():
                check_choice("A key of `priors` for this model", key, keyed)
                keyed[key].check_prior(prior)
            ordered = FrozenMapping({key: given[key] for key in keyed if key in given})
            object.__setattr__(self, "priors", ordered or None)
        elif given is not self.priors:
            kinds = "".join(f", {name!r}" for name in self.presets)
            raise DataError(
                f"priors must be None{kinds} or a mapping from any of {', '.join(keyed)} to "
                f"priors; got {given!r}."
            )

    @abstractmethod
    def declare_graph(self, graph: "Graph", data: Daily) -> None:
        """Add the likelihood and any latent variables to the open PyMC model.

        Start from ``graph.parameters()``. Pass the data's values through `Graph.data`, so that the
        compiled model can be used again for other days.
        """

    def estimators(self) -> Sequence[Method]:
        """The methods that can fit the model with these options, the default first."""
        return (NUTS,)

    def _chosen_priors(self) -> Mapping[str, Prior]:
        return self.presets[self.priors] if isinstance(self.priors, str) else self.priors or {}

    def _graph(self, data: Daily, *, for_users: bool = False) -> "Graph":
        compat.prepare_pymc()
        from bayesvol.inference.graph import Graph

        graph = Graph(data.index, self.table(data), for_users=for_users)
        with graph.model:
            self.declare_graph(graph, data)
        return graph

    def priors_for(self, data: Any) -> dict[str, Prior]:
        """The priors that a fit of some data uses. Some defaults are centred on the data.

        Parameters
        ----------
        data
            As for `fit`.

        Returns
        -------
        dict
            Each prior, by its key in ``priors=``.
        """
        return dict(self.table(self._validated(data)).priors)

    def to_pymc(self, data: Any) -> "pm.Model":
        """The generative PyMC model that NUTS samples.

        Parameters
        ----------
        data
            As for `fit`.

        Returns
        -------
        pymc.Model
            With dated dimensions, and a named variable for each free parameter.
        """
        compat.quiet_python_draws()
        return self._graph(self._validated(data), for_users=True).model


def _nuts(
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
    from bayesvol.inference.nuts import sample

    plan, free = Plan(len(data), draws, tune, chains, cores, paths), tuple(model.table(data).free)
    target_accept = check_number("target_accept", target_accept, above=0, below=1)
    return sample(lambda: model._graph(data), (model, free), free, plan, run, target_accept)


NUTS = Method("nuts", _nuts, cost=1_000, uses_priors=True)
"""Samples the PyMC graph of a `BayesianModel`."""
