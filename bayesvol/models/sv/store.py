"""Where a compiled chain puts its draws."""

from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel
from bayesvol.inference.chains import Trace
from bayesvol.models.sv.posterior import Posterior
from bayesvol.models.sv.terms import RHO


class Store(NamedTuple):
    values: Array
    """(draw, place)."""
    last_h: Array
    last_eps: Array
    paths: Array
    path_step: int

    @classmethod
    def empty(cls, draws: int, places: int, days: int, path_step: int) -> "Store":
        values, paths = np.empty((draws, places)), np.empty((-(-draws // path_step), days))
        return cls(values, np.empty(draws), np.empty(draws), paths, path_step)

    def first(self, draws: int) -> "Store":
        """Views of the draws that were made, which are fewer than planned after Ctrl-C."""
        rows, paths = slice(draws), self.paths[: -(-draws // self.path_step)]
        by_draw = {name: getattr(self, name)[rows] for name in self._fields[:-2]}
        return self._replace(**by_draw, paths=paths)

    def trace(self, posterior: Posterior, **others: dict[str, Array]) -> Trace:
        """Of the free parameters."""
        state = {"last_h": self.last_h}
        if posterior.table.values[RHO] != 0:
            state["last_eps"] = self.last_eps
        return Trace(posterior.params(self.values.T), state, {"h": self.paths}, **others)


@kernel
def keep(store: Store, draw: int, values: Array, h: Array, last_eps: float, shift: float) -> None:
    """``h`` lies ``shift`` above the model's own."""
    for i in range(len(values)):
        store.values[draw, i] = values[i]
    store.last_h[draw], store.last_eps[draw] = h[-1] - shift, last_eps
    if draw % store.path_step == 0:
        path = store.paths[draw // store.path_step]
        for t in range(len(h)):
            path[t] = h[t] - shift
