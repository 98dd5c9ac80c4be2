"""Compile a `Graph` by nutpie's public function, for when `Density` cannot be built."""

from collections.abc import Sequence
from typing import Any

import nutpie
import pymc as pm

from bayesvol.inference.graph import Graph
from bayesvol.inference.variables import free_sizes, recorded_variables

KEPT = "kept_"
"""Before the name of each recorded variable in nutpie's trace."""


def compile_model(graph: Graph, parameters: Sequence[str]) -> Any:
    """This adds variables to the graph's model. It leaves out the shears, which only save time."""
    model, sizes, starts = graph.model, free_sizes(graph), {}
    for name, (centre, width) in graph.starts.items():
        jitter = pm.Uniform.dist(-1, 1, size=(sizes[name],) * model[name].ndim)
        starts[model.rvs_to_values[model[name]].name] = centre + width * jitter
    others = {variable for variable in model.free_RVs if variable.name not in graph.starts}
    with model:
        kept = [
            pm.Deterministic(KEPT + name, variable).name
            for name, variable in recorded_variables(graph, parameters).items()
        ]
    return nutpie.compile_pymc_model(
        model, initial_points=starts, jitter_rvs=others, var_names=kept
    )
