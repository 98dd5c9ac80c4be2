"""Write the files that every release must open: python -m tests.storage.write_version1 names

Once a release has written format version 1, its files stay as they are for good.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvol as bv

FOLDER = Path(__file__).with_name("version1")
PARAMS = {"mu": 0.0, "phi": 0.95, "sigma": 0.25, "rho": -0.4, "xi": -0.4, "sigma_u": 0.3}


def simulated(days):
    index = pd.bdate_range("2021-01-04", periods=days, tz="America/New_York", name="date")
    return bv.RSV().simulate(PARAMS, days, seed=1).set_axis(index)


def sampled():
    model = bv.RSV(errors="t", priors={"phi": bv.priors.Beta(20, 2)})
    return model.fit(simulated(60), "transport", seed=1, chains=2, draws=10, tune=200, paths=2)


def updated():
    data = simulated(63)
    fit = bv.SV().fit(data[:60], "gibbs", seed=1, chains=1, draws=10, tune=200, paths=2)
    return fit.update(data)


def qml():
    return bv.REGARCH(errors="t").fit(simulated(150).tz_localize(None), "qml", seed=1)


def har():
    return bv.HAR().fit(simulated(100).reset_index(drop=True), seed=1)


def backtest():
    models = {"HAR": bv.HAR(), "GARCH": bv.GARCH()}
    return bv.backtest(models, simulated(112), window=100, levels=0.05, seed=1, cores=1)


def with_jumps(days):
    data = simulated(days)
    jump = data["rv"] * (np.arange(days) % 4 == 0) * np.linspace(0.5, 0.1, days)
    return data.assign(continuous=data["rv"] - jump, jump=jump)


def nuts():
    model = bv.RSV(errors="t")
    return model.fit(simulated(60), "nuts", seed=1, chains=2, draws=10, tune=200, paths=2)


def garch():
    model = bv.GARCH(errors="t", mean="ar1", leverage=True)
    return model.fit(simulated(150), "nuts", seed=1, chains=1, draws=10, tune=200)


def garchx():
    data = simulated(150)
    data.loc[data.index[[40, -1]], "rv"] = np.nan
    return bv.GARCHX(mean="constant").fit(data, "qml", seed=1)


def rgarch():
    return bv.RGARCH().fit(simulated(150), "qml", seed=1)


def arfima():
    return bv.ARFIMA(ar=1).fit(simulated(150), "qml", seed=1)


def har_cj():
    return bv.HAR(jumps="CJ").fit(with_jumps(100), seed=1)


FORECASTING = {make.__name__: make for make in (nuts, garch, garchx, rgarch, arfima, har_cj)}
MAKERS = {make.__name__: make for make in (sampled, updated, qml, har, backtest)} | FORECASTING


def facts(result):
    """What a loaded result must still say. No number here needs a random draw."""
    if isinstance(result, bv.BacktestResult):
        labels = {"methods": result.methods, "window": result.window}
        days = result.forecasts.index
        numbers = {
            "forecasts": result.forecasts,
            "proxy": result.proxy,
            "returns": result.returns,
            "value_at_risk": result.value_at_risk(0.05),
            "expected_shortfall": result.expected_shortfall(0.05),
            "log_score": result.losses("log_score"),
        }
    else:
        labels = {"method": result.method, "parameters": list(result.params.index)}
        days = result.data.index
        numbers = {
            "params": result.params,
            "covariance": result.covariance.sum(),
            "data": result.data.sum(),
            "variance": result.volatility()["variance"][-5:],
            "forecast": result.forecast().variance,
        }
    labels |= {"seed": result.seed, "days": [len(days), str(days[0]), str(days[-1])]}
    labels["time_zone"] = str(getattr(days, "tz", None))
    return {"labels": labels, "numbers": {k: x.to_numpy().tolist() for k, x in numbers.items()}}


def forecasts(fit):
    """Ten days ahead by the stored seed, before and after three more days."""
    dates = pd.bdate_range(fit.data.index[-1], periods=4, name="date")[1:]
    numbers, updated = {}, fit.update(fit.data[10:13].set_axis(dates))
    for prefix, each in (("", fit), ("updated_", updated)):
        forecast = each.forecast(10, paths=1000)
        numbers[f"{prefix}variance"] = forecast.variance
        numbers[f"{prefix}value_at_risk"] = forecast.value_at_risk(0.01)
        numbers[f"{prefix}expected_shortfall"] = forecast.expected_shortfall(0.025, cumulative=True)
    return {key: values.tolist() for key, values in numbers.items()}


def main():
    warnings.simplefilter("ignore", bv.BayesvolWarning)  # small files need short samples
    for name in sys.argv[1:]:
        if (FOLDER / f"{name}.nc").exists():
            sys.exit(f"{name}.nc exists, and a released file is never written again.")
        result = MAKERS[name]()
        bv.save(result, FOLDER / f"{name}.nc")
        said = facts(result) | ({"forecasts": forecasts(result)} if name in FORECASTING else {})
        (FOLDER / f"{name}.json").write_text(json.dumps(said, indent=1) + "\n")


if __name__ == "__main__":
    main()
