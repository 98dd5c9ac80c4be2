"""The heterogeneous autoregression of a realized measure, fitted by least squares."""

from bayesvol.models.har.model import HAR

__all__ = ["HAR"]
