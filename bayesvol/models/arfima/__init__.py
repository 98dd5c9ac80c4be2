"""Long memory in the log of a realized measure."""

from bayesvol.models.arfima.model import ARFIMA

__all__ = ["ARFIMA"]
