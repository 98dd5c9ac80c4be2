"""The transport sampler's three Metropolis moves, and the sweep that they make up."""

from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import terms, tridiagonal
from bayesvol.models.sv.expansion import block_span, by_block, draw_path, excess
from bayesvol.models.sv.store import Store, keep
from bayesvol.models.sv.transport import skewed, symmetric
from bayesvol.models.sv.transport.target import Frame, Skew, Target, frame_at, log_density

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
def _excess(h: Array, w: Array, frame: Frame, target: Target, skew: Skew) -> Array:
    """By day, the path's exact log density less the Gaussian's."""
    if skew is None:
        return excess(frame.params, frame.given, target.reference, h)
    result = skewed.daily(frame.params, frame.given, h, w)
    for t, term in enumerate(tridiagonal.terms_at(frame.quadratic, _deviation(h, target))):
        result[t] -= term
    return result


@kernel
def path_step(
    h: Array, w: Array, frame: Frame, target: Target, block_days: float, skew: Skew, rng: Generator
) -> float:
    """Propose the blocks between evenly spaced knots from the Gaussian; give the share accepted."""
    cautious = rng.random() < _CAUTIOUS
    spacing = max(2, int(block_days / 4 if cautious else block_days))
    offset = int(spacing * rng.random())
    knots = np.empty(max(0, (len(h) - offset + spacing - 1) // spacing), np.int64)
    for i in range(len(knots)):
        knots[i] = offset + i * spacing

    deviation, z = _deviation(h, target), _normals(len(h), rng)
    gaussian = tridiagonal.factor(tridiagonal.pinned(frame.quadratic, knots, deviation))
    if cautious:  # an autoregression in z leaves the Gaussian invariant too
        for t, current in enumerate(tridiagonal.whiten(gaussian, deviation)):
            z[t] = 0.8 * current + 0.6 * z[t]
    for knot in knots:
        z[knot] = 0.0
    candidate = draw_path(gaussian, target.reference, z)

    before = by_block(_excess(h, w, frame, target, skew), knots)
    after, accepted = by_block(_excess(candidate, w, frame, target, skew), knots), 0
    for block in range(len(after)):
        if -rng.standard_exponential() < after[block] - before[block]:
            accepted += 1
            first, stop = block_span(block, knots, len(h))
            for t in range(first, stop):
                h[t] = candidate[t]
    return accepted / len(after)


@kernel
def mixing_step(
    w: Array, frame: Frame, h: Array, target: Target, skew: Skew, rng: Generator
) -> None:
    """Propose each day's w from the standard normal, which is close to its conditional."""
    p, given, candidate = frame.params, frame.given, _normals(len(w), rng)
    if skew is None:
        fixed = p, frame.residuals, given.drift, target.reference.scale, h
        before, after = symmetric.daily(*fixed, w), symmetric.daily(*fixed, candidate)
    else:
        before, after = skewed.daily(p, given, h, w), skewed.daily(p, given, h, candidate)
    has_y = given.has_y
    for t in range(len(w)):
        log_ratio = after[t] - before[t] + (candidate[t] ** 2 - w[t] ** 2) / 2
        accept = -rng.standard_exponential() < log_ratio
        w[t] = candidate[t] if accept and has_y[t] else w[t]


@kernel
def _frame(position: Array, w: Array, target: Target, tuning: Tuning, skew: Skew) -> Frame:
    u = np.empty(len(tuning.centre))
    for i in range(len(u)):
        u[i] = tuning.centre[i]
        for j in range(len(position)):
            u[i] += tuning.scale[i, j] * position[j]
    return frame_at(u, w, target, skew)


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
    state: State,
    frame: Frame,
    target: Target,
    tuning: Tuning,
    skew: Skew,
    adapt: bool,
    rng: Generator,
) -> tuple[State, Frame, float]:
    """Propose all parameters, and carry the path and lam along by holding z and w still."""
    position, w, h, walk_size = state
    z = tridiagonal.whiten(frame.gaussian, _deviation(h, target))
    current, accepted = log_density(frame, h, w, skew), 0
    for _ in range(tuning.joint_steps):
        walk = rng.random() < tuning.walk_share
        new_position, log_odds = _propose(position, walk * walk_size, rng)
        new_frame = _frame(new_position, w, target, tuning, skew)
        new_h = draw_path(new_frame.gaussian, target.reference, z)
        proposed = log_density(new_frame, new_h, w, skew)
        accept = -rng.standard_exponential() < proposed - current + log_odds < np.inf
        if accept:
            position, frame, h, current = new_position, new_frame, new_h, proposed
            accepted += 1
        if walk and adapt:
            walk_size = min(walk_size * np.exp(0.1 * (accept - 0.25)), 10.0)
    return State(position, w, h, walk_size), frame, accepted / tuning.joint_steps


@kernel
def carried(
    positions: Array, state: State, target: Target, tuning: Tuning, skew: Skew
) -> tuple[Array, Frame, Array]:
    """With z and w held, the log density at each position; and the frame and path at the last."""
    frame, h = _frame(state.position, state.w, target, tuning, skew), state.h
    z, densities = (
        tridiagonal.whiten(frame.gaussian, _deviation(h, target)),
        np.empty(len(positions)),
    )
    for i in range(len(positions)):
        frame = _frame(positions[i], state.w, target, tuning, skew)
        h = draw_path(frame.gaussian, target.reference, z)
        densities[i] = log_density(frame, h, state.w, skew)
    return densities, frame, h


@kernel
def sweeps(
    state: State,
    target: Target,
    tuning: Tuning,
    skew: Skew,
    adapt: bool,
    rng: Generator,
    draws: tuple[int, int],
    store: Store,
    record: Record,
) -> State:
    """Make the draws in a range. Only warm-up may ``adapt``."""
    frame = _frame(state.position, state.w, target, tuning, skew)
    for draw in range(*draws):
        h, w = state.h, state.w
        record.path_rate[draw] = path_step(h, w, frame, target, tuning.block_days, skew, rng)
        if frame.params.nu != np.inf:
            mixing_step(w, frame, h, target, skew, rng)
            if skew is None:  # the Gaussian depends on lam
                frame = _frame(state.position, w, target, tuning, skew)
        state, frame, record.joint_rate[draw] = joint_steps(
            state, frame, target, tuning, skew, adapt, rng
        )
        if skew is None:
            last_eps = terms.last_eps(frame.given, state.h)
        else:
            last_eps = skewed.last_eps(frame.params, frame.given, state.h, w)
        keep(store, draw, frame.values, state.h, last_eps, frame.shift)
        if adapt:
            for t, deviation in enumerate(_deviation(state.h, target)):
                record.deviations[t] += deviation
                record.squared_deviations[t] += deviation**2
    return state
