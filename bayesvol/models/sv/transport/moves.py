"""The transport sampler's sweep, and the two Metropolis steps that make it up."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayesvol.compiling import vector_math
from bayesvol.compiling.kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import approximation
from bayesvol.models.sv.approximation import Flag
from bayesvol.models.sv.approximation.expansion import block_span
from bayesvol.models.sv.chains import DrawStore, keep
from bayesvol.models.sv.equations import Params
from bayesvol.models.sv.transport import density
from bayesvol.models.sv.transport.density import DailyTerms, PathMap, evaluate_at, path_of
from bayesvol.models.sv.transport.proposal import ProposalMap, u_at
from bayesvol.models.sv.transport.target import Target

_CAUTIOUS = 0.1
"""The share of path steps that are small, so that an awkward day cannot freeze its block."""
_LEAST_STEP = 0.1
"""A local joint step's size is log-uniform from this to one."""
_EXTRA_ROUNDS = 16
"""The most that a sweep can add."""
_FAR_SDS, _LEAST_UNEXPLAINED = 8, 0.04
"""At either, `extra_round_probability` is one half. They affect the speed, never the posterior."""


class TransportState(NamedTuple):
    """The unknowns, in the variables that make each nearly N(0, 1)."""

    position: Array
    """(free parameter,): it gives u, through the `ProposalMap`."""
    z: Array
    """(factor × day,): it gives the path, through the Gaussian at u."""
    w: Array
    """(day,): it gives lam. It is zero with normal errors, and on a day without a return."""


class Tuning(NamedTuple):
    """What warm-up has chosen. It stays the same through a call of `sweeps`."""

    proposal: ProposalMap
    block_days: float
    """The length of a path step's blocks, were there no leverage."""
    joint_steps: int
    """How many follow each path step."""
    local_share: float
    """The share of joint steps that stay near the current position, and so cannot stick."""
    freedom: float
    """The degrees of freedom of the multivariate t that proposes positions."""


class SweepRecord(NamedTuple):
    """Acceptance rates, (draw,); and sums over the draws, (day,), for the next reference path."""

    path_rate: Array
    joint_rate: Array
    deviations: Array
    squared_deviations: Array


@kernel
def sweeps(
    state: TransportState,
    target: Target,
    tuning: Tuning,
    skew_or_kappa: Flag,
    two_factors: Flag,
    rng: Generator,
    draws: tuple[int, int],
    store: DrawStore,
    record: SweepRecord,
) -> TransportState:
    """Sweep once for each of ``range(*draws)``, and keep the draws in ``store``.

    A round is one `path_step`, which moves z and w, and then some joint steps, which move all the
    parameters with z and w held. A sweep is one round and, where a chain could stick, some extra
    ones with local steps. Each of those is a Markov kernel by itself: make a round with the
    probability ``chance``, or else stay. That keeps the posterior if the round keeps posterior ×
    chance, so the ratio of chances enters its joint steps. A path step leaves ``chance`` alone.
    """
    position, z, w = state
    proposal, block_days, joint_steps, local_share, freedom = tuning
    reference, places = target.reference.path, len(target.table.free)
    u, log_jacobian = u_at(position, proposal, places)
    path_map, deviation, _, terms = evaluate_at(u, z, w, target, skew_or_kappa, two_factors)
    chance = extra_round_probability(position, path_map.params)
    for draw in range(*draws):
        for extra in range(1 + _EXTRA_ROUNDS):
            if extra and rng.random() >= chance:
                continue
            path_rate, current, terms = path_step(
                deviation,
                w,
                path_map,
                terms,
                reference,
                block_days,
                skew_or_kappa,
                two_factors,
                rng,
            )
            z = approximation.whiten(path_map.gaussian, deviation, two_factors)
            current += path_map.log_density + log_jacobian  # now with the terms of u too
            accepted = 0
            for _ in range(joint_steps):
                local = extra > 0 or rng.random() < local_share
                size = _LEAST_STEP ** rng.random() if local else 1.0
                new_position, log_ratio = _propose_position(position, local, size, freedom, rng)
                u, new_jacobian = u_at(new_position, proposal, places)
                new_map, new_deviation, proposed, new_terms = evaluate_at(
                    u, z, w, target, skew_or_kappa, two_factors
                )
                proposed += new_map.log_density + new_jacobian
                new_chance = extra_round_probability(new_position, new_map.params)
                log_ratio += np.log(new_chance / chance) if extra else 0.0
                # Outside a map's range the density is NaN or infinite, and the step is refused.
                if np.log(rng.random()) < proposed - current + log_ratio < np.inf:
                    position, log_jacobian, chance = new_position, new_jacobian, new_chance
                    path_map, deviation, terms = new_map, new_deviation, new_terms
                    current = proposed
                    accepted += 1
            if not extra:
                record.path_rate[draw], record.joint_rate[draw] = path_rate, accepted / joint_steps
        path = path_of(deviation, reference)
        keep(store, draw, path_map.values, path, terms.last_eps, path_map.shift)
        for t in range(len(w)):
            record.deviations[t] += deviation[t]
            record.squared_deviations[t] += deviation[t] ** 2
    return TransportState(position, z, w)


