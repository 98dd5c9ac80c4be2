"""The transitions of a path with two factors, as a Gaussian in the state (h, fast).

The slow factor is h - mu - fast. With d the state less (reference, 0), the factors' shocks over
their sigmas, less their mean given the day's return, are about

    gap + ahead d[t+1] - behind d[t]
"""

from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array, vector_kernel
from bayesvol.models.sv.block_tridiagonal import (
    IDENTITY,
    ZERO,
    Matrix,
    Pair,
    applied,
    moved,
    outer,
    plus,
    put,
    times,
    transposed,
)
from bayesvol.models.sv.expansion import Terms
from bayesvol.models.sv.terms import Given, Params, next_mean
from bayesvol.models.sv.tridiagonal import Quadratic


class Transition(NamedTuple):
    gap: Pair
    ahead: Matrix
    behind: Matrix
    precision: Matrix


@vector_kernel
def _standardising(p: Params, slow: float, fast: float) -> Matrix:
    """From the state to each factor over its sigma, times these two numbers."""
    return slow / p.sigma, -slow / p.sigma, 0.0, fast / p.sigma_2


@vector_kernel
def first_day(p: Params, path: Array, drift: Array) -> Transition:
    """The stationary law, as a transition from nothing."""
    precision = 1 - p.phi**2, 0.0, 0.0, 1 - p.phi_2**2
    gap = (path[0] - p.mu - drift[0]) / p.sigma, 0.0
    return Transition(gap, _standardising(p, 1.0, 1.0), ZERO, precision)


@vector_kernel
def transition(
    p: Params, surprise: float, eps: float, eps_slope: float, known: float
) -> Transition:
    """``surprise`` is the slow factor's shock on the reference, and the rest is from `Terms`."""
    rho = p.rho, p.rho_2
    behind = plus(_standardising(p, p.phi, p.phi_2), 1.0, outer(rho, (eps_slope, 0.0)))
    precision = plus(IDENTITY, known / (1 - known * (p.rho**2 + p.rho_2**2)), outer(rho, rho))
    gap = moved((surprise / p.sigma, 0.0), -eps, rho)
    return Transition(gap, _standardising(p, 1.0, 1.0), behind, precision)


@vector_kernel
def _on_state(step: Transition, side: Matrix) -> tuple[Matrix, Matrix, Pair]:
    """``side`` transposed times the precision, times each of side, ahead and gap."""
    weighted = times(transposed(side), step.precision)
    return times(weighted, side), times(weighted, step.ahead), applied(weighted, step.gap)


@vector_kernel
def assemble(p: Params, given: Given, path: Array, terms: Terms) -> Quadratic:
    """As `expansion.assemble`."""
    (slope, curvature, eps, eps_slope, known), (_, _, drift, _, x, has_x) = terms, given
    days, step = len(path), first_day(p, path, drift)
    diagonal, beside, linear = np.empty(4 * days), np.empty(4 * days), np.empty(2 * days)
    for t in range(days):
        weight = has_x[t] / p.sigma_u**2
        arriving, _, pull = _on_state(step, step.ahead)
        square = plus(arriving, curvature[t] + weight, (1.0, 0.0, 0.0, 0.0))
        pull = moved((slope[t] + weight * (x[t] - p.xi - path[t]), 0.0), -1.0, pull)
        leaving, crossing, push = ZERO, ZERO, (0.0, 0.0)
        if t + 1 < days:
            surprise = path[t + 1] - next_mean(p, path[t], 0.0, drift[t + 1])
            step = transition(p, surprise, eps[t], eps_slope[t], known[t])
            leaving, crossing, push = _on_state(step, step.behind)
        put(diagonal, t, plus(square, 1.0, leaving))
        put(beside, t, plus(ZERO, -1.0, crossing))
        put(linear, t, moved(pull, 1.0, push))
    return Quadratic(diagonal, beside, linear)
