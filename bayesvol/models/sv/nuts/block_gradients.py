"""`gradients` for two factors. Its ``values`` go on with phi_2, sigma_2 and rho_2."""

from typing import Any

import numpy as np

from bayesvol.compiling import vector_math
from bayesvol.compiling.kernel import Array, kernel, vector_kernel
from bayesvol.models.sv.approximation import block_expansion, block_tridiagonal
from bayesvol.models.sv.approximation.block_expansion import Transition
from bayesvol.models.sv.approximation.block_tridiagonal import (
    ZERO,
    Matrix,
    Pair,
    applied,
    dot,
    matrix_at,
    moved,
    outer,
    pair_at,
    plus,
    put,
    state_at,
    times,
    transposed,
)
from bayesvol.models.sv.approximation.expansion import normal_terms
from bayesvol.models.sv.approximation.tridiagonal import PathGaussian, Quadratic
from bayesvol.models.sv.equations import Given, Params, next_mean
from bayesvol.models.sv.nuts.gradients import through_days


@kernel
def _params(values: Array) -> Params:
    mu, phi, sigma, rho, xi, sigma_u, phi_2, sigma_2, rho_2 = values
    return Params(mu, phi, sigma, rho, xi, sigma_u, np.inf, 0.0, phi_2, sigma_2, rho_2, 0.0)


@kernel
def _gaussian(values: Array, path: Array, given: Given) -> PathGaussian:
    terms = normal_terms(given, given.has_y)
    return block_tridiagonal.cholesky(block_expansion.assemble(_params(values), given, path, terms))


@kernel
def colour(z: Array, values: Array, *by_day: Array) -> tuple[Array, float]:
    gaussian = _gaussian(values, by_day[-1], Given(*by_day[:-1]))
    return block_tridiagonal.colour(gaussian, z), vector_math.sum_log(gaussian.sd[: len(z)])


@kernel
def whiten(deviations: Array, values: Array, *by_day: Array) -> Array:
    return block_tridiagonal.whiten(_gaussian(values, by_day[-1], Given(*by_day[:-1])), deviations)


@kernel
def colour_pullback(z: Array, values: Array, *others: Any) -> tuple[Array, ...]:
    given, (path, deviations, _, d_deviations, d_log_jacobian) = Given(*others[:6]), others[6:]
    gaussian = _gaussian(values, path, given)
    d_z, d_quadratic = _through_gaussian(gaussian, z, deviations, d_deviations, d_log_jacobian)
    return (d_z, *_through_assemble(_params(values), path, given, d_quadratic))


@vector_kernel
def _through_gaussian(
    gaussian: PathGaussian, z: Array, x: Array, d_x: Array, d_log_jacobian: float
) -> tuple[Array, Quadratic]:
    """Back through `block_tridiagonal.colour`, and then through `block_tridiagonal.cholesky`."""
    (level, slope, sd), days = gaussian, len(z) // 2
    d_z, d_level, from_yesterday = np.empty(2 * days), np.empty(2 * days), (0.0, 0.0)
    for t in range(days):
        put(d_level, t, moved(state_at(d_x, t), 1.0, from_yesterday))
        from_yesterday = applied(transposed(matrix_at(slope, t)), pair_at(d_level, t))

    d = Quadratic(np.empty(4 * days), np.empty(4 * days), np.empty(2 * days))
    d_diagonal, d_linear = ZERO, (0.0, 0.0)
    for t in range(days - 1, -1, -1):
        root = sd[t], 0.0, sd[2 * days + t], sd[days + t]
        link, mean = matrix_at(slope, t), pair_at(level, t)
        d_z[t], d_z[days + t] = d_noise = applied(transposed(root), pair_at(d_level, t))
        d_mean = applied(root, d_noise)  # the covariance times d_level
        by_slope, onward = outer(d_mean, state_at(x, min(t + 1, days - 1))), times(link, d_diagonal)
        crossed = plus(by_slope, 1.0, outer(mean, d_linear))
        put(d.beside, t, plus(plus(ZERO, 2.0, onward), -1.0, crossed))
        d_linear = moved(d_mean, 1.0, applied(link, d_linear))
        first, _, below, second = outer(d_noise, state_at(z, t))
        by_root = (first + d_log_jacobian) / 2, 0.0, below, (second + d_log_jacobian) / 2
        own = plus(outer(d_linear, mean), 1.0, times(times(root, by_root), transposed(root)))
        a, b, c, e = plus(times(plus(onward, -1.0, by_slope), transposed(link)), -1.0, own)
        d_diagonal = a, (b + c) / 2, (b + c) / 2, e
        put(d.diagonal, t, d_diagonal)
        put(d.linear, t, d_linear)
    return d_z, d


