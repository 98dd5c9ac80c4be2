"""Where a compiled chain puts its draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel
from bayesvol.inference.chains import Trace
from bayesvol.models.sv.terms import Params


class Store(NamedTuple):
    params: Array
    """(draw, field of `Params`)."""
    last_h: Array
    last_eps: Array
    paths: Array
    path_step: int

    @classmethod
    def empty(cls, draws: int, days: int, path_step: int) -> "Store":
        params, paths = np.empty((draws, len(Params._fields))), -(-draws // path_step)
        return cls(params, np.empty(draws), np.empty(draws), np.empty((paths, days)), path_step)

    def first(self, draws: int) -> "Store":
        """Views of the draws that were made, which are fewer than planned after Ctrl-C."""
        rows, paths = slice(draws), self.paths[: -(-draws // self.path_step)]
        by_draw = {name: getattr(self, name)[rows] for name in self._fields[:-2]}
        return self._replace(**by_draw, paths=paths)

    def trace(self, names: Sequence[str], **others: dict[str, Array]) -> Trace:
        """Of the parameters that the model has."""
        columns = dict(zip(Params._fields, self.params.T, strict=True))
        state = {"last_h": self.last_h} | ({"last_eps": self.last_eps} if "rho" in names else {})
        return Trace({name: columns[name] for name in names}, state, {"h": self.paths}, **others)


@kernel
def keep(store: Store, draw: int, p: Params, y: Array, h: Array) -> None:
    """``y`` is the return over sqrt(lam)."""
    for field in range(len(p)):
        store.params[draw, field] = p[field]
    store.last_h[draw], store.last_eps[draw] = h[-1], y[-1] * np.exp(-h[-1] / 2)
    if draw % store.path_step == 0:
        path = store.paths[draw // store.path_step]
        for t in range(len(h)):
            path[t] = h[t]
