"""Warm up and run the transport sampler's chains."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.inference.chains import Chain, Plan, Run, Trace, run_chains
from bayesvol.models.sv import start as guesses
from bayesvol.models.sv import terms
from bayesvol.models.sv.expansion import Reference, at_mode, draw_path
from bayesvol.models.sv.posterior import Posterior
from bayesvol.models.sv.store import Store
from bayesvol.models.sv.terms import Params
from bayesvol.models.sv.transport import moves
from bayesvol.models.sv.transport.moves import Record, State, Tuning
from bayesvol.models.sv.transport.target import Target, frame_at, target_around, unconstrain
from bayesvol.results.outcome import Chains

_COLD_TUNE, _WARM_TUNE = 1_000, 100
_FIRST_STAGE = 25
_PATH_ACCEPTANCE = 0.8
_ROUGH_SD = Params(mu=1.0, phi=0.1, sigma=0.1, rho=0.08, xi=0.05, sigma_u=0.04, nu=0.2, skew=0.01)
"""Of u, given 1,000 days."""
_compiled: set[bool] = set()
"""Whether the kernels that this process has loaded are those for a skew."""


@dataclass
class _Learnt:
    """What warm-up finds out, apart from the reference path. A later fit can start from it."""

    centre: Array
    covariance: Array
    """Of u, with zeros for the parameters that are not free."""
    block_days: Any = 30.0
    joint_steps: Any = 4

    def absorb(self, u: Array, weight: float) -> None:
        """Move towards the moments of the draws ``u``; ``weight`` draws' worth stays as it was."""
        moved = np.count_nonzero(np.diff(u, axis=0).any(axis=1))
        if moved:
            self.centre = u.mean(axis=0)
            self.covariance = (moved * np.cov(u.T) + weight * self.covariance) / (moved + weight)

    def stored(self, free: np.ndarray) -> dict[str, Array]:
        kept = _stored_places(free)
        parts = {"centre": self.centre[kept], "covariance": self.covariance[np.ix_(kept, kept)]}
        return {name: np.array(value, float) for name, value in (vars(self) | parts).items()}

    @classmethod
    def restored(cls, tuning: Mapping[str, Array], free: np.ndarray) -> "_Learnt":
        """From the mean over an earlier fit's chains."""
        means, kept = {name: x.mean(axis=0) for name, x in tuning.items()}, _stored_places(free)
        centre, covariance = np.zeros(len(free)), np.zeros((len(free), len(free)))
        centre[kept], covariance[np.ix_(kept, kept)] = means["centre"], means["covariance"]
        return cls(**means | {"centre": centre, "covariance": covariance})


def _stored_places(free: np.ndarray) -> np.ndarray:
    """The first seven always, as files of format version 1 have them, and later ones if free."""
    return free | (np.arange(len(free)) < terms.SKEW)


