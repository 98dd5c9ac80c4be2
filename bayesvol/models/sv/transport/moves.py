"""The transport sampler's two Metropolis moves, and the sweep that they make up."""

from typing import NamedTuple

import numpy as np

from bayesvol import vector_math
from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv.expansion import block_span
from bayesvol.models.sv.store import Store, keep
from bayesvol.models.sv.terms import Params
from bayesvol.models.sv.transport import paths
from bayesvol.models.sv.transport.density import Daily, Frame, daily, frame_at, log_density, path_of
from bayesvol.models.sv.transport.paths import Flag
from bayesvol.models.sv.transport.proposal import Proposal, u_at
from bayesvol.models.sv.transport.target import Target

Generator = np.random.Generator
_CAUTIOUS = 0.1
"""The share of path steps that are small, so that an awkward day cannot freeze its block."""
_EXTRA_ROUNDS, _LEAST_STEP = 16, 0.1


class Tuning(NamedTuple):
    proposal: Proposal
    block_days: float
    joint_steps: int
    local_share: float
    """The share of joint steps that stay near the current position, and so cannot stick."""
    freedom: float
    """Of the multivariate t that proposes positions."""


class State(NamedTuple):
    position: Array
    z: Array
    w: Array


class Record(NamedTuple):
    """Acceptance rates by sweep, and sums over the sweeps for the next reference path."""

    path_rate: Array
    joint_rate: Array
    deviations: Array
    squared_deviations: Array


@vector_kernel
def _blend(new: Array, size: float, old: Array, kept: float) -> None:
    for t in range(len(new)):
        new[t] = size * new[t] + kept * old[t]


@vector_kernel
def _copy(target: Array, source: Array) -> None:
    """``target[:] = source``, which numba takes seconds to compile."""
    for t in range(len(target)):
        target[t] = source[t]


@kernel
def _unexplained(p: Params) -> float:
    """The share of eps's variance that the path leaves open. Near zero the Gaussian is poor."""
    return 1 - p.rho**2 - p.rho_2**2


