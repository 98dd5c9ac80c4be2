"""The transport sampler's three Metropolis moves, and the sweep that they make up."""

from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import tridiagonal, vector_math
from bayesvol.models.sv.expansion import block_span, draw_path, excess_by_block, expand
from bayesvol.models.sv.store import Store, keep
from bayesvol.models.sv.terms import Params, mixing_scale
from bayesvol.models.sv.transport.target import Frame, Target, cube_shape, frame_at, log_density

Generator = np.random.Generator
_FREEDOM = 6.0
"""Of the multivariate t that proposes the parameters."""
_CAUTIOUS = 0.1
"""The share of path steps that are small, so that an awkward day cannot freeze its block."""


class Tuning(NamedTuple):
    centre: Array
    scale: Array
    """u = centre + scale @ position, where the position is about standard normal."""
    block_days: float
    joint_steps: int
    walk_share: float
    """The share of joint steps that are random walks, which cannot stick."""


class State(NamedTuple):
    position: Array
    w: Array
    h: Array
    walk_size: float


class Record(NamedTuple):
    """Acceptance rates by sweep, and sums over the sweeps for the next reference path."""

    path_rate: Array
    joint_rate: Array
    deviations: Array
    squared_deviations: Array


@kernel
def _normals(count: int, rng: Generator) -> Array:
    z = np.empty(count)
    for t in range(count):
        z[t] = rng.standard_normal()
    return z


@vector_kernel
def _deviation(h: Array, target: Target) -> Array:
    result = np.empty(len(h))
    for t in range(len(h)):
        result[t] = h[t] - target.reference.path[t]
    return result