@kernel
def path_step(
    deviation: Array,
    w: Array,
    path_map: PathMap,
    terms: DailyTerms,
    reference: Array,
    block_days: float,
    skew_or_kappa: Flag,
    two_factors: Flag,
    rng: Generator,
) -> tuple[float, float, DailyTerms]:
    """With the parameters held, propose the path from the Gaussian and w from N(0, 1), in blocks.

    Evenly spaced days, the knots, keep their h, so each block between them is accepted by itself.
    The step works on ``deviation`` and ``w``, not on z, which the caller recovers. It changes them
    and the arrays of ``terms`` in place. It gives the share of blocks accepted, and the new state's
    `density.log_density` and terms.
    """
    p, given, quadratic, days = path_map.params, path_map.given, path_map.quadratic, len(w)
    cautious = rng.random() < _CAUTIOUS
    spacing = max(2, int(block_days * _unexplained(p) / (4 if cautious else 1)))
    offset = int(spacing * rng.random())
    knots = np.empty(max(0, (days - offset + spacing - 1) // spacing), np.int64)
    for i in range(len(knots)):
        knots[i] = offset + i * spacing

    between_knots = approximation.pinned(quadratic, knots, deviation, two_factors)
    gaussian = approximation.cholesky(between_knots, two_factors)
    noise = vector_math.normals(len(deviation), rng)
    new_w = np.zeros(days) if p.nu == np.inf else vector_math.normals(days, rng)
    if cautious:  # 0.6² + 0.8² = 1, so this autoregression leaves N(0, 1) invariant too
        _blend(noise, 0.6, approximation.whiten(gaussian, deviation, two_factors), 0.8)
        _blend(new_w, 0.6, w, 0.8)
    for t in range(days):
        new_w[t] *= given.has_y[t]
    for knot in knots:  # zero noise holds a knot; the second index is its fast factor, if any
        noise[knot] = noise[knot - days] = 0.0
    candidate = approximation.colour(gaussian, noise, two_factors)

    path = path_of(candidate, reference)
    new_terms = density.daily_terms(p, given, path, new_w, skew_or_kappa, two_factors)
    # By day, the proposal's log density, old less new. Pinning only adds a constant to each block.
    hastings = approximation.log_density_by_day(quadratic, deviation, two_factors)
    _blend(hastings, 1.0, approximation.log_density_by_day(quadratic, candidate, two_factors), -1.0)
    total, accepted, accept = 0.0, 0, False
    for block in range(len(knots) + 1):
        start, stop = block_span(block, knots, days)
        first = max(start - 1, 0)  # the transition from the knot, and its w, belong to the block
        old = density.log_density(terms, p.nu, first, stop)
        new = density.log_density(new_terms, p.nu, first, stop)
        accept = np.log(rng.random()) < new - old + vector_math.total(hastings[first:stop])
        total += new if accept else old
        if accept:
            accepted += 1
            _copy(w[first:stop], new_w[first:stop])
            for i in range(3):  # the three arrays of the terms
                _copy(terms[:3][i][first:stop], new_terms[:3][i][first:stop])
            for row in range(0, len(deviation), days):  # h, and any fast factor
                _copy(deviation[row + start : row + stop], candidate[row + start : row + stop])
    last_eps = new_terms.last_eps if accept else terms.last_eps
    return accepted / (len(knots) + 1), total, DailyTerms(*terms[:3], last_eps)


@kernel
def _propose_position(
    position: Array, local: bool, size: float, freedom: float, rng: Generator
) -> tuple[Array, float]:
    """Propose sqrt(1 - size²) position + size × stretch × N(0, I), and give the Hastings ratio.

    stretch is the scale of a multivariate t. A ``local`` step draws it given the position, which
    makes the step reversible for that t; any other is an independent draw. Either way the log ratio
    is that of the t's density at the old position to that at the new.
    """
    new = vector_math.normals(len(position), rng)
    squared = _squared_length(position)
    shape, scale = (freedom + len(new), freedom + squared) if local else (freedom, freedom)
    stretch = np.sqrt(scale / (2 * rng.standard_gamma(shape / 2)))
    _blend(new, size * stretch, position, np.sqrt(1 - size**2))
    ratio = (freedom + _squared_length(new)) / (freedom + squared)
    return new, (freedom + len(new)) / 2 * np.log(ratio)


@kernel
def extra_round_probability(position: Array, p: Params) -> float:
    """Near 0 normally. Near 1 far in the proposal's tail, or as rho² + rho_2² nears 1.

    The position's squared length is about chi-square, with the mean ``count`` and the variance
    ``2 count``. The cubes make the change from 0 to 1 steep, so that the bulk costs nothing.
    """
    count = max(len(position), 1)
    far = _squared_length(position) / (count + _FAR_SDS * np.sqrt(2 * count))
    odds = far**3 + (_LEAST_UNEXPLAINED / _unexplained(p)) ** 3
    return odds / (1 + odds)


@kernel
def _unexplained(p: Params) -> float:
    """The share of eps's variance that the path leaves open. Near zero the Gaussian is poor."""
    return 1 - p.rho**2 - p.rho_2**2


@kernel
def _squared_length(position: Array) -> float:
    total = 0.0
    for value in position:
        total += value**2
    return total


@vector_kernel
def _blend(new: Array, size: float, old: Array, kept: float) -> None:
    """``new[:] = size * new + kept * old``."""
    for t in range(len(new)):
        new[t] = size * new[t] + kept * old[t]


@vector_kernel
def _copy(target: Array, source: Array) -> None:
    """``target[:] = source``, which numba takes seconds to compile."""
    for t in range(len(target)):
        target[t] = source[t]
