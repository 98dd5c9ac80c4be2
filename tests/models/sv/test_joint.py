"""Geweke's (2004) joint-distribution test, for gibbs and transport.

Sweeping, and drawing fresh data given the state, in turn, leaves the prior invariant only if every
step is right. So the chain's means must match those of direct draws from the prior.
"""

import numba
import numpy as np
import pytest
from scipy import stats

import bayesvol as bv
from bayesvol.models.sv import conditionals, gibbs, mixing
from bayesvol.models.sv.expansion import Reference
from bayesvol.models.sv.store import Store
from bayesvol.models.sv.terms import Days, Params, Table
from bayesvol.models.sv.transport import moves, target
from bayesvol.priors import Beta, Gamma, Normal
from benchmarks.calibration import PRIORS, name_of, variants

DAYS = 10
HAS_Y = np.array([1.0, 1, 1, 1, 0, 1, 1, 1, 1, 1])
HAS_X = np.array([1.0, 0, 1, 0, 0, 1, 0, 0, 0, 1])
OF_MEAN, OF_VARIANCE = np.random.default_rng(0).normal(0.5, 1, (2, DAYS, 2))
COEFFICIENTS = {
    "mean_a": (Normal(0.2, 0.5), stats.norm(0.2, 0.5)),
    "mean_b": (Beta(1.5, 3), stats.beta(1.5, 3, loc=-1, scale=2)),
    "variance_a": (Normal(0.1, 0.2), stats.norm(0.1, 0.2)),
    "variance_b": (Normal(0, 0.1), stats.norm(0, 0.1)),
}
SKEW = {
    "nu": (Gamma(3, 0.5, shift=4), stats.gamma(3, loc=4, scale=2)),
    "skew": (Normal(-0.5, 1), stats.norm(-0.5, 1)),
}
# A case maps each parameter to a fixed value, or to its prior and SciPy's form of it.
CASES = {name_of(m): {key: PRIORS[key] for key in m.priors} for m in variants()}
CASES["regressors"] = CASES["RSV-t"] | COEFFICIENTS
CASES["fixed mu"] = CASES["regressors"] | {
    "mu": 0.3,
    "phi": (Beta(8, 4), stats.beta(8, 4, loc=-1, scale=2)),
    "rho": -0.7,
    "mean_a": 0.4,
}
CASES["fixed sigma"] = CASES["RSV-t"] | {"sigma_squared": 0.3, "xi": -0.4, "nu": 4.0}
CASES["fixed skew"] = CASES["SV"] | {"nu": 6.0, "skew": -1.5, "rho": -0.8}
CASES["no leverage"] = CASES["SV-t, no leverage"] | COEFFICIENTS
SKEWED = {"skewed SV": CASES["SV"] | SKEW, "skewed RSV": CASES["regressors"] | SKEW}