@kernel
def path_step(h: Array, frame: Frame, target: Target, block_days: float, rng: Generator) -> float:
    """Propose the blocks between evenly spaced knots from the Gaussian; give the share accepted."""
    p, y, reference = frame.params, frame.y, target.reference
    cautious = rng.random() < _CAUTIOUS
    spacing = max(2, int(block_days / 4 if cautious else block_days))
    offset = int(spacing * rng.random())
    knots = np.empty(max(0, (len(h) - offset + spacing - 1) // spacing), np.int64)
    for i in range(len(knots)):
        knots[i] = offset + i * spacing

    deviation, quadratic = _deviation(h, target), expand(p, target.days, y, reference)
    tridiagonal.pin(quadratic, knots, deviation)
    gaussian, z = tridiagonal.factor(quadratic), _normals(len(h), rng)
    if cautious:  # an autoregression in z leaves the Gaussian invariant too
        for t, current in enumerate(tridiagonal.whiten(gaussian, deviation)):
            z[t] = 0.8 * current + 0.6 * z[t]
    for knot in knots:
        z[knot] = 0.0
    candidate = draw_path(gaussian, reference, z)

    before = excess_by_block(p, y, reference, h, knots)
    after, accepted = excess_by_block(p, y, reference, candidate, knots), 0
    for block in range(len(after)):
        if -rng.standard_exponential() < after[block] - before[block]:
            accepted += 1
            first, stop = block_span(block, knots, len(h))
            for t in range(first, stop):
                h[t] = candidate[t]
    return accepted / len(after)


@vector_kernel
def _log_weights(w: Array, p: Params, h: Array, target: Target) -> Array:
    """By day, the conditional log density of w over the standard normal one."""
    raw, scale, (d, spread) = target.days.y, target.reference.scale, cube_shape(p.nu)
    lean, precision = p.rho * p.sigma, 1 / (p.sigma**2 * (1 - p.rho**2))
    result, e, k = np.empty(len(w)), np.empty(len(w)), mixing_scale(p.nu)
    for t in range(len(w)):
        base = 1 + spread * w[t]
        inverse_lam = 2 * d * base**3 / (k + (raw[t] * scale[t]) ** 2)
        e[t] = raw[t] * np.sqrt(inverse_lam) * vector_math.exp(-0.5 * h[t])
        misfit = k * inverse_lam + e[t] ** 2 - w[t] ** 2
        result[t] = 3 * d * vector_math.log(base) - misfit / 2
    for t in range(len(w) - 1):
        result[t] -= precision * (h[t + 1] - p.mu - p.phi * (h[t] - p.mu) - lean * e[t]) ** 2 / 2
    return result


@kernel
def mixing_step(w: Array, p: Params, h: Array, target: Target, rng: Generator) -> None:
    """Propose each day's w from the standard normal, which is close to its conditional."""
    candidate = _normals(len(w), rng)
    before, after = _log_weights(w, p, h, target), _log_weights(candidate, p, h, target)
    for t in range(len(w)):
        accept = -rng.standard_exponential() < after[t] - before[t]
        w[t] = candidate[t] if accept and target.days.has_y[t] else w[t]


@kernel
def _frame(position: Array, w: Array, target: Target, tuning: Tuning) -> Frame:
    u = np.empty(len(tuning.centre))
    for i in range(len(u)):
        u[i] = tuning.centre[i]
        for j in range(len(position)):
            u[i] += tuning.scale[i, j] * position[j]
    return frame_at(u, w, target)


@kernel
def _log_t(position: Array) -> float:
    squared = 0.0
    for value in position:
        squared += value**2
    return -(_FREEDOM + len(position)) / 2 * np.log1p(squared / _FREEDOM)


@kernel
def _propose(position: Array, walk_size: float, rng: Generator) -> tuple[Array, float]:
    """A random walk, or for a size of 0 a draw from the t; and log q(old) - log q(new)."""
    new = _normals(len(position), rng)
    stretch = np.sqrt(_FREEDOM / (2 * rng.standard_gamma(_FREEDOM / 2)))
    for i in range(len(new)):
        new[i] = position[i] + walk_size * new[i] if walk_size else stretch * new[i]
    return new, 0.0 if walk_size else _log_t(position) - _log_t(new)


@kernel
def joint_steps(
    state: State, frame: Frame, target: Target, tuning: Tuning, adapt: bool, rng: Generator
) -> tuple[State, Frame, float]:
    """Propose all parameters, and carry the path and lam along by holding z and w still."""
    position, w, h, walk_size = state
    z = tridiagonal.whiten(frame.gaussian, _deviation(h, target))
    current, accepted = log_density(frame, h, target.days), 0
    for _ in range(tuning.joint_steps):
        walk = rng.random() < tuning.walk_share
        new_position, log_odds = _propose(position, walk * walk_size, rng)
        new_frame = _frame(new_position, w, target, tuning)
        new_h = draw_path(new_frame.gaussian, target.reference, z)
        proposed = log_density(new_frame, new_h, target.days)
        accept = -rng.standard_exponential() < proposed - current + log_odds < np.inf
        if accept:
            position, frame, h, current = new_position, new_frame, new_h, proposed
            accepted += 1
        if walk and adapt:
            walk_size = min(walk_size * np.exp(0.1 * (accept - 0.25)), 10.0)
    return State(position, w, h, walk_size), frame, accepted / tuning.joint_steps


@kernel
def sweeps(
    state: State,
    target: Target,
    tuning: Tuning,
    adapt: bool,
    rng: Generator,
    draws: tuple[int, int],
    store: Store,
    record: Record,
) -> State:
    """Make the draws in a range. Only warm-up may ``adapt``."""
    frame = _frame(state.position, state.w, target, tuning)
    for draw in range(*draws):
        record.path_rate[draw] = path_step(state.h, frame, target, tuning.block_days, rng)
        if target.priors.t_errors:
            mixing_step(state.w, frame.params, state.h, target, rng)
            frame = _frame(state.position, state.w, target, tuning)
        state, frame, record.joint_rate[draw] = joint_steps(
            state, frame, target, tuning, adapt, rng
        )
        keep(store, draw, frame.params, frame.y, state.h)
        if adapt:
            for t, deviation in enumerate(_deviation(state.h, target)):
                record.deviations[t] += deviation
                record.squared_deviations[t] += deviation**2
    return state
