"""Stochastic volatility, with and without a realized measure."""

from bayesvol.models.sv.model import RSV, SV

__all__ = ["RSV", "SV"]
