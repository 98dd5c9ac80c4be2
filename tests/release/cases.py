"""The seeded calls whose results the first release wrote into ``results.json``.

With that release on the path, ``python tests/release/cases.py`` prints the file.
"""

import dataclasses
import json
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.priors import Beta, Dirichlet, Gamma, InverseGamma, LogitNormal, Normal

FITTED = 300


def _days(n=FITTED + 5):
    """RSV with t errors and jumps, written out here so that no change to a model can move it."""
    rng = np.random.default_rng(7)
    eps, other, u = rng.standard_normal((3, n))
    h = np.full(n, 0.3)
    for t in range(1, n):
        h[t] = 0.3 + 0.93 * (h[t - 1] - 0.3) + 0.35 * (-0.5 * eps[t - 1] + 0.87 * other[t - 1])
    returns = 0.04 + np.exp(h / 2) * eps * np.sqrt(6 / rng.chisquare(8, n))
    rv = np.exp(h - 0.4 + 0.4 * u).round(6)
    jump = (rv * (rng.random(n) < 0.2) * rng.uniform(0, 0.5, n)).round(6)
    columns = {"returns": returns.round(6), "rv": rv, "continuous": rv - jump, "jump": jump}
    return pd.DataFrame(columns, pd.bdate_range("2021-01-04", periods=n, name="date"))


DAYS = _days()


def days(kind):
    """Gaps and zeros fall on the first and last fitted days too, and among those of the update."""
    data = DAYS.copy()
    if "gaps" in kind:
        data.iloc[[0, 20, 21, 22, 150, FITTED - 1, FITTED + 2], 1:] = np.nan
    if "zeros" in kind:
        data.iloc[[0, 30, 31, 200, FITTED - 1, FITTED + 1], 0] = 0.0
    if "decimal" in kind:
        data /= [100, 1e4, 1e4, 1e4]
    return data[["rv"]] if "no returns" in kind else data


SV_PRIORS = {"mu": Normal(0.5, 1), "phi": Beta(10, 2), "sigma_squared": Gamma(0.5, 2)}
RSV_PRIORS = {
    "rho": Beta(3, 5),
    "xi": Normal(-0.2, 0.3),
    "sigma_squared": InverseGamma(3, 0.2),
    "sigma_u_squared": InverseGamma(3, 0.3),
    "nu": Gamma(3, 0.3, shift=3),
}
GARCH_PRIORS = {"mu": Normal(0.1, 0.2), "omega": Gamma(2, 10), "shares": Dirichlet(2)}
RGARCH_PRIORS = {"persistence": Beta(10, 2), "level": Normal(0, 1), "phi": Normal(1, 0.1)}
PRESET, ROUGH = "watanabe-nakajima", "gaps and zeros"

