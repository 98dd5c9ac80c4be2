"""EGARCH with three components and priors learned from markets, with a measure or without."""

from bayesvol.models.component.model import ComponentEGARCH, ComponentREGARCH

__all__ = ["ComponentEGARCH", "ComponentREGARCH"]
