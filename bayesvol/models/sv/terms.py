"""The parameters, data and transition of SV and RSV, in the forms that compiled code reads.

Kernels know no options. A model is a vector of values, a `Table` that says which of them are
free, and two design matrices, which may be empty. The path's own kernels see only `Given`.
"""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel, uncompiled, vector_kernel
from bayesvol.priors import Beta, Gamma, Prior


class Params(NamedTuple):
    """Floats, or in the particle filter one array each. The defaults switch a feature off."""

    mu: Any
    """The level about which h moves, which includes the variance regressors' mean effect."""
    phi: Any
    sigma: Any
    rho: Any = 0.0
    xi: Any = 0.0
    sigma_u: Any = 1.0
    nu: Any = np.inf
    skew: Any = 0.0
    phi_2: Any = 0.0
    sigma_2: Any = 0.0
    rho_2: Any = 0.0
    kappa: Any = 0.0


MU, PHI, SIGMA, RHO, XI, SIGMA_U, NU, SKEW, PHI_2, SIGMA_2, RHO_2, KAPPA, COEFFICIENTS = range(13)
"""Places in a vector of values. It ends with the mean's coefficients, and then the variance's."""
SCALES, CORRELATIONS = (SIGMA, SIGMA_U, SIGMA_2), (PHI, RHO, PHI_2, RHO_2, KAPPA)
"""The second have a Beta prior, stretched over their `range_of`."""


@vector_kernel
def next_mean(p: Params, h: Any, eps: Any, drift: Any) -> Any:
    """The transition: tomorrow's expected h, from today's h and eps and tomorrow's drift."""
    return p.mu + p.phi * (h - p.mu) + p.rho * p.sigma * eps + drift


@vector_kernel
def precisions(p: Params) -> tuple[float, float, float]:
    """Of the first h; of a transition from a day without a return; and of one given its eps."""
    return (1 - p.phi**2) / p.sigma**2, 1 / p.sigma**2, 1 / (p.sigma**2 * (1 - p.rho**2))


def measure_noise(p: Params) -> Any:
    """Roughly the variance of x about xi + h. That of log lam is near 2 / nu."""
    return p.sigma_u**2 + p.kappa**2 * 2 / p.nu


class Given(NamedTuple):
    """By day, all that the path depends on beside `Params`.

    The return's shock is ``eps = a exp(-h/2) - b``, with both zero on a day without a return.
    The measure pulls h towards ``x - xi``, with the weight ``has_x / sigma_u²``.
    """

    a: Array
    b: Array
    drift: Array
    has_y: Array
    x: Array
    has_x: Array


@kernel
def last_eps(given: Given, h: Array) -> float:
    return given.a[-1] * np.exp(-h[-1] / 2) - given.b[-1]


class Days(NamedTuple):
    """The returns ``y`` and log measures ``x``. Each is 0 where its mask of ones and zeros is."""

    y: Array
    has_y: Array
    x: Array
    has_x: Array
    zeros: Array
    mean_design: Array
    """(coefficient, day), and zero on a day without a return."""
    variance_design: Array
    """(coefficient, day), less each regressor's mean over the fitted days."""
    centres: Array
    """Those means, which lift the level of h above mu; zeros if the values hold that level."""

    @classmethod
    def of(cls, y: Array, x: Array, mean: Array, variance: Array, centres: Array) -> "Days":
        """From series with NaN for what is missing, and (day, coefficient) design matrices."""
        has_y, has_x = 1.0 - np.isnan(y), 1.0 - np.isnan(x)
        designs = np.ascontiguousarray(mean.T * has_y), np.ascontiguousarray(variance.T)
        series = np.nan_to_num(y), has_y, np.nan_to_num(x), has_x, np.zeros(len(y))
        return cls(*series, *designs, np.array(centres, float))

    def since(self, first: int) -> "Days":
        return Days._make([*(values[..., first:] for values in self[:-1]), self.centres])


@kernel
def params_of(values: Array, centres: Array, shift: float) -> Params:
    """For a path that lies ``shift`` above the model's own."""
    level, xi = values[MU] + shift, values[XI] - shift
    phi, sigma, rho = values[PHI], values[SIGMA], values[RHO]
    for j in range(len(centres)):
        level = level + centres[j] * values[len(values) - len(centres) + j] / (1 - phi)
    others = values[PHI_2], values[SIGMA_2], values[RHO_2], values[KAPPA]
    return Params(level, phi, sigma, rho, xi, values[SIGMA_U], values[NU], values[SKEW], *others)


@vector_kernel
def _plus_product(base: Array, sign: float, coefficients: Array, design: Array) -> Array:
    """It may be ``base`` itself."""
    for j in range(len(design)):
        total, coefficient = np.empty(len(base)), sign * coefficients[j]
        for t in range(len(base)):
            total[t] = base[t] + coefficient * design[j, t]
        base = total
    return base


