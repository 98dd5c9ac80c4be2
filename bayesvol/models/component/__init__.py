"""Realized EGARCH with three components, calendar effects and priors learned from markets."""
