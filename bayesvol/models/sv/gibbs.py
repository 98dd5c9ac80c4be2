"""The reference sampler: the Gibbs scheme of Watanabe and Nakajima, step for step."""

from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel
from bayesvol.data.daily import Daily
from bayesvol.errors import check_count
from bayesvol.inference.chains import Chain, Plan, Run, Trace, run_chains
from bayesvol.models.sv import conditionals, path_moves, start
from bayesvol.models.sv.expansion import at_mode, inverse_volatility
from bayesvol.models.sv.store import Store, keep
from bayesvol.models.sv.terms import Days, Params, Priors, days_of, priors_of
from bayesvol.results.outcome import Chains

BLOCK_DAYS = 25
SINGLE_MOVE = -1
"""In place of a number of knots."""


class Setup(NamedTuple):
    days: Days
    priors: Priors
    guide: Array
    """Where the search for each block's mode starts. It depends on the data alone."""
    knots: int


class State(NamedTuple):
    """A sweep changes the arrays in place."""

    params: Params
    h: Array
    lam: Array


@kernel
def _times(a: Array, b: Array) -> Array:
    return a * b


@kernel
def _unmixed(days: Days, lam: Array) -> Array:
    return days.y / np.sqrt(lam)


@kernel
def sweep(state: State, setup: Setup, rng: np.random.Generator) -> tuple[State, float]:
    """Draw everything once. Also gives the share of the path's proposals that were accepted."""
    (p, h, lam), (days, priors, guide, knots) = state, setup
    y = _unmixed(days, lam) if priors.t_errors else days.y
    e = _times(y, inverse_volatility(h))
    p = conditionals.draw_phi(p, h, e, days, priors, rng)
    p = conditionals.draw_sigma_rho(p, h, e, days, priors, rng)
    p = conditionals.draw_mu(p, h, e, days, priors, rng)
    if knots == SINGLE_MOVE:
        accepted = path_moves.single_move(h, p, days, y, rng)
    else:
        accepted = path_moves.multi_move(h, p, days, y, guide, knots, rng)
    if priors.t_errors:
        conditionals.draw_lam(lam, p, h, _times(days.y, inverse_volatility(h)), days, rng)
        p = conditionals.draw_nu(p, lam, days, priors, rng)
    if priors.measure:
        p = conditionals.draw_xi(p, h, days, priors, rng)
        p = conditionals.draw_sigma_u(p, h, days, priors, rng)
    return State(p, h, lam), accepted


@kernel
def _sweeps(
    state: State,
    setup: Setup,
    rng: np.random.Generator,
    draws: tuple[int, int],
    store: Store,
    acceptance: Array,
) -> State:
    """Warm-up has the negative ``draws``."""
    for draw in range(*draws):
        state, accepted = sweep(state, setup, rng)
        if draw >= 0:
            keep(store, draw, state.params, _unmixed(setup.days, state.lam), state.h)
            acceptance[draw] = accepted
    return state


def first_state(p: Params, setup: Setup, rng: np.random.Generator) -> State:
    """A path and lam that are typical of ``p``: the independence steps stick at odd ones."""
    days, lam = setup.days, np.ones(len(setup.guide))
    h = setup.guide.copy()
    for _ in range(3):
        if setup.priors.t_errors:
            raw = days.y * np.exp(-h / 2)
            conditionals.draw_lam(lam, p._replace(rho=0.0), h, raw, days, rng)
        y = days.y / np.sqrt(lam)
        h = at_mode(p, days, y, h, np.empty(0, np.int64))[0].path
        for _ in range(3):
            path_moves.multi_move(h, p, days, y, setup.guide, len(h) // BLOCK_DAYS, rng)
    return State(p, h, lam)


def _sample(model: Any, data: Daily, run: Run, plan: Plan, knots: int) -> Chains:
    days, priors = days_of(data), priors_of(model.table(data).priors)
    setup = Setup(days, priors, start.rough_path(days, priors.t_errors), knots)
    rough = start.rough_params(days, priors, setup.guide)

    def sample(chain: Chain) -> Trace:
        state = first_state(start.scattered(rough, priors, chain.rng), setup, chain.rng)
        store, acceptance = Store.empty(plan.draws, plan.days, plan.path_step), np.empty(plan.draws)
        for first, stop in chain.batches(plan.tune + plan.draws, plan.days):
            draws = (first - plan.tune, stop - plan.tune)
            state = _sweeps(state, setup, chain.rng, draws, store, acceptance)
        return store.trace(model.parameters, stats={"acceptance_rate": acceptance})

    def prepare() -> None:
        rng = np.random.default_rng(0)
        state = first_state(rough, setup, rng)
        _sweeps(state, setup, rng, (0, 0), Store.empty(0, 0, 1), np.empty(0))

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