@kernel
def unmixed(values: Array, days: Days) -> Given:
    """As for normal errors, where ``a`` is the return less its mean."""
    middle = COEFFICIENTS + len(days.mean_design)
    residuals = _plus_product(days.y, -1.0, values[COEFFICIENTS:middle], days.mean_design)
    drift = _plus_product(days.zeros, 1.0, values[middle:], days.variance_design)
    return Given(residuals, days.zeros, drift, days.has_y, days.x, days.has_x)


class Table(NamedTuple):
    """The parameter table as arrays, by place in the vector of values."""

    free: np.ndarray
    values: Array
    """Of what is fixed or switched off, and NaN for what is free."""
    priors: Array
    """Four numbers each: see the log priors below."""
    least_nu: float

    @classmethod
    def of(cls, places: Sequence[Prior | float], least_nu: float) -> "Table":
        """From each place's prior if it is free, and its value if not."""
        values = np.array([np.nan if isinstance(x, Prior) else x for x in places], float)
        priors = np.array([_numbers(i, x) for i, x in enumerate(places)], float)
        return cls(np.isnan(values), values, priors, max(least_nu, priors[NU, 2]))

    @property
    def mixed(self) -> bool:
        """Whether the errors have a mixing variable."""
        return self.values[NU] != np.inf

    @property
    def factors(self) -> int:
        return 1 if self.values[SIGMA_2] == 0 else 2


@kernel
def range_of(place: int, values: Array, table: Table) -> tuple[Any, Any]:
    """The middle and half the width of the range over which a correlation's prior is stretched.

    It keeps phi_2 below phi, and rho² + rho_2² below one.
    """
    if place == PHI_2:
        return (values[PHI] - 1) / 2, (values[PHI] + 1) / 2
    if place == KAPPA:
        return 0.5, 0.5
    if place == RHO_2:
        return 0.0, np.sqrt(1 - values[RHO] ** 2)
    if place == PHI and table.values[SIGMA_2] != 0 and not table.free[PHI_2]:
        return (1 + values[PHI_2]) / 2, (1 - values[PHI_2]) / 2
    if place == RHO and not table.free[RHO_2]:
        return 0.0, np.sqrt(1 - values[RHO_2] ** 2)
    return 0.0, 1.0


def share_of(place: int, values: Array, table: Table) -> Any:
    """Where a correlation lies in its `range_of`, from -1 to 1."""
    middle, half = uncompiled(range_of)(place, values, table)
    return (values[place] - middle) / half


def _numbers(place: int, prior: Prior | float) -> tuple[float, ...]:
    if not isinstance(prior, Prior):
        return 0, 1, 0, 0
    a, b, *others = astuple(prior)
    if place in SCALES:
        return (a, 0, b, 0) if isinstance(prior, Gamma) else (-a, b, 0, 0)
    if place >= COEFFICIENTS and isinstance(prior, Beta):
        return (a - b) / (a + b), 2 * np.sqrt(a * b / (a + b + 1)) / (a + b), a, b
    return (a, b, *others, 0, 0)[:4]


# Log priors, up to a constant, on the unconstrained scale on which the samplers propose.


@kernel
def log_normal_prior(value: float, prior: Array) -> float:
    """From the mean and sd."""
    return -0.5 * ((value - prior[0]) / prior[1]) ** 2


@kernel
def log_coefficient_prior(value: float, prior: Array) -> float:
    """The same, unless a Beta's a and b follow; the mean and sd are then that Beta's."""
    if prior[2] == 0:
        return log_normal_prior(value, prior)
    if not abs(value) < 1:
        return -np.inf
    return (prior[2] - 1) * np.log1p(value) + (prior[3] - 1) * np.log1p(-value)


@kernel
def log_correlation_prior(value: float, prior: Array) -> float:
    """The density of atanh(value), from the Beta's a and b."""
    return prior[0] * np.log1p(value) + prior[1] * np.log1p(-value)


@kernel
def log_scale_prior(sd: float, prior: Array) -> float:
    """The density of log(sd). That of x = sd² is x^(power - 1) exp(-scale / x - rate x)."""
    power, scale, rate = prior[0], prior[1], prior[2]
    return 2 * power * np.log(sd) - scale / sd**2 - rate * sd**2


@kernel
def log_nu_prior(nu: float, table: Table) -> float:
    """The density of log(nu - least_nu)."""
    shape, rate, shift = table.priors[NU, 0], table.priors[NU, 1], table.priors[NU, 2]
    return (shape - 1) * np.log(nu - shift) - rate * nu + np.log(nu - table.least_nu)
