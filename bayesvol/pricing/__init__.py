"""European options: Black-Scholes, implied volatility, and prices from a fitted model."""

from bayesvol.pricing.formula import black_scholes, implied_volatility
from bayesvol.pricing.predictive import price

__all__ = ["black_scholes", "implied_volatility", "price"]
