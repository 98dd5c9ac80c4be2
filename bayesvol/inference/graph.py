"""A PyMC model under construction, with what the NUTS driver must know beside it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayesvol.inference.slots import Slot, draw_prior
from bayesvol.priors import Beta, Gamma, HalfNormal, InverseGamma, LogitNormal, Normal, Prior

Tensor = Any


class Graph:
    """One compiled graph serves all data, of any length, for one model description.

    So whatever depends on the data must enter through `data`, `dimension` or `prior`: never as a
    constant, a shape or a Python branch. Variables are scalars or vectors. Every parameter of the
    model must be a named variable, in the units of the data.
    """

    def __init__(
        self,
        dates: pd.Index,
        priors: Mapping[str, Prior],
        slots: Mapping[str, Slot],
        *,
        for_users: bool,
    ) -> None:
        self.for_users = for_users
        self.model = pm.Model(coords={"date": naive(dates)})
        self.priors, self.slots = priors, slots
        self.starts: dict[str, tuple[Any, float]] = {}
        """By free variable: the centre and half-width, unconstrained, of where chains start."""
        self.shears: dict[str, tuple[str, float, float]] = {}
        """By free scalar: (another, origin, slope). NUTS samples it less slope × (the other less
        origin), both unconstrained, to undo a correlation that its diagonal metric cannot."""
        self.sizes: dict[str, int] = {}
        """The length of each free vector that has no named dimension."""
        self.state: dict[str, Tensor] = {}
        """Scalars to keep at every draw, for forecasts."""
        self.paths: dict[str, Tensor] = {}
        """Vectors by date to keep at some draws."""
        self.constants: list[Prior] = []
        """The priors whose numbers are compiled in."""

    def dimension(self, name: str, labels: pd.Index) -> None:
        self.model.add_coord(name, naive(labels))

    def data(self, name: str, values: Any, dims: str | None = None) -> Tensor:
        """A number or a vector, without NaN, that the next fit may replace."""
        if self.for_users and np.ndim(values) == 0:
            # After nutpie, PyMC 5 takes scalar Data to have changed, and a posterior predictive
            # then redraws all that depends on it from the prior.
            return pt.constant(np.asarray(values), name=name)
        return pm.Data(name, np.asarray(values), dims=dims)

    def prior(self, key: str, *, start: float, spread: float = 0.5) -> Tensor:
        """Declare a slot's variable. Chains begin at ``start`` ± ``spread``, unconstrained."""
        prior, slot = self.priors[key], self.slots[key]
        if not isinstance(prior, Normal | HalfNormal):
            self.constants.append(prior)
        match prior:
            case Normal(mean, sd):
                mean_, sd_ = self.data(f"{key}_prior_mean", mean), self.data(f"{key}_prior_sd", sd)
                free = value = pm.Normal(key, mean_, sd_)
                centre = float(np.clip(start, mean - 3 * sd, mean + 3 * sd))
            case HalfNormal(sd):
                free = value = pm.HalfNormal(key, self.data(f"{key}_prior_sd", sd))
                centre = np.log(start)
            case InverseGamma(shape, scale):
                free = value = pm.InverseGamma(key, np.float64(shape), np.float64(scale))
                centre = np.log(start)
            case LogitNormal(mean, sd):
                free = pm.Normal(f"{key}_logit", np.float64(mean), np.float64(sd))
                value, centre = pm.Deterministic(key, pt.sigmoid(free)), special.logit(start)
            case Beta(a, b):
                free = pm.Beta(f"{key}_unit", np.float64(a), np.float64(b))
                width = slot.upper - slot.lower
                value = pm.Deterministic(key, slot.lower + width * free)
                centre = special.logit((start - slot.lower) / width)
            case Gamma():
                free, value = _gamma(key, prior, slot)
                centre = np.log(max(start - max(slot.lower, prior.shift), 0.01 * start))
            case _:
                raise TypeError(f"{prior!r} is not the law of one number.")
        self.starts[free.name] = (centre, spread)
        return value

    def root(self, name: str, *, start: float, spread: float = 0.5) -> Tensor:
        """Declare a standard deviation whose prior is on its square."""
        square = self.prior(f"{name}_squared", start=start**2, spread=spread)
        return pm.Deterministic(name, pt.sqrt(square))


def naive(labels: pd.Index) -> pd.Index:
    """Local dates without their time zone, which PyMC's coordinates cannot carry."""
    return labels.tz_localize(None) if isinstance(labels, pd.DatetimeIndex) else labels


def _gamma(key: str, prior: Gamma, slot: Slot) -> tuple[Tensor, Tensor]:
    """The free variable is what the parameter has above its least value."""
    shape, rate, least = (
        np.float64(prior.shape),
        np.float64(prior.rate),
        max(prior.shift, slot.lower),
    )
    name, cut = f"{key}_excess" if least else key, least - prior.shift
    if cut == 0:
        free = pm.Gamma(name, shape, rate)
    else:  # pm.Truncated would do, but PyMC cannot derive a density through its transform
        mass = special.gammaincc(shape, rate * cut)
        constant = shape * np.log(rate) - special.gammaln(shape) - np.log(mass)
        free = pm.CustomDist(
            name,
            logp=lambda x: constant + (shape - 1) * pt.log(x + cut) - rate * (x + cut),
            random=lambda rng, size: draw_prior(prior, slot, size, rng) - least,
            support_point=lambda *_: pt.constant(shape / rate),
            default_transform=pm.distributions.transforms.log,
        )
    return free, pm.Deterministic(key, least + free) if least else free
