"""Cases for the GARCH family, and each model's equations written out a second time, plainly."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import bayesvol as bv

MEASURE = {"xi": -0.4, "sigma_u": 0.5}
TRUTH = {
    bv.EGARCH: {"omega": 0.3, "beta": 0.95, "theta": -0.12, "gamma": 0.05},
    bv.REGARCH: {"omega": 0.3, "beta": 0.95, "tau1": -0.14, "tau2": 0.04, "gamma": 0.3}
    | {"delta1": -0.1, "delta2": 0.1, **MEASURE},
    bv.RGARCH: {"omega": 0.16, "beta": 0.6, "gamma": 0.37, "phi": 0.95, "tau1": -0.1, "tau2": 0.1}
    | MEASURE,
    bv.GARCH: {"omega": 0.08, "alpha": 0.08, "theta": 0.1, "beta": 0.82},
    bv.GARCHX: {"omega": 0.1, "alpha": 0.08, "theta": 0.1, "beta": 0.45, "gamma": 0.35},
}
MODELS = [
    *(family(errors=errors) for family in TRUTH for errors in ("normal", "t")),
    bv.GARCH(mean="constant", leverage=True),
    bv.GARCHX(errors="t", mean="ar1", leverage=True),
]


def truth(model):
    values = {"mu": 0.05, "ar1": 0.1, "nu": 8.0, **TRUTH[type(model)]}
    return {name: values[name] for name in model.parameters}


def advance(model, p, v, eps, u=0.0, rv=0.0):
    """Tomorrow's variance, and today's log measure if the model has an equation for it."""
    h, square = np.log(v), eps**2 - 1
    if isinstance(model, bv.RGARCH):
        x = p["xi"] + p["phi"] * h + p["tau1"] * eps + p["tau2"] * square + u
        return np.exp(p["omega"] + p["beta"] * h + p["gamma"] * x), x
    if isinstance(model, bv.GARCH | bv.GARCHX):
        slope = p["alpha"] + p.get("theta", 0) * (eps < 0)
        return p["omega"] + slope * v * eps**2 + p["beta"] * v + p.get("gamma", 0) * rv, None
    quiet = p["omega"] + p["beta"] * (h - p["omega"])
    if isinstance(model, bv.EGARCH):
        return np.exp(quiet + p["theta"] * eps + p["gamma"] * square), None
    x = p["xi"] + h + p["delta1"] * eps + p["delta2"] * square + u
    return np.exp(quiet + p["tau1"] * eps + p["tau2"] * square + p["gamma"] * u), x


class Plain(NamedTuple):
    variance: np.ndarray
    """With tomorrow's at the end."""
    eps: np.ndarray
    u: np.ndarray
    """NaN on a day without a term for the measure."""
    terms: np.ndarray


def plain(model, p, data):
    y = data["returns"].to_numpy()
    rv = data["rv"].to_numpy() if "rv" in data else np.full(len(y), np.nan)
    e = y - p.get("mu", 0) - p.get("ar1", 0) * np.r_[y.mean(), y[:-1]]
    seen = ~np.isnan(rv)
    ratio = rv[seen].sum() / np.sum((y[seen] - y.mean()) ** 2) if seen.any() else 0.0
    v = [np.exp(p["omega"]) if isinstance(model, bv.EGARCH | bv.REGARCH) else np.mean(e**2)]
    eps, u = np.empty(len(y)), np.full(len(y), np.nan)
    for t in range(len(y)):
        eps[t] = e[t] / np.sqrt(v[t])
        if "sigma_u" in p:
            u[t] = np.log(rv[t]) - advance(model, p, v[t], eps[t])[1]
        error, measure = 0 if np.isnan(u[t]) else u[t], rv[t] if seen[t] else ratio * v[t]
        v.append(advance(model, p, v[t], eps[t], error, measure)[0])
    law = stats.t(p["nu"], scale=np.sqrt(1 - 2 / p["nu"])) if "nu" in p else stats.norm
    terms = law.logpdf(eps) - np.log(v[:-1]) / 2
    terms += np.nan_to_num(stats.norm.logpdf(u, scale=p.get("sigma_u", 1)))
    return Plain(np.array(v), eps, u, terms)


def simulated(model, days, *, seed=1, gaps=False):
    ratio = {"measure_ratio": 1.0} if isinstance(model, bv.GARCHX) else {}
    data = model.simulate(truth(model), days, seed=seed, **ratio)
    if gaps and "rv" in data:
        data.iloc[[0, 50, 51], data.columns.get_loc("rv")] = np.nan
    return data


@pytest.fixture(params=MODELS, ids=repr)
def model(request):
    return request.param


@pytest.fixture(name="truth")
def _truth():
    return truth


@pytest.fixture(name="advance")
def _advance():
    return advance


@pytest.fixture(name="plain")
def _plain():
    return plain


@pytest.fixture(name="simulated")
def _simulated():
    return simulated
