"""Fits and backtest results as netCDF files, with no pickle in them."""

from bayesvol.storage.files import load, save

__all__ = ["load", "save"]
