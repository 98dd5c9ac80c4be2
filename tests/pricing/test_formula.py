import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesvol as bv
from bayesvol.pricing import black_scholes, implied_volatility

TERMS = {"spot": 100.0, "years": 0.5, "rate": 0.04, "dividend_yield": 0.015}


def test_the_textbook_example():
    # Hull, Options, Futures, and Other Derivatives: 4.76 and 0.81.
    terms = {"spot": 42, "strike": 40, "years": 0.5, "volatility": 0.2, "rate": 0.1}
    assert black_scholes(**terms) == pytest.approx(4.76, abs=0.005)
    assert black_scholes(**terms, kind="put") == pytest.approx(0.81, abs=0.005)


@pytest.mark.parametrize("strike", [60, 100, 135])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_price_is_the_discounted_mean_payoff(strike, kind):
    law = stats.lognorm(0.3 * 0.5**0.5, scale=100 * np.exp((0.04 - 0.015 - 0.045) * 0.5))
    bounds = (strike, 2_000) if kind == "call" else (0, strike)
    payoff = integrate.quad(lambda s: abs(s - strike) * law.pdf(s), *bounds, epsabs=1e-12)[0]
    price = black_scholes(**TERMS, strike=strike, volatility=0.3, kind=kind)
    assert price == pytest.approx(np.exp(-0.02) * payoff, rel=1e-8)


def test_without_time_or_volatility_the_price_is_the_payoff():
    strikes = [90, 100, 110]
    assert list(black_scholes(spot=100, strike=strikes, years=0, volatility=0.2)) == [10, 0, 0]
    puts = black_scholes(spot=100, strike=strikes, years=1, volatility=0, kind="put")
    assert list(puts) == [0, 0, 10]


@pytest.mark.parametrize("kind", ["call", "put"])
def test_implied_volatility_inverts_the_price(kind):
    volatility = np.array([[0.01], [0.2], [3.0]])
    strike = 101 * np.exp(volatility * np.linspace(-2, 2, 9))
    price = black_scholes(**TERMS, strike=strike, volatility=volatility, kind=kind)
    implied = implied_volatility(price, **TERMS, strike=strike, kind=kind)
    np.testing.assert_allclose(implied, np.broadcast_to(volatility, (3, 9)), rtol=1e-8)


def test_a_tiny_price_far_out_of_the_money_still_inverts():
    price = black_scholes(**TERMS, strike=900, volatility=0.2)
    assert price < 1e-40
    assert implied_volatility(price, **TERMS, strike=900) == pytest.approx(0.2, rel=1e-8)


@pytest.mark.parametrize(
    ("price", "kind", "bounds"),
    [
        (9.0, "call", "above 10 and below 100"),
        (10.0, "call", "above 10 and below 100"),
        (100.0, "call", "above 10 and below 100"),
        (91.0, "put", "above 0 and below 90"),
        ([1.0, -1.0], "put", "above 0 and below 90"),
    ],
)
def test_a_price_outside_the_bounds_is_refused(price, kind, bounds):
    with pytest.raises(bv.DataError, match=f"strike 90 .* no-arbitrage bounds.*{bounds}"):
        implied_volatility(price, spot=100, strike=90, years=1, kind=kind)


def test_series_keep_their_index_and_must_share_it():
    strike = pd.Series([95.0, 105.0], ["low", "high"])
    price = black_scholes(**TERMS, strike=strike, volatility=0.2)
    assert list(implied_volatility(price, **TERMS, strike=strike).index) == ["low", "high"]
    with pytest.raises(bv.DataError, match="different indexes"):
        implied_volatility(price[::-1], **TERMS, strike=strike)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": 5}, "0.05 for 5%"),
        ({"spot": 0}, "spot must be positive"),
        ({"strike": [100, np.nan]}, "strike must be finite"),
        ({"years": -1}, "years must be zero or more"),
        ({"volatility": "20%"}, "volatility must be a number"),
        ({"kind": "Call"}, "Did you mean 'call'"),
        ({"strike": [1, 2], "spot": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_bad_terms_are_refused(change, message):
    with pytest.raises(bv.DataError, match=message):
        black_scholes(**TERMS | {"strike": 100, "volatility": 0.2} | change)


def test_a_volatility_in_percent_is_refused():
    with pytest.raises(bv.DataError, match=r"For 20%, pass 0.2"):
        black_scholes(**TERMS, strike=100, volatility=20)
