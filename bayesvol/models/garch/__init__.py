"""The GARCH family: models whose variance is known the day before.

Two recursions serve the five models. EGARCH, REGARCH and RGARCH are linear in the log variance
(the ``log_`` files), and GARCH and GARCHX in the variance (the ``linear_`` files).
"""

from bayesvol.models.garch.linear_models import GARCH, GARCHX
from bayesvol.models.garch.log_models import EGARCH, REGARCH, RGARCH

__all__ = ["EGARCH", "GARCH", "GARCHX", "REGARCH", "RGARCH"]
