import numpy as np
import pandas as pd
import pytest

from bayesvol import DataError
from bayesvol.measures import hansen_lunde_factor, realized_measures, simulate_intraday


def test_the_seed_fixes_the_prices():
    first, again, other = (simulate_intraday(3, seed=seed).prices for seed in (1, 1, 2))
    pd.testing.assert_series_equal(first, again)
    assert first.index.equals(other.index)
    assert (first != other).all()


def test_prices_keep_to_the_sessions_of_weekdays():
    prices, truth = simulate_intraday(3, seed=1, step="30min", start="2024-03-08", tz="US/Eastern")
    assert truth.index.strftime("%a %d").tolist() == ["Fri 08", "Mon 11", "Tue 12"]
    hours = [*np.arange(9, 12, 0.5), *np.arange(12.5, 15.5, 0.5)]
    assert (prices.index.hour + prices.index.minute / 60).tolist() == 3 * hours


def test_log_variance_is_the_stated_autoregression_with_leverage():
    days, mu, phi, sigma, rho = 10_000, 0.5, 0.9, 0.3, -0.6
    parameters = {"mu": mu, "phi": phi, "sigma": sigma, "rho": rho, "overnight": 0.5}
    prices, truth = simulate_intraday(
        days, seed=1, step="30min", noise=0, jump_rate=0, **parameters
    )
    h = np.log(truth["integrated_variance"].to_numpy())
    e = 100 * np.diff(np.log(prices.at_time("15:00"))) / np.sqrt(1.5 * np.exp(h[1:]))
    eta = (h[2:] - mu - phi * (h[1:-1] - mu)) / sigma
    moments = np.cov([e[:-1], eta, h[1:-1] / h.std()])
    expected = [[1, rho, 0], [rho, 1, 0], [0, 0, 1]]
    np.testing.assert_allclose(moments, expected, atol=3.5 * np.sqrt(2 / days))
    assert abs(eta.mean()) < 3.5 / np.sqrt(days)


def test_jumps_come_at_the_stated_rate_and_size():
    days = 10_000
    truth = simulate_intraday(days, seed=1, step="30min", jump_rate=0.5, jump_size=2).truth
    jumps = truth["jump_variation"]
    assert (jumps == 0).mean() == pytest.approx(np.exp(-0.5), abs=3.5 * 0.5 / np.sqrt(days))
    assert jumps.mean() == pytest.approx(0.5 * 2**2, abs=3.5 * jumps.std() / np.sqrt(days))


def test_the_defaults_look_like_a_stock_index():
    daily = realized_measures(simulate_intraday(2500, seed=1).prices).dropna()
    assert 12 < daily["returns"].std() * np.sqrt(252) < 25
    assert daily["returns"].kurt() > 1
    assert 1.1 < hansen_lunde_factor(daily["returns"], daily["rv"]) < 1.5
    assert 0.7 < np.log(daily["rv"]).autocorr() < 0.95
    assert 0.05 < (daily["jump"] > 0).mean() < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "days"),
        ({"seed": -1}, "seed"),
        ({"phi": 1}, "phi"),
        ({"noise": -0.1}, "noise"),
        ({"step": "7min"}, "step must divide"),
        ({"step": "1ms"}, "more than 100,000,000"),
        ({"start": "soon"}, "start"),
        ({"start": None}, "start"),
        ({"sigma": 50}, "overflow"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        simulate_intraday(**{"seed": 1, **options})
