"""From intraday prices to daily measures of variance."""

from bayesvol.measures.daily import hansen_lunde_factor, parkinson

__all__ = ["hansen_lunde_factor", "parkinson"]
