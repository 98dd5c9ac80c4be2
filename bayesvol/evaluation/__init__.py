"""Judging models and samplers: backtests, losses, tests of forecasts, and risk."""
