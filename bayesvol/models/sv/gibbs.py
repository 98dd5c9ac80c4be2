"""The reference sampler: the Gibbs scheme of Watanabe and Nakajima, step for step."""

from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.data.daily import Daily
from bayesvol.errors import check_count
from bayesvol.inference.chains import Chain, Plan, Run, Trace, run_chains
from bayesvol.models.sv import conditionals, mixing, path_moves, regressions, start, terms
from bayesvol.models.sv.conditionals import Path
from bayesvol.models.sv.expansion import at_mode, inverse_volatility
from bayesvol.models.sv.posterior import Posterior
from bayesvol.models.sv.store import Store, keep
from bayesvol.models.sv.terms import Days, Given, Params, Table, params_of, unmixed
from bayesvol.results.outcome import Chains

BLOCK_DAYS = 25
SINGLE_MOVE = -1
"""In place of a number of knots."""


class Setup(NamedTuple):
    days: Days
    table: Table
    guide: Array
    """Where the search for each block's mode starts. It depends on the data alone."""
    knots: int


class State(NamedTuple):
    """A sweep changes it in place."""

    values: Array
    h: Array
    lam: Array


@vector_kernel
def _given(state: State, days: Days) -> Given:
    values, _, lam = state
    residuals, _, drift, has_y, x, has_x = given = unmixed(values, days)
    if values[terms.NU] == np.inf:
        return given
    m = mixing.unit_mixing(values[terms.NU], values[terms.SKEW])
    a, b = np.empty(len(lam)), np.empty(len(lam)) if m.beta else days.zeros
    for t in range(len(lam)):
        a[t] = mixing.a_and_b(m, residuals[t], 1 / lam[t])[0]
    for t in range(len(lam) if m.beta else 0):
        b[t] = has_y[t] * mixing.a_and_b(m, residuals[t], 1 / lam[t])[1]
    return Given(a, b, drift, has_y, x, has_x)


@vector_kernel
def _path(h: Array, given: Given) -> Path:
    eps, a, b = inverse_volatility(h), given.a, given.b
    for t in range(len(h)):
        eps[t] = a[t] * eps[t] - b[t]
    return Path(h, eps, given.drift, given.has_y)


@kernel
def sweep(state: State, setup: Setup, rng: np.random.Generator) -> float:
    """Draw all that is free once, and give the share of the path's proposals that were accepted.

    There is no step for skew, nor for nu beside a skew.
    """
    (values, h, lam), (days, table, guide, knots) = state, setup
    free, given = table.free, _given(state, days)

    def now() -> Params:
        return params_of(values, days.centres, 0.0)

    path = _path(h, given)
    if free[terms.PHI]:
        conditionals.draw_phi(values, now(), path, table, rng)
    if free[terms.SIGMA] or free[terms.RHO]:
        conditionals.draw_sigma_rho(values, now(), path, table, rng)
    if free[terms.MU]:
        conditionals.draw_mu(values, now(), path, table, rng)
    if len(values) > terms.COEFFICIENTS:
        regressions.draw_variance(values, now(), path, days, table, rng)
        regressions.draw_mean(values, now(), _path(h, _given(state, days)), lam, days, table, rng)
        given = _given(state, days)
    if knots == SINGLE_MOVE:
        accepted = path_moves.single_move(h, now(), given, rng)
    else:
        accepted = path_moves.multi_move(h, now(), given, guide, knots, rng)
    if values[terms.NU] != np.inf:
        conditionals.draw_lam(lam, now(), h, _path(h, unmixed(values, days)).eps, given, rng)
    if free[terms.NU]:
        conditionals.draw_nu(values, lam, days.has_y, table, rng)
    if free[terms.XI]:
        conditionals.draw_xi(values, h, given, table, rng)
    if free[terms.SIGMA_U]:
        conditionals.draw_sigma_u(values, h, given, table, rng)
    return accepted


@kernel
def _sweeps(
    state: State,
    setup: Setup,
    rng: np.random.Generator,
    draws: tuple[int, int],
    store: Store,
    acceptance: Array,
) -> None:
    """Warm-up has the negative ``draws``."""
    for draw in range(*draws):
        accepted = sweep(state, setup, rng)
        if draw >= 0:
            last_eps = terms.last_eps(_given(state, setup.days), state.h)
            keep(store, draw, state.values, state.h, last_eps, 0.0)
            acceptance[draw] = accepted


