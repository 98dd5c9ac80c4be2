"""Particle filters: the law of h given the days so far, and the likelihood.

`particles` says what a particle holds. `filter` moves particles through the days, for updates and
residuals. `likelihood` runs one filter for each parameter draw, for comparing models.
"""
