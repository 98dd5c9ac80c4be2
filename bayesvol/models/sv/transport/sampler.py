"""Warm up and run the transport sampler's chains."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvol._kernel import Array, uncompiled
from bayesvol.data.daily import Daily
from bayesvol.inference.chains import Chain, Plan, Run, Trace, run_chains
from bayesvol.models.sv import start as guesses
from bayesvol.models.sv.expansion import Reference, at_mode, draw_path
from bayesvol.models.sv.store import Store
from bayesvol.models.sv.terms import Days, Params, Priors, days_of, level_shift, priors_of
from bayesvol.models.sv.transport import moves
from bayesvol.models.sv.transport.moves import Record, State, Tuning
from bayesvol.models.sv.transport.target import constrain, frame_at, target_around, unconstrain
from bayesvol.results.outcome import Chains

_COLD_TUNE, _WARM_TUNE = 1_000, 100
_FIRST_STAGE = 25
_PATH_ACCEPTANCE = 0.8
_ROUGH_SD = Params(mu=1.0, phi=0.1, sigma=0.1, rho=0.08, xi=0.05, sigma_u=0.04, nu=0.2)
"""Of u, given 1,000 days."""


@dataclass
class _Learnt:
    """What warm-up finds out, apart from the reference path. A later fit can start from it."""

    centre: Array
    covariance: Array
    """Of u, with zeros for the parameters that the model lacks."""
    block_days: Any = 30.0
    joint_steps: Any = 4

    def absorb(self, u: Array, weight: float) -> None:
        """Move towards the moments of the draws ``u``; ``weight`` draws' worth stays as it was."""
        moved = np.count_nonzero(np.diff(u[:, 0]))
        if moved:
            self.centre = u.mean(axis=0)
            self.covariance = (moved * np.cov(u.T) + weight * self.covariance) / (moved + weight)


