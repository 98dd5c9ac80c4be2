"""Sample a `Graph` with nutpie's NUTS, one chain per thread, keeping only what users read."""

import contextlib
import ctypes
import dataclasses
import threading
from collections.abc import Callable, Hashable, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesvol._kernel import Array
from bayesvol.errors import DataError, check_count
from bayesvol.inference.chains import Chain, Plan, Run, Trace, run_chains
from bayesvol.limits import MOST_NUTS_VALUES, check_size
from bayesvol.results.outcome import Chains

if TYPE_CHECKING:
    from bayesvol.inference.density import Density
    from bayesvol.inference.graph import Graph

_compiled: dict[Hashable, "Density"] = {}
_building = threading.Lock()
"""PyTensor keeps global state while it builds and rewrites graphs."""

_ON_DRAW = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * 2, *[ctypes.c_void_p] * 3)
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "step_size": "step_size",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "acceptance_rate": "mean_tree_accept",
}
"""ArviZ's name for each of nutpie's statistics."""


def sample(
    build: Callable[[], "Graph"],
    description: Hashable,
    parameters: Sequence[str],
    plan: Plan,
    run: Run,
    target_accept: float,
) -> Chains:
    """Sample the graph that ``build`` gives. Equal descriptions share one compiled density."""
    check_count("tune for NUTS", plan.tune, least=10)
    ready: list[tuple[Graph, Density]] = []

    def prepare() -> None:
        with _building:
            graph = build()
            import nutpie  # noqa: F401  (slow, so it belongs with compilation)

            from bayesvol.inference.density import Density, free_sizes

            values = (plan.tune + plan.draws) * sum(free_sizes(graph).values())
            check_size("(tune + draws) × unknowns", values, MOST_NUTS_VALUES, bytes_each=8)
            if plan.paths is not None and not graph.paths:
                raise DataError("This model has no latent path, so paths= would have no effect.")
            key = (description, *graph.constants)
            if key not in _compiled:
                _compiled[key] = Density(graph, parameters)
            ready.append((graph, _compiled[key]))

    def one_chain(chain: Chain) -> Trace:
        return _sample_chain(*ready[0], parameters, plan, target_accept, chain)

    return run_chains(one_chain, plan, run, prepare)


def _sample_chain(
    graph: "Graph",
    density: "Density",
    parameters: Sequence[str],
    plan: Plan,
    target_accept: float,
    chain: Chain,
) -> Trace:
    from bayesvol.inference.density import free_sizes

    memory, recorded = density.memory(graph)
    sizes = free_sizes(graph)
    gradient, logp = np.empty(sum(sizes.values())), np.empty(1)
    trace = Trace(
        params={name: np.full(plan.draws, np.nan) for name in parameters},
        state={name: np.full(plan.draws, np.nan) for name in graph.state},
        paths={name: np.empty((plan.paths_per_chain, plan.days)) for name in graph.paths},
    )
    scalars = [(recorded[name], draws) for name, draws in (trace.params | trace.state).items()]

    def on_draw(_size: int, _outputs: int, point: int, _out: int, _memory: int) -> int:
        """Record a draw here, since nutpie would keep every path of every draw."""
        draw = chain.done - plan.tune
        chain.done += 1
        if draw >= 0:
            density(point, gradient, logp, memory)
            for value, draws in scalars:
                draws[draw] = value[0]
            if draw % plan.path_step == 0:
                for name, paths in trace.paths.items():
                    paths[draw // plan.path_step] = recorded[name]
        return 0

    def initial_point(seed: int) -> Array:
        rng = np.random.default_rng(seed)
        starts = ((*graph.starts.get(name, (0.0, 1.0)), size) for name, size in sizes.items())
        return np.concatenate([at + width * rng.uniform(-1, 1, n) for at, width, n in starts])

    model = _nutpie_model(density, memory, len(gradient), _ON_DRAW(on_draw), initial_point)
    trace.stats = _run(model, plan, target_accept, chain)
    if chain.done != plan.tune + plan.draws:
        raise RuntimeError(f"nutpie reported {chain.done} draws of {plan.tune + plan.draws}.")
    return trace


def _nutpie_model(
    density: "Density", memory: Array, size: int, on_draw: Any, initial_point: Callable
) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    address = ctypes.cast(on_draw, ctypes.c_void_p).value
    used = {
        "compiled_logp_func": density,
        "compiled_expand_func": SimpleNamespace(address=address, keep_alive=on_draw),
        "initial_point_func": initial_point,
        "user_data": memory,
        "_n_dim": size,
        "n_expanded": 1,
        "shape_info": (["unused"], [slice(0, 1)], [()]),
    }
    return CompiledPyMCModel(**unused | used)


def _run(model: Any, plan: Plan, target_accept: float, chain: Chain) -> dict[str, np.ndarray]:
    import nutpie

    sampler = nutpie.sample(
        model,
        draws=plan.draws,
        tune=plan.tune,
        chains=1,
        cores=1,
        seed=int(chain.rng.integers(2**63)),
        target_accept=target_accept,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
    )
    result = None
    try:
        while result is None:
            chain.check()
            with contextlib.suppress(TimeoutError):
                result = sampler.wait(timeout=0.1)
    except RuntimeError as error:
        if "initializ" not in str(error).lower():
            raise
        raise DataError(
            "NUTS found no starting point with a finite density. Check the data for an extreme "
            "value, and the priors against its units."
        ) from error
    finally:
        if result is None:
            with contextlib.suppress(ValueError, RuntimeError):  # it may have ended by itself
                sampler.cancel()
    _, (stats,) = result.get_arrow_trace()
    return {ours: stats.column(its).to_numpy()[plan.tune :] for ours, its in _STATS.items()}
