"""Fit and Forecast. They know a model only through `bayesvol.results.process.Process`."""
