"""What a model declares of each parameter."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayesvol.errors import DataError, check_number
from bayesvol.parts.marginals import Marginal
from bayesvol.parts.moments import Moments
from bayesvol.priors import Beta, Dirichlet, Gamma, InverseGamma, Prior

Range = tuple[float, float]
Values = Mapping[str, Any]
"""By name: numbers, arrays or tensors. So a function of them may use only arithmetic."""

ANY: Range = (-np.inf, np.inf)
POSITIVE: Range = (0.0, np.inf)
UNIT: Range = (-1.0, 1.0)
MOST_PERSISTENCE = 0.9999

# The defaults that several families share; neither depends on the units of the data.
PERSISTENCE_PRIOR = Beta(20, 1.5)
VARIANCE_PRIOR = InverseGamma(2.5, 0.025)

_MARGIN = 1e-4


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model.

    Parameters
    ----------
    name
        Its name in ``fit.params`` and in ``fixed=``.
    support
        The open range of its values.
    prior
        Its default prior, in the units of the data; None in a model without priors. The
        parameters that have a Dirichlet are shares of one whole, named ``<name>_share``.
    start
        A typical value, where searches and chains begin.
    spread
        How far from ``start`` chains may begin, on the unconstrained scale.
    origin, unit
        An optimiser works on (value - origin) / unit, which should be free of the data's units.
    reciprocal
        Whether it works on 1 / value instead.
    search
        The closed range of what the optimiser works on; by default just inside ``support``.
    closed
        Whether the lower end of ``support`` is a valid value too.
    narrow
        Whether a step of one ``unit`` would wreck the model. NUTS then works in hundredths.
    families
        The families of prior that users may choose beside the default's.
    squared
        Whether the prior is on its square, under the key ``<name>_squared``.
    key, key_support, derive
        To put the prior on another quantity: that quantity's name and range, and a function
        ``derive(values, moments)`` that gives this parameter from it and from any others.
        ``start``, ``origin`` and ``unit`` then describe the quantity.
    searched
        The name of the quantity that an optimiser works on, if ``derive`` takes a second one.
    """

    name: str
    support: Range = ANY
    prior: Prior | None = None
    _: KW_ONLY
    start: float = 0.0
    spread: float = 0.5
    origin: float = 0.0
    unit: float = 1.0
    reciprocal: bool = False
    search: Range | None = None
    closed: bool = False
    narrow: bool = False
    families: tuple[type[Prior], ...] = ()
    squared: bool = False
    key: str = ""
    key_support: Range | None = None
    derive: Callable[[Values, Moments], Any] | None = None
    searched: str = ""

    @property
    def prior_key(self) -> str:
        """Its key in ``priors=``."""
        return self.key or self.name + "_squared" * self.squared

    @property
    def quantity(self) -> str:
        """The name of what ``start`` describes: the parameter, or what it is derived from."""
        return f"{self.name}_share" if isinstance(self.prior, Dirichlet) else self.key or self.name

    @property
    def bounds(self) -> Range:
        """The closed range of the optimiser's coordinate."""
        if self.search is not None:
            return self.search
        lower, upper = sorted(map(self.to_search, self.key_support or self.support))
        return lower + _MARGIN * (not self.closed), upper - _MARGIN

    def to_search(self, value: float) -> float:
        """Map a value of the `quantity` to the scale that the optimiser works on."""
        return 1 / value if self.reciprocal else (value - self.origin) / self.unit

    def from_search(self, coordinate: Any) -> Any:
        """The inverse of `to_search`."""
        return 1 / coordinate if self.reciprocal else self.origin + self.unit * coordinate

    def marginal(self, prior: Prior) -> Marginal:
        """A prior, stretched over or cut off at the range of the `quantity`."""
        return Marginal(prior, *(self.key_support or self.support))

    def check(self, value: object) -> float:
        """Refuse a value that is not a number inside the support, with a `DataError`."""
        lower, upper = self.support
        if self.closed and check_number(self.name, value) <= lower:
            if value == lower:
                return lower
            least = "negative" if lower == 0 else f"below {lower:g}"
            raise DataError(f"{self.name} must not be {least}; got {value:g}.")
        return check_number(self.name, value, above=lower, below=upper)

    def check_prior(self, prior: Prior) -> None:
        """Refuse a prior that is not of the default's family, or of one of ``families``."""
        key, families = self.prior_key, (type(self.prior), *self.families)
        if not isinstance(prior, families):
            names = " or ".join(f"bayesvol.priors.{family.__name__}" for family in families)
            raise DataError(f"The prior on {key} must be a {names}; got {prior!r}.")
        if isinstance(prior, Gamma):
            marginal = self.marginal(prior)
            if prior.shift and not marginal.lower:
                raise DataError(f"The Gamma prior on {key} takes no shift.")
            if marginal.law().sf(marginal.lower) < 1e-6:
                raise DataError(
                    f"{prior!r} has next to no mass where {key} lies, above {marginal.lower:g}."
                )


def standard_deviation(name: str, **settings: Any) -> Parameter:
    """A positive parameter with the usual prior on its square."""
    return Parameter(name, POSITIVE, VARIANCE_PRIOR, squared=True, **settings)


def persistence(name: str, **settings: Any) -> Parameter:
    """An autoregressive coefficient with the usual prior, which leans towards one."""
    return Parameter(name, UNIT, PERSISTENCE_PRIOR, **settings)
