"""The daily terms of a log likelihood, and its gradient."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.parts.parameters import Values


class Gradient(NamedTuple):
    """A log likelihood's exact gradient, in two steps."""

    inputs: Callable[[Values], Sequence[Any]]
    """From the parameters to some numbers, by plain arithmetic."""
    total: Callable[[Array], tuple[float, Array]]
    """From those numbers to the log likelihood, and its gradient in them."""


def counted_terms(log_densities: Array, counts: np.ndarray | bool = True) -> Array:
    """Log densities as `Process.pointwise` gives them: NaN only on days that do not count."""
    terms = np.fmax(log_densities, -np.inf)
    terms[..., ~np.broadcast_to(counts, terms.shape[-1])] = np.nan
    return terms


def jitter_for_loo(terms: Any) -> Any:
    """Log densities with days last, as an array or a tensor, for ArviZ.

    Its ``loo`` refuses a term that is the same at every draw. So each gives a hundred-millionth
    of itself to be shared equally among the days, which leaves their sum as it was.
    """
    return (1 - 1e-8) * terms + 1e-8 * terms.mean(axis=-1, keepdims=True)
