"""Black-Scholes prices and implied volatilities, for numbers, arrays and Series."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesvol.compiling.kernel import Array
from bayesvol.errors import DataError, check_choice
from bayesvol.pricing import black
from bayesvol.pricing.terms import finite, positive, yearly_rate

_SUSPECT_VOLATILITY = 5.0
_ROUNDING = 8 * np.finfo(float).eps


def black_scholes(
    *,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    volatility: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
    kind: str = "call",
) -> Any:
    """The Black-Scholes price of a European option.

    Parameters
    ----------
    spot, strike
        The price of the asset today, and the price at which the option buys or sells it.
    years
        The time to expiry.
    volatility
        As a decimal a year: 0.2, not 20. Values of 5 or more are refused.
    rate, dividend_yield
        The risk-free rate and the asset's yield, as continuously compounded decimals a year.
    kind
        ``"call"`` or ``"put"``.

    Returns
    -------
    float, numpy.ndarray or pandas.Series
        In the currency of ``spot``. Arrays broadcast, and a Series in gives a Series out.

    Examples
    --------
    >>> call = bv.pricing.black_scholes(spot=100, strike=100, years=1, volatility=0.2, rate=0.05)
    >>> round(call, 2)
    10.45
    """
    sign, sigma = _sign(kind), positive("volatility", volatility, or_zero=True)
    index = _shared_index(spot, strike, years, volatility, rate, dividend_yield)
    time = positive("years", years, or_zero=True)
    asset, cash = _present_values(spot, strike, time, rate, dividend_yield)
    if (sigma >= _SUSPECT_VOLATILITY).any():
        raise DataError(
            f"volatility is a decimal a year, so {sigma.max():g} means {sigma.max():,.0%}.",
            hint=f"For {sigma.max():g}%, pass {sigma.max() / 100:g}. If you do mean it, a tenth of "
            "the volatility, 100 times the years and a hundredth of each rate give the same price.",
        )
    premium = black.time_value(asset, cash, sigma * np.sqrt(time))
    return _shaped(black.intrinsic(asset, cash, sign) + premium, index, kind)


def implied_volatility(
    price: ArrayLike,
    *,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
    kind: str = "call",
) -> Any:
    """The volatility, as a decimal a year, at which `black_scholes` gives ``price``.

    Parameters
    ----------
    price
        The option's price. One that is not strictly inside the no-arbitrage bounds has no implied
        volatility, and is refused.
    spot, strike, years, rate, dividend_yield, kind
        As for `black_scholes`, but ``years`` must be above zero.

    Returns
    -------
    float, numpy.ndarray or pandas.Series
        Arrays broadcast, and a Series in gives a Series out.
    """
    sign, quoted = _sign(kind), finite("price", price)
    index = _shared_index(price, spot, strike, years, rate, dividend_yield)
    time = positive("years", years)
    asset, cash = _present_values(spot, strike, time, rate, dividend_yield)
    lower, upper = black.intrinsic(asset, cash, sign), asset if sign > 0 else cash
    # In the money, a time value below the rounding of the intrinsic value would invert to noise.
    noise = _ROUNDING * np.maximum(asset, cash) * (lower > 0)
    outside = (quoted <= lower + noise) | (quoted >= upper)
    if outside.any():
        bad, at, low, high = (
            np.broadcast_to(x, outside.shape)[outside][0]
            for x in (quoted, np.asarray(strike), lower, upper)
        )
        others = f" So are {outside.sum() - 1} more." if outside.sum() > 1 else ""
        raise DataError(
            f"The {kind} price {bad:.10g} at strike {at:g} is outside the no-arbitrage bounds: it "
            f"must be above {low:.10g} and below {high:.10g}.{others} Check kind, rate, "
            "dividend_yield and years."
        )
    sd = black.implied_sd(quoted - lower, asset, cash)
    return _shaped(sd / np.sqrt(time), index, "implied_volatility")


def _sign(kind: str) -> float:
    check_choice("kind", kind, ("call", "put"))
    return 1.0 if kind == "call" else -1.0


def _present_values(
    spot: ArrayLike, strike: ArrayLike, years: Array, rate: ArrayLike, dividend_yield: ArrayLike
) -> tuple[Array, Array]:
    """Today's worth of the asset and of the strike, each delivered at expiry."""
    return (
        positive("spot", spot) * np.exp(-yearly_rate("dividend_yield", dividend_yield) * years),
        positive("strike", strike) * np.exp(-yearly_rate("rate", rate) * years),
    )


def _shared_index(*terms: Any) -> pd.Index | None:
    """Check that the terms line up, and give the index of any Series among them."""
    try:
        shape = np.broadcast_shapes(*(np.shape(term) for term in terms))
    except ValueError:
        shapes = ", ".join(str(np.shape(term)) for term in terms if np.ndim(term))
        raise DataError(f"The terms have shapes that do not broadcast: {shapes}.") from None
    indexes = [term.index for term in terms if isinstance(term, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise DataError("The terms are Series with different indexes; align them first.")
    return indexes[0] if indexes and shape == indexes[0].shape else None


def _shaped(values: Array, index: pd.Index | None, name: str) -> Any:
    if index is not None:
        return pd.Series(values, index, name=name)
    return float(values) if np.ndim(values) == 0 else values