class _Sampler:
    """One chain. Between stages it is a parameter value, w and h, whatever the tuning."""

    def __init__(self, days: Days, priors: Priors, active: np.ndarray, chain: Chain) -> None:
        self.days, self.priors, self.active, self.chain = days, priors, active, chain

    def begin(self, earlier: _Learnt | None) -> None:
        """Put the reference at the path's mode, for rough parameters or for earlier ones."""
        days, priors, rng, count = self.days, self.priors, self.chain.rng, len(self.days.y)
        path = guesses.rough_path(days, priors.t_errors)
        self.params = guesses.scattered(guesses.rough_params(days, priors, path), priors, rng)
        self.w, self.walk_size = np.zeros(count), 0.8
        self.target = target_around(Reference(path, np.exp(-path / 2)), days, priors)
        for _ in range(3):
            u = unconstrain(self.params, self.target) if earlier is None else earlier.centre
            frame = frame_at(u, self.w, self.target)
            self.params, path = frame.params, self.target.reference.path
            mode, gaussian = at_mode(self.params, days, frame.y, path, np.empty(0, np.int64))
            self.target = target_around(mode, days, priors)
        self.h = draw_path(gaussian, mode, rng.standard_normal(count))
        if priors.t_errors:
            moves.mixing_step(self.w, self.params, self.h, self.target, rng)
        sd = self.active * np.array(_ROUGH_SD) * min(np.sqrt(1_000 / count), 2.0)
        rough = _Learnt(unconstrain(self.params, self.target), np.diag(sd**2))
        self.learnt = rough if earlier is None else _Learnt(**vars(earlier))

    def run(self, store: Store, walk_share: float, *, adapt: bool) -> Record:
        """Fill ``store`` with draws."""
        learnt, active, count = self.learnt, self.active, len(self.h)
        root = np.linalg.cholesky(learnt.covariance[np.ix_(active, active)])
        scale = np.zeros((len(active), len(root)))
        scale[active] = root
        position = np.linalg.solve(root, (self._u(self.params) - learnt.centre)[active])
        tuning = Tuning(
            learnt.centre, scale, float(learnt.block_days), int(learnt.joint_steps), walk_share
        )
        state, draws = State(position, self.w, self.h, self.walk_size), len(store.params)
        record = Record(np.empty(draws), np.empty(draws), np.zeros(count), np.zeros(count))
        for batch in self.chain.batches(draws, count):
            state = moves.sweeps(
                state, self.target, tuning, adapt, self.chain.rng, batch, store, record
            )
        position, self.w, self.h, self.walk_size = state
        self.params = constrain(learnt.centre + scale @ position, self.target)[0]
        return record

    def _u(self, p: Params) -> Array:
        return unconstrain(p, self.target)

    def warm_up(self, tune: int, *, cold: bool) -> None:
        """Refit the reference path and the proposals after each of some growing stages."""
        done, walk_share = 0, 1.0 if cold else 0.2
        while done < tune:
            length = max(_FIRST_STAGE, done // 2)
            length = length if done + 2 * length <= tune else tune - done
            store = Store.empty(length, len(self.h), length)
            record = self.run(store, walk_share, adapt=True)
            done += length
            self._move_reference(record, length)
            if cold:
                settled = store.params[length // 3 if done < 200 else 0 :]
                self.learnt.absorb(self._u(_columns(settled)), weight=10)
                walk_share = 1.0 if done < 100 else 0.3
            self._adjust_steps(record, final=done == tune)

    def _move_reference(self, record: Record, length: int) -> None:
        shift = record.deviations / length
        path = self.target.reference.path + shift
        variance = record.squared_deviations / length - shift**2
        # The best Gaussian fits the posterior mean of exp(-h), not its value at the mean.
        reference = Reference(path, np.exp(-path / 2 + variance / 4))
        self.target = target_around(reference, self.days, self.priors)

    def _adjust_steps(self, record: Record, *, final: bool) -> None:
        learnt = self.learnt
        rate = np.clip(record.path_rate.mean(), 0.01, 0.99)
        stretch = np.clip(np.log(_PATH_ACCEPTANCE) / np.log(rate), 0.5, 2.0)
        learnt.block_days = np.clip(learnt.block_days * stretch, 4, 4 * len(self.h))
        if final:
            learnt.joint_steps = np.clip(np.ceil(1.2 / max(record.joint_rate.mean(), 0.1)), 2, 8)

    def sample(self, plan: Plan, names: tuple[str, ...]) -> Trace:
        store = Store.empty(plan.draws, plan.days, plan.path_step)
        record = self.run(store, 0.1, adapt=False)
        store = store.first(self.chain.draws)
        draws = _columns(store.params)
        self.learnt.absorb(self._u(draws), weight=200)
        stats = {"acceptance_rate": record.joint_rate, "path_acceptance_rate": record.path_rate}
        tuning = {name: np.array(value, float) for name, value in vars(self.learnt).items()}
        _lower(store, uncompiled(level_shift)(draws.nu))
        return store.trace(names, stats=stats, tuning=tuning)


def _columns(draws: Array) -> Params:
    """Copies, since how NumPy rounds a function of a strided array can depend on its address."""
    return Params(*draws.T.copy())


def _lower(store: Store, shift: Array) -> None:
    """Bring the draws back to the model's own level of h, in place."""
    p = Params(*store.params.T)
    p.mu[:] -= shift
    p.xi[:] += shift
    store.last_h[:] -= shift
    store.paths[:] -= shift[:: store.path_step, None]


def transport(
    model: Any,
    data: Daily,
    run: Run,
    *,
    draws: int = 2_000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    paths: int | None = None,
    start: Chains | None = None,
) -> Chains:
    """The `Method`. Starting from an earlier fit of similar data cuts the default warm-up."""
    if tune is None:
        tune = _COLD_TUNE if start is None else _WARM_TUNE
    plan = Plan(len(data), draws, tune, chains, cores, paths)
    days, priors = days_of(data), priors_of(model.table(data).priors)
    active = np.isin(Params._fields, model.parameters)
    earlier = None
    if start is not None:
        earlier = _Learnt(**{name: x.mean(axis=0) for name, x in start.tuning.items()})

    def sample(chain: Chain) -> Trace:
        sampler = _Sampler(days, priors, active, chain)
        sampler.begin(earlier)
        sampler.warm_up(plan.tune, cold=earlier is None)
        return sampler.sample(plan, model.parameters)

    def prepare() -> None:
        if not moves.sweeps.signatures:  # type: ignore[attr-defined]
            chain = Chain(0, np.random.default_rng(0), threading.Event())
            sampler = _Sampler(days, priors, active, chain)
            sampler.begin(None)
            sampler.warm_up(1, cold=True)

    return run_chains(sample, plan, run, prepare)
