"""From intraday prices to daily measures of variance.

The public names are listed in ``__init__.pyi`` and load on first use, so the measures that
need only daily data do not wait for numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
