"""The GARCH family against the arch package and against scan: python -m benchmarks.garch"""

import time
import warnings
from functools import partial

import numpy as np
from arch import arch_model

import bayesvol as bv
from benchmarks.arfima import best_cpu_times

# Near the estimates for the Nikkei 225.
PARAMS = {"omega": 0.4, "beta": 0.94, "tau1": -0.14, "tau2": 0.05, "gamma": 0.31, "xi": -1.16}
PARAMS |= {"delta1": -0.15, "delta2": 0.11, "sigma_u": 0.52, "nu": 8.0}


class ScanREGARCH(bv.REGARCH):
    """The same priors, starts and sampler, with the recursion as a plain ``scan``."""

    def declare_graph(self, graph, data):
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt

        def day(y, x, h, omega, beta, tau1, tau2, gamma, xi, delta1, delta2):
            eps = y * pt.exp(-h / 2)
            u = x - xi - h - delta1 * eps - delta2 * (eps**2 - 1)
            return omega + beta * (h - omega) + tau1 * eps + tau2 * (eps**2 - 1) + gamma * u

        p = graph.parameters()
        sigma_u, nu = p.pop("sigma_u"), p.pop("nu")
        slopes = [p[name] for name in PARAMS if name in p]
        y, x = graph.data("y", data.returns, "date"), graph.data("x", np.log(data.measure), "date")
        later = pytensor.scan(day, [y, x], [p["omega"]], slopes, return_updates=False)
        h = pt.concatenate([p["omega"][None], later[:-1]])
        eps = y * pt.exp(-h / 2)
        fitted = p["xi"] + h + p["delta1"] * eps + p["delta2"] * (eps**2 - 1)
        pm.StudentT("returns", nu, sigma=pt.exp(h / 2) * pt.sqrt(1 - 2 / nu), observed=y)
        pm.Normal("log_measure", fitted, sigma_u, observed=x)


def quasi_likelihood(samples):
    """The mean over several samples, since the length of a search varies widely among them."""

    def by_arch():
        for data in samples:
            model = arch_model(data["returns"], mean="Zero", vol="EGARCH", o=1, dist="t")
            assert model.fit(disp="off").std_err.notna().all()

    def by_qml(model):
        for data in samples:
            assert model.fit(data, "qml").summary()["std_error"].notna().any()

    calls = {"arch EGARCH-t": by_arch}
    for family in (bv.EGARCH, bv.REGARCH, bv.RGARCH, bv.GARCH, bv.GARCHX):
        calls[f"{family.__name__}-t"] = partial(by_qml, family(errors="t"))
    times = best_cpu_times(list(calls.values()), repeats=1) / len(samples)
    print("| Fit of 1,000 days, with standard errors | CPU ms | Times faster than arch |")
    print("| --- | ---: | ---: |")
    for name, seconds in zip(calls, times, strict=True):
        print(f"| {name} | {1e3 * seconds:.1f} | {times[0] / seconds:.1f} |")


def nuts(data):
    print("\n| REGARCH-t by NUTS, with warm-up | CPU s | Least ESS | A second | Ratio |")
    print("| --- | ---: | ---: | ---: | ---: |")
    rates = []
    for name, family in {"scan": ScanREGARCH, "Compiled recursion": bv.REGARCH}.items():
        call = partial(family(errors="t").fit, data, seed=1, cores=1, progress=False)
        with warnings.catch_warnings(action="ignore", category=bv.ConvergenceWarning):
            call(draws=100, tune=100, chains=1)  # compiles
        started = time.process_time()
        fit = call()
        seconds, size = time.process_time() - started, fit.summary()["ess_bulk"].min()
        rates.append(size / seconds)
        ratio = rates[-1] / rates[0]
        print(f"| {name} | {seconds:.1f} | {size:,.0f} | {rates[-1]:,.0f} | {ratio:.1f} |")


if __name__ == "__main__":
    series = [bv.REGARCH(errors="t").simulate(PARAMS, 1000, seed=seed) for seed in range(1, 11)]
    quasi_likelihood(series)
    nuts(series[0])
