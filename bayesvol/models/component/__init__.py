"""Realized EGARCH with three components, calendar effects and priors learned from markets."""

from bayesvol.models.component.model import ComponentREGARCH

__all__ = ["ComponentREGARCH"]