# By name: the model, the kind of data, and the methods, among which "graph" stands for `to_pymc`.
MODELS = {
    "SV": (bv.SV(), "", "transport gibbs graph"),
    "SV t": (bv.SV(errors="t"), "zeros", "transport gibbs graph"),
    "SV plain": (bv.SV(leverage=False), "", "transport gibbs single-move qml gmm graph"),
    "SV plain zeros": (bv.SV(leverage=False), "zeros decimal", "single-move qml gmm"),
    "SV plain t": (bv.SV(leverage=False, errors="t"), "", "transport gibbs single-move graph"),
    "SV priors": (bv.SV(priors=SV_PRIORS), "", "transport gibbs graph"),
    "RSV": (bv.RSV(), "", "transport gibbs graph"),
    "RSV t": (bv.RSV(errors="t"), ROUGH, "transport gibbs graph"),
    "RSV plain": (bv.RSV(leverage=False), "gaps decimal", "transport gibbs"),
    "RSV preset": (bv.RSV(errors="t", priors=PRESET), "", "transport gibbs graph"),
    "RSV priors": (bv.RSV(errors="t", priors=RSV_PRIORS), "", "transport gibbs"),
    "GARCH": (bv.GARCH(), "", "qml graph"),
    "GARCH constant": (bv.GARCH(mean="constant", leverage=True), "decimal", "qml"),
    "GARCH ar1 t": (bv.GARCH(mean="ar1", leverage=True, errors="t"), "zeros", "qml graph"),
    "GARCH priors": (bv.GARCH(mean="constant", priors=GARCH_PRIORS), "", "graph"),
    "GARCHX": (bv.GARCHX(), "", "qml"),
    "GARCHX t": (bv.GARCHX(mean="constant", leverage=True, errors="t"), ROUGH, "qml graph"),
    "EGARCH": (bv.EGARCH(), "", "qml graph"),
    "EGARCH t": (bv.EGARCH(errors="t"), "zeros decimal", "qml"),
    "REGARCH": (bv.REGARCH(), "", "qml"),
    "REGARCH t": (bv.REGARCH(errors="t"), ROUGH, "qml graph"),
    "RGARCH": (bv.RGARCH(), "decimal", "qml graph"),
    "RGARCH t": (bv.RGARCH(errors="t"), ROUGH, "qml"),
    "RGARCH priors": (bv.RGARCH(errors="t", priors=RGARCH_PRIORS), "gaps", "graph"),
    "HAR": (bv.HAR(), "", "ols"),
    "HAR rough": (bv.HAR(), ROUGH + " decimal", "ols"),
    "HAR alone": (bv.HAR(), "no returns", "ols"),
    "HAR lags": (bv.HAR(lags=(1, 3, 10), leverage=False, average_logs=True), "", "ols"),
    "HAR C": (bv.HAR(jumps="C"), "", "ols"),
    "HAR CJ": (bv.HAR(jumps="CJ"), "gaps", "ols"),
    "HAR CJ scaled": (bv.HAR(jumps="CJ", jump_scale=1), "", "ols"),
    "HAR sqrt": (bv.HAR(transform="sqrt", jumps="CJ"), "", "ols"),
    "HAR level": (bv.HAR(transform="level", measure="continuous"), "", "ols"),
    "ARFIMA": (bv.ARFIMA(), "", "qml gibbs graph"),
    "ARFIMA rough": (bv.ARFIMA(), ROUGH + " decimal", "qml gibbs"),
    "ARFIMA ar": (bv.ARFIMA(ar=1), "no returns", "qml"),
    "ARFIMA ma": (bv.ARFIMA(ma=1), "", "qml"),
    "ARFIMA ar ma": (bv.ARFIMA(ar=1, ma=1), "gaps", "qml graph"),
    "ARFIMA beta": (bv.ARFIMA(priors={"d": Beta(4, 6), "mu": Normal(0, 0.5)}), "", "gibbs graph"),
    "ARFIMA logit": (bv.ARFIMA(priors={"d": LogitNormal(-1, 0.3)}), "", "gibbs"),
}
SHORT = {"draws": 20, "tune": 200, "chains": 2, "cores": 1}

# A value for every parameter and free variable, by its name.
POINT = {
    **{"mu": 0.1, "phi": 0.9, "sigma": 0.3, "rho": -0.4, "xi": -0.3, "sigma_u": 0.45, "nu": 9.0},
    **{"omega": 0.08, "alpha": 0.05, "theta": 0.06, "beta": 0.7, "gamma": 0.12, "ar1": 0.2},
    **{"tau1": -0.07, "tau2": 0.03, "delta1": -0.1, "delta2": 0.04, "d": 0.4, "ma1": -0.3},
    **{"const": 0.1, "delta": -0.08, "beta_1": 0.3, "beta_3": 0.2, "beta_5": 0.25},
    **{"beta_10": 0.2, "beta_22": 0.15, "gamma_1": 0.1, "gamma_5": -0.05, "gamma_22": 0.02},
    **{"phi_unit": 0.95, "rho_unit": 0.3, "sigma_squared": 0.09, "sigma_u_squared": 0.2},
    **{"nu_excess": 7.0, "ar1_unit": 0.6, "ma1_unit": 0.35, "d_unit": 0.4, "d_logit": -0.4},
    **{"shares_total": 0.9, "beta_fraction": 0.8, "theta_fraction": 0.7, "beta_unit": 0.95},
    **{"persistence_unit": 0.94, "level": 0.2, "bias": -0.35},
}


def digest(values):
    """The two ends, and a mean of sizes that every element and their order move."""
    values = np.asarray(values, dtype=float)
    weights = np.linspace(0.5, 1.5, len(values))
    return [values[0], values[-1], np.mean(weights * abs(values))]


def forecast_facts(fit):
    forecast, steps = fit.forecast(10, paths=400), [0, 1, 9]
    table = forecast.summary().iloc[steps]
    facts = {"variance": table["variance"], "upper": table["volatility_upper"]}
    if "returns" in fit.data:
        facts["value_at_risk"] = forecast.value_at_risk(0.01).iloc[steps]
        facts["shortfall"] = forecast.expected_shortfall(0.025, cumulative=True).iloc[steps]
    return facts