def first_state(values: Array, setup: Setup, rng: np.random.Generator) -> State:
    """A path and lam that are typical of ``values``: the independence steps stick at odd ones."""
    days, guide, p = setup.days, setup.guide, params_of(values, setup.days.centres, 0.0)
    state, normal = State(values.copy(), guide.copy(), np.ones(len(guide))), unmixed(values, days)
    for _ in range(3):
        if setup.table.mixed:
            shocks = normal.a * np.exp(-state.h / 2)
            conditionals.draw_lam(state.lam, p._replace(rho=0.0), state.h, shocks, normal, rng)
        given = _given(state, days)
        state.h[:] = at_mode(p, given, state.h, np.empty(0, np.int64))[0].path
        for _ in range(3):
            path_moves.multi_move(state.h, p, given, guide, len(guide) // BLOCK_DAYS, rng)
    return state


def smooth(values: Array, days: Days, kept: int, rng: np.random.Generator) -> Array:
    """Draws of the path at known values, by (draw, day)."""
    table, count = Table.of(values.tolist(), least_nu=2.0), len(days.y)
    p, guide = params_of(table.values, days.centres, 0.0), start.rough(days, table)[1]
    if table.mixed or p.rho:  # the path is further from Gaussian, and needs shorter blocks
        setup = Setup(days, table, guide, count // BLOCK_DAYS)
        state = first_state(table.values, setup, rng)
    else:
        mode, _ = at_mode(p, unmixed(table.values, days), guide, np.empty(0, np.int64))
        setup = Setup(days, table, mode.path, count // 100)
        state = State(table.values.copy(), mode.path.copy(), np.ones(count))
    store = Store.empty(kept, len(table.values), count, 1)
    _sweeps(state, setup, rng, (-50, kept), store, np.empty(kept))
    return store.paths[:, 0]


def _sample(model: Any, data: Daily, run: Run, plan: Plan, knots: int) -> Chains:
    posterior = Posterior.of(model, data)
    days, table = posterior.days, posterior.table
    rough, guide = start.rough(days, table)
    setup = Setup(days, table, guide, knots)

    def sample(chain: Chain) -> Trace:
        state = first_state(start.scattered(rough, days, table, chain.rng), setup, chain.rng)
        store = Store.empty(plan.draws, len(rough), plan.days, plan.path_step)
        acceptance = np.empty(plan.draws)
        for first, stop in chain.batches(plan.tune + plan.draws, plan.days):
            draws = (first - plan.tune, stop - plan.tune)
            _sweeps(state, setup, chain.rng, draws, store, acceptance)
        return store.trace(posterior, stats={"acceptance_rate": acceptance})

    def prepare() -> None:
        rng = np.random.default_rng(0)
        state = first_state(rough, setup, rng)
        _sweeps(state, setup, rng, (0, 0), Store.empty(0, 0, 0, 1), np.empty(0))

    return run_chains(sample, plan, run, prepare)


def gibbs(
    model: Any,
    data: Daily,
    run: Run,
    *,
    draws: int = 40_000,
    tune: int = 2_000,
    chains: int = 4,
    cores: int | None = None,
    paths: int | None = None,
    knots: int | None = None,
) -> Chains:
    """The multi-move `Method`. By default its blocks are about `BLOCK_DAYS` long."""
    plan = Plan(len(data), draws, tune, chains, cores, paths)
    knots = len(data) // BLOCK_DAYS if knots is None else knots
    return _sample(
        model, data, run, plan, check_count("knots", knots, least=0, most=len(data) // 3)
    )


def single_move(
    model: Any,
    data: Daily,
    run: Run,
    *,
    draws: int = 40_000,
    tune: int = 2_000,
    chains: int = 4,
    cores: int | None = None,
    paths: int | None = None,
) -> Chains:
    """The same `Method`, with the path drawn one day at a time."""
    return _sample(
        model, data, run, Plan(len(data), draws, tune, chains, cores, paths), SINGLE_MOVE
    )
