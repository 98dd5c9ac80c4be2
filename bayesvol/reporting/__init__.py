"""Plots, and the HTML reports that are built from them."""

from bayesvol.reporting import plot

__all__ = ["plot"]