@vector_kernel
def _through_transition(
    step: Transition, today: tuple[Matrix, Pair], d_beside: Matrix, tomorrow: tuple[Matrix, Pair]
) -> Transition:
    """``today`` and ``tomorrow`` are the gradients in those days' diagonal and linear terms."""
    gap, ahead, behind, precision = step
    leaving, crossing = times(behind, today[0]), times(behind, d_beside)
    arriving = plus(times(ahead, tomorrow[0]), -1.0, crossing)
    d_residual = moved(applied(behind, today[1]), -1.0, applied(ahead, tomorrow[1]))
    d_behind = plus(outer(gap, today[1]), -1.0, times(ahead, transposed(d_beside)))
    d_ahead = plus(plus(crossing, 2.0, arriving), -1.0, outer(gap, tomorrow[1]))
    d_precision = plus(times(leaving, transposed(behind)), 1.0, times(arriving, transposed(ahead)))
    return Transition(
        applied(precision, d_residual),
        times(precision, d_ahead),
        times(precision, plus(d_behind, 2.0, leaving)),
        plus(d_precision, 1.0, outer(d_residual, gap)),
    )


@vector_kernel
def _through_assemble(p: Params, path: Array, given: Given, d: Quadratic) -> tuple[Array, ...]:
    e, b, drift, has_y, _, _ = given
    d_e, d_b, d_x, d_sigma_u = through_days(p, path, given, d.diagonal[::4], d.linear[::2])
    d_xi = -vector_math.total(d_x)

    step = block_expansion.first_day(p, path, drift)
    today = matrix_at(d.diagonal, 0), pair_at(d.linear, 0)
    d_gap, d_ahead, _, d_precision = _through_transition(step, (ZERO, (0.0, 0.0)), ZERO, today)
    d_drift = np.empty(len(e))
    d_drift[0] = d_mu = -d_gap[0] / p.sigma
    d_phi, d_phi_2 = -2 * p.phi * d_precision[0], -2 * p.phi_2 * d_precision[3]
    # These two are in 1 / sigma and 1 / sigma_2.
    d_slow, d_fast = d_ahead[0] - d_ahead[1] + p.sigma * step.gap[0] * d_gap[0], d_ahead[3]
    rho, d_rho = (p.rho, p.rho_2), (0.0, 0.0)
    for t in range(len(e) - 1):
        surprise = path[t + 1] - next_mean(p, path[t], 0.0, drift[t + 1])
        step = block_expansion.transition(p, surprise, e[t] - b[t], -e[t] / 2, has_y[t])
        tomorrow = matrix_at(d.diagonal, t + 1), pair_at(d.linear, t + 1)
        d_step = _through_transition(step, today, matrix_at(d.beside, t), tomorrow)
        (d_gap, d_ahead, d_behind, d_precision), today = d_step, tomorrow
        d_drift[t + 1] = d_mean = -d_gap[0] / p.sigma
        d_mu += (1 - p.phi) * d_mean
        d_phi += (d_behind[0] - d_behind[1]) / p.sigma + (path[t] - p.mu) * d_mean
        d_phi_2 += d_behind[3] / p.sigma_2
        d_slow += (
            d_ahead[0] - d_ahead[1] + p.phi * (d_behind[0] - d_behind[1]) + surprise * d_gap[0]
        )
        d_fast += d_ahead[3] + p.phi_2 * d_behind[3]

        in_h, gain = (d_behind[0], d_behind[2]), has_y[t] / (1 - dot(rho, rho))
        both = applied(plus(d_precision, 1.0, transposed(d_precision)), rho)
        d_rho = moved(d_rho, gain, moved(both, gain * dot(rho, both), rho))
        d_rho = moved(moved(d_rho, -e[t] / 2, in_h), b[t] - e[t], d_gap)
        d_e[t] -= dot(rho, d_gap) + dot(rho, in_h) / 2
        d_b[t] += dot(rho, d_gap)
    slow = d_mu, d_phi, -d_slow / p.sigma**2, d_rho[0], d_xi, d_sigma_u
    d_values = np.array((*slow, d_phi_2, -d_fast / p.sigma_2**2, d_rho[1]))
    return d_values, d_e, d_b, d_drift, np.zeros(len(d_x)), d_x