@kernel
def path_step(
    deviation: Array,
    w: Array,
    frame: Frame,
    before: Daily,
    reference: Array,
    block_days: float,
    rare: Flag,
    fast: Flag,
    rng: Generator,
) -> tuple[float, float, Daily]:
    """Propose the blocks between evenly spaced knots from the Gaussian, and w from the normal.

    Gives the share of blocks accepted, and then the `log_density` of all days and its terms.
    """
    p, given, days, cautious = frame.params, frame.given, len(w), rng.random() < _CAUTIOUS
    spacing = max(2, int(block_days * _unexplained(p) / (4 if cautious else 1)))
    offset = int(spacing * rng.random())
    knots = np.empty(max(0, (days - offset + spacing - 1) // spacing), np.int64)
    for i in range(len(knots)):
        knots[i] = offset + i * spacing

    gaussian = paths.factor(paths.pinned(frame.quadratic, knots, deviation, fast), fast)
    z = vector_math.normals(len(deviation), rng)
    new_w = np.zeros(days) if p.nu == np.inf else vector_math.normals(days, rng)
    if cautious:  # an autoregression leaves the standard normal invariant too
        _blend(z, 0.6, paths.whiten(gaussian, deviation, fast), 0.8)
        _blend(new_w, 0.6, w, 0.8)
    for t in range(days):
        new_w[t] *= given.has_y[t]
    for knot in knots:
        z[knot] = z[knot - days] = 0.0
    candidate = paths.colour(gaussian, z, fast)

    after = daily(p, given, path_of(candidate, reference), new_w, rare, fast)
    odds = paths.terms_at(frame.quadratic, deviation, fast)
    _blend(odds, 1.0, paths.terms_at(frame.quadratic, candidate, fast), -1.0)
    total, accepted, accept = 0.0, 0, False
    for block in range(len(knots) + 1):
        start, stop = block_span(block, knots, days)
        first = max(start - 1, 0)  # the transition from the knot, and its w, belong to the block
        old, new = log_density(before, p.nu, first, stop), log_density(after, p.nu, first, stop)
        accept = np.log(rng.random()) < new - old + vector_math.total(odds[first:stop])
        total, accepted = total + (new if accept else old), accepted + accept
        if accept:
            _copy(w[first:stop], new_w[first:stop])
            for i in range(3):
                _copy(before[:3][i][first:stop], after[:3][i][first:stop])
            for row in range(0, len(deviation), days):
                _copy(deviation[row + start : row + stop], candidate[row + start : row + stop])
    last_eps = after.last_eps if accept else before.last_eps
    return accepted / (len(knots) + 1), total, Daily(*before[:3], last_eps)


@kernel
def _squared_length(position: Array) -> float:
    total = 0.0
    for value in position:
        total += value**2
    return total


@kernel
def _propose(position: Array, size: float, freedom: float, rng: Generator) -> tuple[Array, float]:
    """A step that leaves the t invariant or, for a size of 0, a draw from it; and the log odds."""
    new, squared = vector_math.normals(len(position), rng), _squared_length(position)
    shape, scale = (freedom + len(new), freedom + squared) if size else (freedom, freedom)
    stretch = np.sqrt(scale / (2 * rng.standard_gamma(shape / 2)))
    _blend(new, (size or 1.0) * stretch, position, np.sqrt(1 - (size or 1.0) ** 2))
    return new, (freedom + len(new)) / 2 * np.log(
        (freedom + _squared_length(new)) / (freedom + squared)
    )


@kernel
def _need(position: Array, p: Params) -> float:
    """The chance of each extra round: next to none in the bulk, and one where a chain can stick."""
    count = max(len(position), 1)
    far = _squared_length(position) / (count + 8 * np.sqrt(2 * count))
    odds = far**3 + (0.04 / _unexplained(p)) ** 3
    return odds / (1 + odds)


@kernel
def carried(
    u: Array, z: Array, w: Array, target: Target, rare: Flag, fast: Flag
) -> tuple[Frame, Array, float, Daily]:
    """The frame at u, and with z and w held the path's deviation, the density and its terms."""
    frame = frame_at(u, target, rare, fast)
    deviation = paths.colour(frame.gaussian, z, fast)
    days = daily(
        frame.params, frame.given, path_of(deviation, target.reference.path), w, rare, fast
    )
    return frame, deviation, log_density(days, frame.params.nu, 0, len(w)), days


@kernel
def sweeps(
    state: State,
    target: Target,
    tuning: Tuning,
    rare: Flag,
    fast: Flag,
    rng: Generator,
    draws: tuple[int, int],
    store: Store,
    record: Record,
) -> State:
    """Make the draws in a range.

    A round is a path step and some joint steps. Those propose all parameters, and carry the path
    and lam along by holding z and w. A sweep is one round, and by chance extra ones with local
    steps. That chance depends on the parameters, and so it enters those steps' odds.
    """
    (position, z, w), (proposal, block_days, joint_steps, local_share, freedom) = state, tuning
    reference, places = target.reference.path, len(target.table.free)
    u, log_jacobian = u_at(position, proposal, places)
    frame, deviation, _, days = carried(u, z, w, target, rare, fast)
    need = _need(position, frame.params)
    for draw in range(*draws):
        for extra in range(1 + _EXTRA_ROUNDS):
            if extra and rng.random() >= need:
                continue
            rate, current, days = path_step(
                deviation, w, frame, days, reference, block_days, rare, fast, rng
            )
            z, accepted = paths.whiten(frame.gaussian, deviation, fast), 0
            current += frame.log_density + log_jacobian
            for _ in range(joint_steps):
                size = _LEAST_STEP ** rng.random() if extra or rng.random() < local_share else 0.0
                new, log_odds = _propose(position, size, freedom, rng)
                u, new_jacobian = u_at(new, proposal, places)
                new_frame, new_deviation, proposed, new_days = carried(u, z, w, target, rare, fast)
                proposed += new_frame.log_density + new_jacobian
                new_need = _need(new, new_frame.params)
                log_odds += np.log(new_need / need) if extra else 0.0
                if np.log(rng.random()) < proposed - current + log_odds < np.inf:
                    position, frame, deviation, days = new, new_frame, new_deviation, new_days
                    current, log_jacobian, need = proposed, new_jacobian, new_need
                    accepted += 1
            if not extra:
                record.path_rate[draw], record.joint_rate[draw] = rate, accepted / joint_steps
        keep(store, draw, frame.values, path_of(deviation, reference), days.last_eps, frame.shift)
        _blend(record.deviations, 1.0, deviation, 1.0)
        for t in range(len(w)):
            record.squared_deviations[t] += deviation[t] ** 2
    return State(position, z, w)


@kernel
def probe(
    us: Array, z: Array, w: Array, target: Target, rare: Flag, fast: Flag
) -> tuple[Array, Array]:
    """With z and w held, the log density at each u; and the path's deviation at the last."""
    densities, deviation = np.empty(len(us)), z
    for i in range(len(us)):
        frame, deviation, density, _ = carried(us[i], z, w, target, rare, fast)
        densities[i] = density + frame.log_density
    return densities, deviation