class Joint:
    """A case's prior and likelihood, written out from the model's equations."""

    def __init__(self, case):
        self.case = {key.removesuffix("_squared"): value for key, value in case.items()}
        self.count = 2 * ("mean_a" in case)
        self.names = [*Params._fields, *list(COEFFICIENTS)[: 2 * self.count]]
        self.means = OF_VARIANCE.mean(axis=0)[: self.count]
        self.centres = self.means * isinstance(case["mu"], float)
        self.design = OF_VARIANCE[:, : self.count] - self.means
        places = [x[0] if isinstance(x, tuple) else x for x in map(self._given, self.names)]
        self.table = Table.of(places, 4.0 if "skew" in case else 2.0)

    def _given(self, name):
        given = (Params._field_defaults | self.case)[name]
        return given**0.5 if name == "sigma" and isinstance(given, float) else given

    def prior(self, size, rng):
        """Values by (place, draw), and h by (day, draw)."""
        values = np.empty((len(self.names), size))
        for row, name in zip(values, self.names, strict=True):
            given, power = self._given(name), 0.5 if "sigma" in name else 1
            row[:] = given[1].rvs(size, rng) ** power if isinstance(given, tuple) else given
        p, (level, drift) = Params(*values[:8]), self._level_and_drift(values)
        h = np.empty((DAYS, size))
        h[0] = rng.normal(level + drift[0], p.sigma / np.sqrt(1 - p.phi**2))
        for t in range(1, DAYS):
            h[t] = rng.normal(level + p.phi * (h[t - 1] - level) + drift[t], p.sigma)
        return values, h

    def _level_and_drift(self, values):
        slopes = values[8 + self.count :]
        return values[0] + self.centres @ slopes / (1 - values[1]), self.design @ slopes

    def shocks(self, values, h):
        """The path's, each of which is standard normal."""
        p, (level, drift) = Params(*values[:8]), self._level_and_drift(values)
        first = (h[:1] - level - drift[:1]) * np.sqrt(1 - p.phi**2)
        return (
            np.concatenate([first, h[1:] - level - p.phi * (h[:-1] - level) - drift[1:]]) / p.sigma
        )

    def data(self, values, h, rng):
        """Fresh days, and the lam behind them."""
        p, (eps, u), lam = Params(*values[:8]), rng.standard_normal((2, DAYS)), np.ones(DAYS)
        eps[:-1] = p.rho * self.shocks(values, h)[1:] + np.sqrt(1 - p.rho**2) * eps[:-1]
        if np.isfinite(p.nu):
            g, mean = p.nu / rng.chisquare(p.nu, DAYS), p.nu / (p.nu - 2)
            spread = 2 * p.skew**2 * mean**2 / (p.nu - 4) if p.skew else 0.0
            eps, lam = (p.skew * (g - mean) + np.sqrt(g) * eps) / np.sqrt(spread + mean), g / mean
        design = OF_MEAN[:, : self.count]
        y = np.where(HAS_Y, design @ values[8 : 8 + self.count] + np.exp(h / 2) * eps, np.nan)
        x = np.where(HAS_X * ("xi" in self.case), p.xi + h + p.sigma_u * u, np.nan)
        return Days.of(y, x, design, self.design, self.centres), lam

    def features(self, values, h, last_eps):
        """Functions with light tails, so that their means have a normal error."""
        shocks = self.shocks(values, h)
        found = {name: x for name, x, free in zip(self.names, values, self.table.free) if free}  # noqa: B905
        found |= {f"{name} squared": x**2 for name, x in found.items() if "sigma" not in name}
        found |= {"first shock": shocks[0] ** 2, "last shock": shocks[-1] ** 2}
        found |= {"shocks": shocks.mean(axis=0), "squared shocks": (shocks**2).mean(axis=0)}
        return found | {"last eps": last_eps, "last eps squared": last_eps**2}

    def z_scores(self, sweep, sweeps):
        """``sweep(values, h, lam, days, store, rng)`` leaves the next state in the store."""
        rng = np.random.default_rng(1)
        values, h = self.prior(200_000, rng)
        expected = self.features(values, h, rng.standard_normal(200_000))
        values, h, rows = values[:, 0].copy(), h[:, 0].copy(), []
        for _ in range(sweeps):
            (days, lam), store = self.data(values, h, rng), Store.empty(1, len(values), DAYS, 1)
            sweep(values.copy(), h.copy(), lam, days, store, rng)
            values, h = store.values[0], store.paths[0]
            rows.append((values, h, store.last_eps[0]))
        scores = {}
        for name, chain in self.features(*map(np.transpose, zip(*rows, strict=True))).items():
            variance = chain.var() * bv.diagnostics.inefficiency(chain) / sweeps
            variance += expected[name].var() / len(expected[name])
            scores[name] = abs(chain.mean() - expected[name].mean()) / np.sqrt(variance)
        return scores


def by_gibbs(joint, knots=2, sweeps=gibbs._sweeps):
    def sweep(values, h, lam, days, store, rng):
        setup = gibbs.Setup(days, joint.table, np.zeros(DAYS), knots)
        sweeps(gibbs.State(values, h, lam), setup, rng, (-2, 1), store, np.empty(1))

    return sweep


