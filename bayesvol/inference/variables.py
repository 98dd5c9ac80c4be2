"""What a sampler of a `Graph` moves, and what it keeps."""

from collections.abc import Sequence

from bayesvol.inference.graph import Graph, Tensor


def free_sizes(graph: Graph) -> dict[str, int]:
    """How many unconstrained numbers each free variable has."""
    model = graph.model

    def size(variable: Tensor) -> int:
        if variable.ndim == 0 or variable.name in graph.sizes:
            return graph.sizes.get(variable.name, 1)
        (dimension,) = model.named_vars_to_dims[variable.name]
        return len(model.coords[dimension])

    return {variable.name: size(variable) for variable in model.free_RVs}


def recorded_variables(graph: Graph, parameters: Sequence[str]) -> dict[str, Tensor]:
    return {name: graph.model[name] for name in parameters} | graph.state | graph.paths
