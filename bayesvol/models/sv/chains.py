"""Where a compiled chain puts its draws."""

from typing import NamedTuple, Self

import numpy as np

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.inference.chains import Trace
from bayesvol.models.sv.arrays import ModelArrays
from bayesvol.models.sv.equations import RHO, RHO_2

PATHS = ("h", "fast")


class DrawStore(NamedTuple):
    """Every draw keeps what a forecast needs, and every ``path_step``-th the whole path."""

    values: Array
    """(draw, place)."""
    last: Array
    """(draw, factor): on the last day, h and any fast factor."""
    last_eps: Array
    paths: Array
    """(kept draw, factor, day)."""
    path_step: int

    @classmethod
    def empty(cls, draws: int, places: int, days: int, path_step: int, factors: int = 1) -> Self:
        values, last = np.empty((draws, places)), np.empty((draws, factors))
        paths = np.empty((-(-draws // path_step), factors, days))
        return cls(values, last, np.empty(draws), paths, path_step)

    def first(self, draws: int) -> Self:
        """Views of the draws that were made, which are fewer than planned after Ctrl-C."""
        rows, paths = slice(draws), self.paths[: -(-draws // self.path_step)]
        by_draw = {name: getattr(self, name)[rows] for name in self._fields[:-2]}
        return self._replace(**by_draw, paths=paths)

    def trace(self, arrays: ModelArrays, **others: dict[str, Array]) -> Trace:
        """The draws by name, as `run_chains` takes them."""
        names = PATHS[: arrays.table.factors]
        state = {f"last_{name}": self.last[:, k] for k, name in enumerate(names)}
        if arrays.table.values[[RHO, RHO_2]].any():
            state["last_eps"] = self.last_eps
        paths = {name: self.paths[:, k] for k, name in enumerate(names)}
        return Trace(arrays.params(self.values.T), state, paths, **others)


@kernel
def keep(
    store: DrawStore, draw: int, values: Array, path: Array, last_eps: float, shift: float
) -> None:
    """Store a draw. ``path`` is the model's h plus ``shift``, and then any fast factor."""
    _, factors, days = store.paths.shape
    for i in range(len(values)):
        store.values[draw, i] = values[i]
    store.last_eps[draw] = last_eps
    for k in range(factors):
        store.last[draw, k] = path[(k + 1) * days - 1] - shift
        for t in range(0 if draw % store.path_step else days):
            store.paths[draw // store.path_step, k, t] = path[k * days + t] - shift
        shift = 0.0
