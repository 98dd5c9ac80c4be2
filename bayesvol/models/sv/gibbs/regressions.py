"""The Gibbs sampler's conjugate draws of the mean's and the variance regressors' coefficients."""

import numpy as np
from numpy.random import Generator

from bayesvol.compiling.kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import priors
from bayesvol.models.sv.arrays import Days
from bayesvol.models.sv.equations import COEFFICIENTS, Params, next_mean, precisions
from bayesvol.models.sv.gibbs.parameters import PathAndEps, accept
from bayesvol.models.sv.priors import PriorTable


@kernel
def draw_mean(
    values: Array,
    p: Params,
    path: PathAndEps,
    lam: Array,
    days: Days,
    table: PriorTable,
    rng: Generator,
) -> None:
    """Weighted regression of the returns: given the path, eps is N(rho eta / sigma, 1 - rho²)."""
    h, eps, drift, _ = path
    errors, weights = np.empty(len(h)), np.empty(len(h))
    for t in range(len(h) if len(days.mean_design) else 0):
        rho = p.rho if t + 1 < len(h) else 0.0
        eta = h[t + 1] - next_mean(p, h[t], 0.0, drift[t + 1]) if rho else 0.0
        variance = lam[t] * np.exp(h[t])
        errors[t] = np.sqrt(variance) * (eps[t] - rho * eta / p.sigma)
        weights[t] = 1 / (variance * (1 - rho**2))
    _draw_regression(values, np.int64(COEFFICIENTS), days.mean_design, errors, weights, table, rng)


@kernel
def draw_variance(
    values: Array, p: Params, path: PathAndEps, days: Days, table: PriorTable, rng: Generator
) -> None:
    """Weighted regression of each day's transition, and of the first h, on the regressors."""
    (h, eps, drift, has_y), (stationary, marginal, conditional) = path, precisions(p)
    errors, weights, design = np.empty(len(h)), np.empty(len(h)), days.variance_design.copy()
    errors[0], weights[0] = h[0] - p.mu - drift[0], stationary
    for t in range(len(h) - 1):
        errors[t + 1] = h[t + 1] - next_mean(p, h[t], eps[t], drift[t + 1])
        weights[t + 1] = conditional if has_y[t] else marginal
    for j in range(len(design)):
        for t in range(len(h)):
            design[j, t] += days.centres[j] / (1.0 if t else 1 - p.phi)
    _draw_regression(values, len(values) - len(design), design, errors, weights, table, rng)


@vector_kernel
def _draw_regression(
    values: Array,
    first: int | np.integer,
    design: Array,
    errors: Array,
    weights: Array,
    table: PriorTable,
    rng: Generator,
) -> None:
    """Move the free coefficients from the place ``first`` on, given their present ``errors``.

    Each is integrated out in turn, which is the Cholesky factorisation, and then drawn given the
    later ones. A prior that is not normal takes a Metropolis step.
    """
    count, free, numbers = len(design), table.free[first:], table.priors[first:]
    system = np.empty((count, count + 1))  # the precision's upper half, and the linear term
    for i in range(count):
        for j in range(i, count + 1):
            other, total = design[j] if j < count else errors, 0.0
            for t in range(len(errors)):
                total += weights[t] * design[i, t] * other[t]
            for k in range(i):
                total -= system[k, i] * system[k, j] / system[k, k] if free[k] else 0.0
            system[i, j] = total
        system[i, i] += 1 / numbers[i, 1] ** 2
        system[i, count] += (numbers[i, 0] - values[first + i]) / numbers[i, 1] ** 2

    def log_weight(value: float, prior: Array) -> float:
        return priors.log_coefficient(value, prior) - priors.log_normal(value, prior)

    steps, log_ratio = np.zeros(count), 0.0
    for i in range(count - 1, -1, -1):
        if free[i]:
            linear, now = system[i, count], float(values[first + i])
            for j in range(i + 1, count):
                linear -= system[i, j] * steps[j]
            steps[i] = linear / system[i, i] + rng.standard_normal() / np.sqrt(system[i, i])
            log_ratio += log_weight(now + steps[i], numbers[i]) - log_weight(now, numbers[i])
    if accept(log_ratio, rng):
        for i in range(count):
            values[first + i] += steps[i]