def fit_facts(model, kind, method):
    data = days(kind)
    options = {} if method in ("qml", "gmm", "ols") else SHORT
    fit = model.fit(data[:FITTED], method, seed=1, **options)
    facts = {
        "parameters": " ".join(fit.params.index),
        "params": fit.params,
        "errors": fit.summary()["sd" if fit.sampled else "std_error"],
        "fitted": digest(fit.volatility()["variance"]),
        **forecast_facts(fit),
    }
    statistics = fit.statistics
    if isinstance(model, bv.SV):  # the release gave the likelihood of log y², not of the returns
        statistics = statistics.drop(["loglikelihood", "aic", "bic"], errors="ignore")
    facts |= {f"statistic {name}": [value] for name, value in statistics.items()}
    if not isinstance(model, bv.HAR | bv.ARFIMA):
        facts["news_impact"] = fit.news_impact([-2, 0, 1])
    updated = fit.update(data)
    facts["updated"] = updated.forecast(10, paths=100).variance.iloc[[0, 9]]
    if "returns" in data:
        units = "decimal" if "decimal" in kind else "percent"
        terms = {"spot": 100, "strike": [97, 102], "days": 10, "rate": 0.03, "paths": 1000}
        facts["call"] = bv.pricing.price(fit, units=units, **terms)["call"]
        if not isinstance(model, bv.SV | bv.RSV) or method == "gibbs":
            residuals = updated.residuals()
            facts["residuals"] = [*digest(residuals["pit"]), residuals["log_density"].sum()]
    return facts


def posterior_facts(model, kind):
    """Transport's proposals may be mended, which changes its draws but not what they are of."""
    fit = model.fit(days(kind)[:FITTED], "transport", seed=1, draws=4000, chains=2, cores=1)
    table = fit.summary()
    errors = table["sd"] * np.sqrt(table["inefficiency"] / 8000)
    return {"parameters": " ".join(table.index), "means": table["mean"], "errors": errors}


def model_facts(model, kind):
    """What needs no fit."""
    facts, params = {}, {name: POINT[name] for name in model.parameters}
    if not isinstance(model, bv.GARCHX):  # the release did not simulate the process that it fitted
        simulated = model.simulate(params, 50, seed=1)
        facts |= {f"simulated {name}": digest(column) for name, column in simulated.items()}
    if not isinstance(model, bv.HAR):
        priors = model.priors_for(days(kind))
        facts["priors"] = " ".join(f"{key}={type(x).__name__}" for key, x in priors.items())
        facts["prior values"] = [x for prior in priors.values() for x in dataclasses.astuple(prior)]
    if isinstance(model, bv.SV | bv.RSV) and "decimal" not in kind:
        facts["loglikelihood"] = [model.loglikelihood(days(kind), params, particles=200, seed=1)]
    return facts


def graph_facts(model, kind):
    """The density is that of the variables themselves, whatever transforms a sampler sees."""
    from pymc.model.transform.conditioning import remove_value_transforms

    data = days(kind)[:60]
    graph = model.to_pymc(data)
    facts = {
        "free": " ".join(sorted(x.name for x in graph.free_RVs)),
        "observed": " ".join(sorted(x.name for x in graph.observed_RVs)),
        "derived": " ".join(sorted({x.name for x in graph.deterministics} & {*model.parameters})),
    }
    wave = np.sin(np.arange(len(data)) / 5)
    values = POINT | {"h": 0.2 + 0.5 * wave, "lam": np.exp(0.3 * wave[data["returns"] != 0])}
    graph = remove_value_transforms(graph)
    point = {x.name: np.asarray(values[x.name]) for x in graph.value_vars}
    return facts | {"log density": [graph.compile_logp(mode="FAST_COMPILE")(point)]}


def _cases():
    for name, (model, kind, methods) in MODELS.items():
        yield f"{name}: model", partial(model_facts, model, kind)
        for method in methods.split():
            others = {"graph": graph_facts, "transport": posterior_facts}
            facts = others.get(method, partial(fit_facts, method=method))
            yield f"{name}: {method}", partial(facts, model, kind)


CASES = dict(_cases())


def rounded(values):
    if isinstance(values, str):
        return values
    return [float(f"{value:.9g}") for value in values]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    results = {name: {k: rounded(x) for k, x in facts().items()} for name, facts in CASES.items()}
    lines = [f'"{name}":{json.dumps(x, separators=(",", ":"))}' for name, x in results.items()]
    print("{", ",\n".join(lines), "}", sep="\n")
