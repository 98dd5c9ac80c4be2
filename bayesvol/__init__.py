"""Bayesian volatility models, with diagnostics, forecasts and backtests.

The public names are listed in ``__init__.pyi`` and load on first use, which keeps
``import bayesvol`` fast.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
