"""A Gaussian approximation to the path's posterior given the parameters, in O(days).

`expansion` writes the log density of the path's deviation d from a reference as a quadratic.
`tridiagonal` turns that into a map from standard normals z to d, `colour`, and back,
`whiten`. Their ``block_`` twins do the same for two factors, and the functions here choose between
them. With two factors, a path or its z is (2 × day,): first h on all days, then the fast factor.
"""

import numpy as np

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.models.sv.approximation import block_expansion, block_tridiagonal, expansion
from bayesvol.models.sv.approximation import tridiagonal as scalar
from bayesvol.models.sv.approximation.expansion import ReturnTerms
from bayesvol.models.sv.approximation.tridiagonal import PathGaussian, Quadratic
from bayesvol.models.sv.equations import Given, Params

Flag = bool | None
"""True if the model has a feature. None, unlike False, spares numba compiling its code."""


@kernel
def assemble(
    p: Params, given: Given, path: Array, terms: ReturnTerms, two_factors: Flag
) -> Quadratic:
    if two_factors is None:
        return expansion.assemble(p, given, path, terms)
    return block_expansion.assemble(p, given, path, terms)


@kernel
def cholesky(quadratic: Quadratic, two_factors: Flag) -> PathGaussian:
    if two_factors is None:
        return scalar.cholesky(quadratic)
    return block_tridiagonal.cholesky(quadratic)


@kernel
def pinned(quadratic: Quadratic, knots: np.ndarray, d: Array, two_factors: Flag) -> Quadratic:
    if two_factors is None:
        return scalar.pinned(quadratic, knots, d)
    return block_tridiagonal.pinned(quadratic, knots, d)


@kernel
def colour(gaussian: PathGaussian, z: Array, two_factors: Flag) -> Array:
    if two_factors is None:
        return scalar.colour(gaussian, z)
    return block_tridiagonal.colour(gaussian, z)


@kernel
def whiten(gaussian: PathGaussian, d: Array, two_factors: Flag) -> Array:
    if two_factors is None:
        return scalar.whiten(gaussian, d)
    return block_tridiagonal.whiten(gaussian, d)


@kernel
def log_density_by_day(quadratic: Quadratic, d: Array, two_factors: Flag) -> Array:
    if two_factors is None:
        return scalar.log_density_by_day(quadratic, d)
    return block_tridiagonal.log_density_by_day(quadratic, d)
