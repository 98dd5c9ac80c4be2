import numpy as np
import pytest
from scipy import stats

import bayesvol as bv


def test_the_default_priors_give_series_like_the_data(model, simulated):
    data = simulated(model, 500)
    draws = model.table(model._validated(data)).draw_prior(200, np.random.default_rng(1))

    def sample(i):
        params = {name: values[i] for name, values in draws.items()}
        if "gamma" not in params or "alpha" not in params:
            return model.simulate(params, 500, seed=i)
        room = 1 - params["alpha"] - params.get("theta", 0) / 2 - params["beta"]
        ratio = min(1.0, 0.95 * room / params["gamma"])  # at which GARCHX is stationary
        return model.simulate(params, 500, seed=i, measure_ratio=ratio)

    series = map(sample, range(200))
    ratios = np.array([days["returns"].std() for days in series]) / data["returns"].std()
    assert np.mean((ratios > 0.1) & (ratios < 10)) > 0.85
    assert np.quantile(ratios, 0.05) < 1 < np.quantile(ratios, 0.95)


def test_the_default_priors_leave_room_for_a_real_index(model):
    data = bv.datasets.sp500().iloc[-2000:]
    # sigma_u does lie far out in its prior, which weighs only as much as five days: see the docs.
    estimates = model.fit(data, "qml").params.drop("sigma_u", errors="ignore")
    draws = model.table(model._validated(data)).draw_prior(20_000, np.random.default_rng(1))
    for name, estimate in estimates[estimates.abs() > 1e-4].items():
        assert 0.1 < stats.percentileofscore(draws[name], estimate) < 99.9, name


@pytest.mark.parametrize(
    ("family", "priors", "message"),
    [
        (bv.RGARCH, {"omega": bv.priors.Normal(0, 1)}, "'level', 'persistence'"),
        (bv.GARCH, {"alpha": bv.priors.Beta(2, 2)}, "'shares'"),
        (bv.EGARCH, {"beta": bv.priors.Normal(0.9, 0.1)}, "Beta"),
        (bv.EGARCH, {"nu": bv.priors.Gamma(2, 0.1)}, "got 'nu'"),
    ],
)
def test_a_prior_without_a_place_is_refused(family, priors, message):
    with pytest.raises(bv.DataError, match=message):
        family(priors=priors)
