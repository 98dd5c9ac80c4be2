"""Put a compiled kernel, with its hand-derived gradient, into a PyTensor graph."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesvol.compiling.cache import digest, identity
from bayesvol.runtime import compat


class KernelOp(Op):
    """An Op made of a `kernel` whose arguments and results are floats and float vectors.

    ``like`` has one entry per result: the position of the argument that has the same shape, or
    None for a float. The kernel returns a tuple, or the result itself if there is one, and never
    an argument.

    ``pullback(*arguments, *results, *cotangents)`` is a kernel that returns, in the same way,
    the gradients of the first ``differentiable`` arguments.
    """

    __props__ = ("kernel", "like", "pullback_kernel", "differentiable")

    def __init__(
        self,
        kernel: Any,
        like: tuple[int | None, ...],
        pullback: Any = None,
        differentiable: int = 0,
    ) -> None:
        self.kernel, self.like = kernel, like
        self.pullback_kernel, self.differentiable = pullback, differentiable

    def __str__(self) -> str:
        return self.kernel.__name__

    def make_node(self, *arguments: Any) -> Apply:
        inputs = [pt.as_tensor(argument).astype("float64") for argument in arguments]
        outputs = [pt.dscalar() if i is None else inputs[i].type() for i in self.like]
        return Apply(self, inputs, outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Sequence[list]) -> None:
        results = self.kernel(*(np.array(x) if x.ndim else float(x) for x in inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = np.asarray(result)

    def infer_shape(self, *context: Any) -> list:
        shapes = context[-1]  # last on both stacks, which differ in what comes before
        return [() if i is None else shapes[i] for i in self.like]

    def _gradients(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        filled = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        count, gradients = self.differentiable, []
        if count:
            pullback = KernelOp(self.pullback_kernel, tuple(range(count)))
            gradients = pullback(*inputs, *outputs, *filled, return_list=True)
        return gradients + [grad_undefined(self, i, inputs[i]) for i in range(count, len(inputs))]


setattr(KernelOp, compat.gradient_method(), KernelOp._gradients)


def _to_numba(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, str | None]:
    """PyTensor's numba backend holds scalars as 0-d arrays, and kernels take floats."""
    names = [f"x{i}" for i in range(len(node.inputs))]
    arguments = [
        f"np.ascontiguousarray({name})" if variable.ndim else f"{name}.item()"
        for name, variable in zip(names, node.inputs, strict=True)
    ]
    results = [f"y{i}" for i in range(len(node.outputs))]
    source = (
        f"def {op}({', '.join(names)}):\n"
        f"    {', '.join(results)} = kernel({', '.join(arguments)})\n"
        f"    return {', '.join(f'np.asarray({name})' for name in results)}"
    )
    scope = {"__name__": __name__, "np": np, "kernel": op.kernel}
    function = compile_numba_function_src(source, str(op), scope)
    code = identity(*filter(None, (op.kernel, op.pullback_kernel)))
    return numba_njit(function), code and digest(code, source)


# Without these internals PyTensor calls `perform`, which is slower and gives the same values.
with contextlib.suppress(ImportError):
    from pytensor.link.numba.cache import compile_numba_function_src
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    register_funcify_and_cache_key(KernelOp)(_to_numba)
