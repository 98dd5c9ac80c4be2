"""What differs between one factor and two. A path is h, followed by any fast factor."""

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import block_tridiagonal, expansion, tridiagonal, two_factors
from bayesvol.models.sv.expansion import Terms
from bayesvol.models.sv.terms import Given, Params, next_mean
from bayesvol.models.sv.tridiagonal import Gaussian, Quadratic

Flag = bool | None
"""True if the model has a feature. None, unlike False, spares the compiler that feature's code.

``fast`` is for a second factor, and ``rare`` for a skew or a mixing variable in the measure.
"""


@kernel
def assemble(p: Params, given: Given, reference: Array, terms: Terms, fast: Flag) -> Quadratic:
    if fast is None:
        return expansion.assemble(p, given, reference, terms)
    return two_factors.assemble(p, given, reference, terms)


@kernel
def factor(quadratic: Quadratic, fast: Flag) -> Gaussian:
    return tridiagonal.factor(quadratic) if fast is None else block_tridiagonal.factor(quadratic)


@kernel
def pinned(quadratic: Quadratic, knots: np.ndarray, deviation: Array, fast: Flag) -> Quadratic:
    if fast is None:
        return tridiagonal.pinned(quadratic, knots, deviation)
    return block_tridiagonal.pinned(quadratic, knots, deviation)


@kernel
def colour(gaussian: Gaussian, z: Array, fast: Flag) -> Array:
    if fast is None:
        return tridiagonal.colour(gaussian, z)
    return block_tridiagonal.colour(gaussian, z)


@kernel
def whiten(gaussian: Gaussian, deviation: Array, fast: Flag) -> Array:
    if fast is None:
        return tridiagonal.whiten(gaussian, deviation)
    return block_tridiagonal.whiten(gaussian, deviation)


@kernel
def terms_at(quadratic: Quadratic, deviation: Array, fast: Flag) -> Array:
    if fast is None:
        return tridiagonal.terms_at(quadratic, deviation)
    return block_tridiagonal.terms_at(quadratic, deviation)


@vector_kernel
def transitions(p: Params, drift: Array, path: Array, fast: Flag) -> tuple[Array, Array]:
    """By day, the sum of the squares of the path's standardised shocks, and the mean of eps given
    them. A shock counts for the day before it, and the first day's for that day too.
    """
    days = len(drift)
    h, a, squares, centre = path[:days], path[days:], np.empty(days), np.empty(days)
    squares[-1] = centre[-1] = 0.0
    for t in range(days - 1):
        eta = h[t + 1] - next_mean(p, h[t], 0.0, drift[t + 1])
        if fast is None:
            squares[t], centre[t] = (eta / p.sigma) ** 2, p.rho * eta / p.sigma
        else:
            slow = (eta - a[t + 1] + p.phi * a[t]) / p.sigma
            other = (a[t + 1] - p.phi_2 * a[t]) / p.sigma_2
            squares[t], centre[t] = slow**2 + other**2, p.rho * slow + p.rho_2 * other
    first = h[0] - p.mu - drift[0]
    if fast is not None:
        first -= a[0]
        squares[0] += (1 - p.phi_2**2) * (a[0] / p.sigma_2) ** 2
    squares[0] += (1 - p.phi**2) * (first / p.sigma) ** 2
    return squares, centre
