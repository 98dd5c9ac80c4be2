"""Compile a `Graph` to one C function that gives its log density and gradient.

nutpie's own ``compile_pymc_model`` builds four functions, fixes the length of the data, and
caches none of its entry points. This builds one, for data of any length, cached on disk.
"""

import ctypes
from collections.abc import Mapping, Sequence

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import FunctionGraph, clone_replace, rewrite_graph
from pytensor.graph.traversal import graph_inputs

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.inference.graph import Graph, Tensor
from bayesvol.inference.machine_code import compiled
from bayesvol.inference.variables import free_sizes, recorded_variables

_DOUBLES = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES)
"""nutpie's: (dimension, point, gradient, log density, user data) to a status.

A status above 0 rejects the point. One of -k ends the run: the k-th recorded variable has another
length than the room for it.
"""

_SOURCE = """
def density(size, point_pointer, gradient_pointer, logp_pointer, memory_pointer):
    point, gradient = carray(point_pointer, size), carray(gradient_pointer, size)
    memory = carray(memory_pointer, int(memory_pointer[0]))
    edge = memory[1 : {edges} + 1].astype(np.int64)
    arguments = ({arguments},)  # inside a try, numba cannot compile a call with over 30
    try:
        results = graph(*arguments)
    except Exception:
        return 1
    logp_pointer[0] = results[0].item()
{stores}
    finite = np.isfinite(logp_pointer[0])
    for value in gradient:
        finite &= np.isfinite(value)
    return 0 if finite else 2
"""


@kernel
def _store(target: Array, values: Array) -> None:
    """``target[:] = values``, which numba would take seconds to compile."""
    for i, value in enumerate(values.flat):
        target[i] = value


def _shared(graph: Graph) -> dict[str, Tensor]:
    """All that the next fit may replace: the data, and the lengths of the dimensions."""
    lengths = {f"length of {name}": size for name, size in graph.model.dim_lengths.items()}
    return {variable.name: variable for variable in graph.model.data_vars} | lengths


def _sheared(graph: Graph) -> dict[Tensor, Tensor]:
    """The replacements that apply `Graph.shears`."""
    values = {free.name: value for free, value in graph.model.rvs_to_values.items()}
    return {
        values[name]: values[name] + slope * (values[other] - origin)
        for name, (other, origin, slope) in graph.shears.items()
    }


class Density:
    """The compiled function. Its user data is one float vector, made by `memory`:

    its own length, the edges of the slices that follow, the data, and room for the recorded
    variables, which every evaluation fills in. The point and gradient have edges of their own.
    """

    def __init__(self, graph: Graph, parameters: Sequence[str]) -> None:
        model = graph.model
        self._parameters = parameters
        values = [model.rvs_to_values[variable] for variable in model.free_RVs]
        recorded = model.replace_rvs_by_values(list(recorded_variables(graph, parameters).values()))
        # A parameter out of range gives NaN, which rejects the step as well as a check would.
        rewrites = ("local_remove_check_parameter", "canonicalize", "stabilize")
        logp, *recorded = rewrite_graph(
            clone_replace([model.logp(), *recorded], _sheared(graph)), include=rewrites
        )
        used = set(graph_inputs([logp, *recorded]))
        shared = {name: variable for name, variable in _shared(graph).items() if variable in used}
        self._data_names = list(shared)
        plain = {variable: variable.type() for variable in shared.values()}
        inputs = [*values, *plain.values()]
        logp, *recorded = clone_replace([logp, *recorded], plain)

        source = _source(inputs, len(values), recorded)
        self._function = compiled(
            source,
            _SIGNATURE,
            {"np": np, "carray": numba.carray, "store": _store},
            FunctionGraph(inputs, [logp, *recorded], clone=True),
            lambda: FunctionGraph(inputs, [logp, *pt.grad(logp, values), *recorded], clone=True),
        )
        self.address: int = self._function.address
        self._call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(
            self.address
        )

    def memory(self, graph: Graph) -> tuple[Array, Mapping[str, Array]]:
        """User data for one chain on ``graph``, and views of its recorded variables."""
        shared, days = _shared(graph), len(graph.model.coords["date"])
        data = [np.ravel(shared[name].get_value()) for name in self._data_names]
        recorded = recorded_variables(graph, self._parameters)
        room = [np.zeros(days if variable.ndim else 1) for variable in recorded.values()]
        point_edges = np.cumsum([0, *free_sizes(graph).values()])
        header = 1 + len(point_edges) + len(data) + len(room) + 1
        edges = np.cumsum([header, *map(len, data + room)])
        memory = np.concatenate([edges[-1:], point_edges, edges, *data, *room], dtype=float)
        views = np.split(memory, edges[len(data) : -1])[1:]
        return memory, dict(zip(recorded, views, strict=True))

    def __call__(self, point: int, gradient: Array, logp: Array, memory: Array) -> int:
        """Evaluate at the vector whose address is ``point``."""
        addresses = (array.ctypes.data for array in (gradient, logp, memory))
        return self._call(len(gradient), point, *addresses)


def _source(inputs: list[Tensor], free: int, recorded: list[Tensor]) -> str:
    """Fill in `_SOURCE`. The first ``free`` inputs are cut from the point, the rest from memory."""

    def part(vector: str, edge: int) -> str:
        return f"{vector}[edge[{edge}] : edge[{edge + 1}]]"

    def argument(text: str, variable: Tensor) -> str:
        text += "" if variable.dtype == "float64" else f".astype(np.{variable.dtype})"
        return text if variable.ndim else f"{text}.reshape(())"

    # The memory's edges follow the point's, of which there is one more than free variables.
    slices = [part("point", i) if i < free else part("memory", i + 1) for i in range(len(inputs))]
    targets = [part("gradient", i) for i in range(free)]
    targets += [part("memory", len(inputs) + 1 + i) for i in range(len(recorded))]
    stores = [  # numba's ``flat`` can be empty for an array without dimensions
        f"store({target}, results[{i}])" if variable.ndim else f"{target}[0] = results[{i}].item()"
        for i, (target, variable) in enumerate(
            zip(targets, inputs[:free] + recorded, strict=True), 1
        )
    ]
    checks = [
        f"if results[{free + k}].size != len({targets[free + k - 1]}): return {-k}"
        for k, variable in enumerate(recorded, 1)
        if variable.ndim
    ]
    return _SOURCE.format(
        edges=len(inputs) + len(recorded) + 2,
        arguments=", ".join(map(argument, slices, inputs)),
        stores="\n".join(f"    {line}" for line in checks + stores),
    )
