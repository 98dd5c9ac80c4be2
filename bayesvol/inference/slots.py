"""The places in a model where a prior goes, and the law that a prior has there."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array
from bayesvol.errors import DataError, check_choice
from bayesvol.priors import Beta, Gamma, HalfNormal, InverseGamma, LogitNormal, Normal, Prior


class Slot(NamedTuple):
    """One key of ``priors=``: the families it takes and the range of what it describes."""

    families: tuple[type[Prior], ...]
    lower: float = -np.inf
    upper: float = np.inf


LOCATION = Slot((Normal,))
CORRELATION = Slot((Beta,), -1.0, 1.0)
VARIANCE = Slot((InverseGamma,), 0.0)
DEGREES_OF_FREEDOM = Slot((Gamma,), 2.0)

# The defaults that several families share; none depends on the units of the data.
PERSISTENCE_PRIOR = Beta(20, 1.5)
VARIANCE_PRIOR = InverseGamma(2.5, 0.025)
NU_PRIOR = Gamma(2, 0.1, shift=2)


class Overrides(Mapping[str, Prior]):
    """The priors that a user set: checked, read-only and hashable."""

    def __init__(self, priors: Mapping[str, Prior], slots: Mapping[str, Slot]) -> None:
        for key, prior in priors.items():
            check_choice("A key of priors for this model", key, slots)
            _check_fits(key, prior, slots[key])
        self._priors = {key: priors[key] for key in slots if key in priors}

    def __getitem__(self, key: str) -> Prior:
        return self._priors[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(tuple(self._priors.items()))

    def __repr__(self) -> str:
        return repr(self._priors)


def _check_fits(key: str, prior: Prior, slot: Slot) -> None:
    if not isinstance(prior, slot.families):
        names = " or ".join(f"bayesvol.priors.{family.__name__}" for family in slot.families)
        raise DataError(f"The prior on {key} must be a {names}; got {prior!r}.")
    if isinstance(prior, Gamma):
        if prior.shift and not slot.lower:
            raise DataError(f"The Gamma prior on {key} takes no shift.")
        if _law(prior, slot).sf(slot.lower) < 1e-6:
            raise DataError(
                f"{prior!r} has next to no mass where {key} lies, above {slot.lower:g}."
            )


def _law(prior: Prior, slot: Slot) -> Any:
    from scipy import stats

    match prior:
        case Normal(mean, sd) | LogitNormal(mean, sd):
            return stats.norm(mean, sd)
        case HalfNormal(sd):
            return stats.halfnorm(scale=sd)
        case Beta(a, b):
            return stats.beta(a, b, loc=slot.lower, scale=slot.upper - slot.lower)
        case Gamma(shape, rate, shift):
            return stats.gamma(shape, loc=shift, scale=1 / rate)
        case InverseGamma(shape, scale):
            return stats.invgamma(shape, scale=scale)
    raise TypeError(f"{prior!r} is not the law of one number.")


def draw_prior(prior: Prior, slot: Slot, size: int, rng: np.random.Generator) -> Array:
    """Draw from a prior, stretched or cut off as its slot demands."""
    law = _law(prior, slot)
    if isinstance(prior, LogitNormal):
        return 1 / (1 + np.exp(-law.rvs(size, random_state=rng)))
    return law.isf(law.sf(slot.lower) * rng.random(size))