def _newton(density: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    """From zero, the step to the mode and the covariance, for a density near the standard normal.

    The differences span one standard deviation, so they average the curvature over the bulk.
    """
    axes, (i, j) = np.eye(count), np.triu_indices(count, 1)
    offsets = np.vstack([np.zeros(count), axes, axes[i] + axes[j]])
    above, below = density(offsets), density(-offsets)
    if not np.isfinite(above + below).all():
        return np.zeros(count), axes / 2
    drops, curvature = 2 * above[0] - (above + below)[1:], np.zeros((count, count))
    curvature[i, j] = (drops[count:] - drops[i] - drops[j]) / 2
    sizes, vectors = np.linalg.eigh(curvature + curvature.T + np.diag(drops[:count]))
    covariance = vectors / np.clip(sizes, 0.25, 25) @ vectors.T
    return covariance @ (above - below)[1 : count + 1] / 2, covariance


class _Sampler:
    """One chain. Between stages it is a vector of values, w and h, whatever the tuning."""

    def __init__(self, posterior: Posterior, chain: Chain) -> None:
        self.posterior, self.chain = posterior, chain
        self.days, self.table = posterior.days, posterior.table
        self.skew = True if self.table.values[terms.SKEW] != 0 else None
        self.guided = bool(self.table.free[terms.SKEW :].any())
        self.rough, self.rough_path = guesses.rough(self.days, self.table)
        self.slopes = guesses.path_slopes(self.days, self.table, self.rough_path)

    def _around(self, reference: Reference) -> Target:
        return target_around(reference, self.days, self.table, self.rough, self.slopes)

    def begin(self, earlier: _Learnt | None) -> None:
        """Put the reference at the path's mode, for rough parameters or for earlier ones."""
        days, table, rng, count = self.days, self.table, self.chain.rng, len(self.days.y)
        self.values = guesses.lowered(guesses.scattered(self.rough, days, table, rng), table)
        self.w, self.walk_size = np.zeros(count), 0.8
        self.target = self._around(Reference(self.rough_path, np.exp(-self.rough_path / 2)))
        for _ in range(3):  # as if without a skew
            u = self._u(self.values) if earlier is None else earlier.centre
            frame = frame_at(u, self.w, self.target, None)
            self.values, path = frame.values, self.target.reference.path
            mode, gaussian = at_mode(frame.params, frame.given, path, np.empty(0, np.int64))
            self.target = self._around(mode)
        self.h = draw_path(gaussian, mode, rng.standard_normal(count))
        if table.mixed:
            moves.mixing_step(self.w, frame, self.h, self.target, self.skew, rng)
        self.learnt = self._guess() if earlier is None else _Learnt(**vars(earlier))

    def _guess(self) -> _Learnt:
        days, table, scale = self.days, self.table, self.target.reference.scale
        covariance = guesses.coefficient_covariance(self.values, days, table, scale)
        sd = table.free[: terms.COEFFICIENTS] * np.array(_ROUGH_SD)
        sd *= min(np.sqrt(1_000 / len(days.y)), 2.0)
        covariance[: len(sd), : len(sd)] = np.diag(sd**2)
        return _Learnt(self._u(self.values), covariance)

    def _state(self, walk_share: float) -> tuple[State, Tuning]:
        learnt, free = self.learnt, self.table.free
        root = np.linalg.cholesky(learnt.covariance[np.ix_(free, free)])
        scale = np.zeros((len(free), len(root)))
        scale[free] = root
        position = np.linalg.solve(root, (self._u(self.values) - learnt.centre)[free])
        tuning = Tuning(
            learnt.centre, scale, float(learnt.block_days), int(learnt.joint_steps), walk_share
        )
        return State(position, self.w, self.h, self.walk_size), tuning

    def run(self, store: Store, walk_share: float, *, adapt: bool) -> Record:
        """Fill ``store`` with draws."""
        (state, tuning), draws, count = self._state(walk_share), len(store.values), len(self.h)
        record = Record(np.empty(draws), np.empty(draws), np.zeros(count), np.zeros(count))
        for batch in self.chain.batches(draws, count):
            state = moves.sweeps(
                state, self.target, tuning, self.skew, adapt, self.chain.rng, batch, store, record
            )
        _, self.w, self.h, self.walk_size = state
        return record

    def _u(self, values: Array) -> Array:
        return unconstrain(values, self.target)

    def warm_up(self, tune: int, *, cold: bool) -> None:
        """Refit the reference path and the proposals after each of some growing stages."""
        done, walk_share = 0, 1.0 if cold else 0.2
        while done < tune:
            length = max(_FIRST_STAGE, done // 2)
            length = length if done + 2 * length <= tune else tune - done
            store = Store.empty(length, len(self.values), len(self.h), length)
            record = self.run(store, walk_share, adapt=True)
            self.values = store.values[-1].copy()
            done += length
            self._move_reference(record, length)
            if cold and self.guided:
                self._follow_curvature(self._u(store.values), early=done < 200)
                walk_share = 0.3
            elif cold:
                settled = store.values[length // 3 if done < 200 else 0 :]
                self.learnt.absorb(self._u(settled), weight=10)
                walk_share = 1.0 if done < 100 else 0.3
            self._adjust_steps(record, final=done == tune)

    def _follow_curvature(self, u: Array, *, early: bool) -> None:
        """Take the covariance from the density's curvature, and ``early`` on climb to its mode.

        The draws alone would need a warm-up that grows as the square of the number of parameters.
        """
        learnt, count = self.learnt, int(self.table.free.sum())
        for _ in range(2 if early else 1):
            learnt.centre = self._u(self.values) if early else u.mean(axis=0)
            state, tuning = self._state(0.0)

            def carried(positions: Array, state: State = state, tuning: Tuning = tuning) -> Any:
                return moves.carried(positions, state, self.target, tuning, self.skew)

            step, covariance = _newton(lambda positions: carried(positions)[0], count)
            learnt.covariance = tuning.scale @ covariance @ tuning.scale.T
            if early:
                steps = np.outer([0, 0.1, 0.25, 0.5, 1], step)
                _, frame, self.h = carried(steps[[np.nanargmax(carried(steps)[0])]])
                self.values, learnt.centre = frame.values, self._u(frame.values)
        if not early:
            learnt.absorb(u, weight=10 * count)

    def _move_reference(self, record: Record, length: int) -> None:
        shift = record.deviations / length
        path = self.target.reference.path + shift
        variance = record.squared_deviations / length - shift**2
        # The best Gaussian fits the posterior mean of exp(-h), not its value at the mean.
        self.target = self._around(Reference(path, np.exp(-path / 2 + variance / 4)))

    def _adjust_steps(self, record: Record, *, final: bool) -> None:
        learnt = self.learnt
        rate = np.clip(record.path_rate.mean(), 0.01, 0.99)
        stretch = np.clip(np.log(_PATH_ACCEPTANCE) / np.log(rate), 0.5, 2.0)
        learnt.block_days = np.clip(learnt.block_days * stretch, 4, 4 * len(self.h))
        if final:
            learnt.joint_steps = np.clip(np.ceil(1.2 / max(record.joint_rate.mean(), 0.1)), 2, 8)

    def sample(self, plan: Plan) -> Trace:
        store = Store.empty(plan.draws, len(self.values), plan.days, plan.path_step)
        record = self.run(store, 0.1, adapt=False)
        store = store.first(self.chain.draws)
        self.learnt.absorb(self._u(store.values), weight=200)
        stats = {"acceptance_rate": record.joint_rate, "path_acceptance_rate": record.path_rate}
        return store.trace(self.posterior, stats=stats, tuning=self.learnt.stored(self.table.free))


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
    posterior = Posterior.of(model, data)
    earlier = None if start is None else _Learnt.restored(start.tuning, posterior.table.free)

    def sample(chain: Chain) -> Trace:
        sampler = _Sampler(posterior, chain)
        sampler.begin(earlier)
        sampler.warm_up(plan.tune, cold=earlier is None)
        return sampler.sample(plan)

    def prepare() -> None:
        if (skewed := posterior.table.values[terms.SKEW] != 0) not in _compiled:
            sampler = _Sampler(posterior, Chain(0, np.random.default_rng(0), threading.Event()))
            sampler.begin(None)
            sampler.warm_up(1, cold=True)
            _compiled.add(skewed)

    return run_chains(sample, plan, run, prepare)