@numba.njit
def _mixing_given_the_path(u, h, goal, skew, rng):
    """Each step draws all of w afresh and accepts most days, so twenty forget the start."""
    w = np.zeros(len(h))
    frame = target.frame_at(u, w, goal, skew)
    for _ in range(20 if np.isfinite(frame.params.nu) else 0):
        moves.mixing_step(w, frame, h, goal, skew, rng)
    return w


def by_transport(joint):
    free, skew = joint.table.free, True if "skew" in joint.case else None
    slopes = np.append(np.zeros(len(free) - joint.count), [0.3, -0.2][: joint.count])

    def around(days):
        level = np.full(DAYS, np.log(np.mean(days.y**2)))  # of the data alone, so it is allowed
        reference = Reference(level, np.exp(-level / 2))
        return target.target_around(reference, days, joint.table, 0 * slopes, slopes)

    rng = np.random.default_rng(2)
    values, h = joint.prior(2_000, rng)
    u = target.unconstrain(values.T, around(joint.data(values[:, 0], h[:, 0], rng)[0]))
    tuning = moves.Tuning(u.mean(axis=0), np.diag(u.std(axis=0))[:, free].copy(), 4.0, 4, 0.5)
    record = moves.Record(*np.zeros((4, DAYS)))

    def sweep(values, h, _lam, days, store, rng):
        goal, p = around(days), Params(*values[:8])
        u, h = target.unconstrain(values, goal), h + mixing.level_shift(p.nu, p.skew, bool(skew))
        position = (u - tuning.centre)[free] / tuning.scale.sum(axis=0)
        state = moves.State(position, _mixing_given_the_path(u, h, goal, skew, rng), h, 0.4)
        moves.sweeps(state, goal, tuning, skew, False, rng, (0, 1), store, record)

    return sweep


def mostly_slow(names, quick):
    return [x if x == quick else pytest.param(x, marks=pytest.mark.slow) for x in names]


@pytest.mark.parametrize("name", mostly_slow(CASES, "regressors"))
def test_a_gibbs_sweep_leaves_the_joint_distribution_alone(name):
    joint = Joint(CASES[name])
    scores = joint.z_scores(by_gibbs(joint), 30_000)
    assert max(scores.values()) < 4, scores


@pytest.mark.slow
def test_a_single_move_sweep_does_too():
    joint = Joint(CASES["no leverage"])
    scores = joint.z_scores(by_gibbs(joint, gibbs.SINGLE_MOVE), 30_000)
    assert max(scores.values()) < 4, scores


@pytest.mark.parametrize(
    "name", mostly_slow([*SKEWED, "regressors", "fixed mu", "fixed sigma"], "skewed RSV")
)
def test_a_transport_sweep_does_too(name):
    joint = Joint((CASES | SKEWED)[name])
    scores = joint.z_scores(by_transport(joint), 20_000)
    assert max(scores.values()) < 4, scores


def test_the_joint_test_catches_a_broken_conditional(monkeypatch):
    right = conditionals.draw_sigma_rho

    def with_the_shock_a_day_late(values, p, path, table, rng):
        right(values, p, path._replace(eps=np.roll(path.eps, 1) * HAS_Y), table, rng)

    monkeypatch.setattr(conditionals, "draw_sigma_rho", with_the_shock_a_day_late)
    monkeypatch.setattr(gibbs, "sweep", gibbs.sweep.py_func)
    joint = Joint(CASES["SV"])
    scores = joint.z_scores(by_gibbs(joint, sweeps=gibbs._sweeps.py_func), 4_000)
    assert max(scores.values()) > 6, scores


@pytest.mark.slow
def test_it_catches_data_of_the_opposite_skew(monkeypatch):
    joint = Joint(SKEWED["skewed SV"])
    right, flip = joint.data, np.where(np.arange(8) == 7, -1, 1)
    monkeypatch.setattr(joint, "data", lambda values, h, rng: right(values * flip, h, rng))
    scores = joint.z_scores(by_transport(joint), 5_000)
    assert max(scores.values()) > 6, scores
