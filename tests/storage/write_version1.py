"""Write the files that every release must open: python -m tests.storage.write_version1 [names]

Once a release has written format version 1, its files stay as they are for good.
"""

import json
import sys
import warnings
from pathlib import Path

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


MAKERS = {make.__name__: make for make in (sampled, updated, qml, har, backtest)}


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


def main():
    warnings.simplefilter("ignore", bv.BayesvolWarning)  # small files need short samples
    for name in sys.argv[1:] or MAKERS:
        result = MAKERS[name]()
        bv.save(result, FOLDER / f"{name}.nc")
        (FOLDER / f"{name}.json").write_text(json.dumps(facts(result), indent=1) + "\n")


if __name__ == "__main__":
    main()
