"""What a method of estimation is."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayesvol.results.outcome import Outcome


@dataclass(frozen=True)
class Method:
    """A way to estimate a model.

    Parameters
    ----------
    name
        What `Model.fit` takes as ``method``.
    run
        ``run(model, data, run, *, its options, with defaults)`` gives `Chains` or an `Optimum` of
        the free parameters. It never warns: what is doubtful goes in its result.
    cost
        Its time relative to the model's other methods. A backtest takes the cheapest, so infinity
        keeps a rough method out of it.
    uses_priors
        Whether it honours the model's priors.
    """

    name: str
    run: Callable[..., Outcome]
    cost: float = 1.0
    uses_priors: bool = False

    @cached_property
    def options(self) -> dict[str, Any]:
        """Its options, with their defaults."""
        arguments = inspect.signature(self.run).parameters.values()
        return {x.name: x.default for x in arguments if x.kind is x.KEYWORD_ONLY}

    @property
    def samples(self) -> bool:
        """Whether it gives posterior draws."""
        return "draws" in self.options

    @property
    def warm(self) -> bool:
        """Whether it can go on from an earlier outcome, which it takes as ``start``."""
        return "start" in self.options
