"""Prior families. Pass them to a model as ``priors={"phi": bv.priors.Beta(5, 1.5)}``."""

from dataclasses import dataclass, fields

from bayesvol.errors import check_number

__all__ = [
    "Beta",
    "Dirichlet",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogitNormal",
    "Normal",
    "Prior",
]


@dataclass(frozen=True, repr=False)
class Prior:
    """The base of the prior families."""

    def __post_init__(self) -> None:
        for field in fields(self):
            least = -float("inf") if field.name in ("mean", "shift") else 0.0
            name = f"The {field.name} of a {type(self).__name__} prior"
            value = check_number(name, getattr(self, field.name), above=least)
            object.__setattr__(self, field.name, value)

    def __repr__(self) -> str:
        values = {field: getattr(self, field.name) for field in fields(self)}
        shown = [f"{f.name}={value:.6g}" for f, value in values.items() if value != f.default]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A normal prior.

    Parameters
    ----------
    mean
        Its mean.
    sd
        Its standard deviation, above zero.
    """

    mean: float
    sd: float


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The absolute value of a Normal(0, sd).

    Parameters
    ----------
    sd
        The standard deviation of that normal, above zero.
    """

    sd: float


@dataclass(frozen=True, repr=False)
class LogitNormal(Prior):
    """A prior on (0, 1) under which the logit, log(x / (1 - x)), is normal.

    Parameters
    ----------
    mean, sd
        The mean and the standard deviation of the logit.
    """

    mean: float
    sd: float


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """Beta, stretched over the parameter's range: on ``phi`` it describes (phi + 1) / 2.

    Parameters
    ----------
    a, b
        The shapes, both above zero. Before stretching, the mean is a / (a + b).
    """

    a: float
    b: float


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """``shift`` plus a Gamma with mean shape / rate, cut off where the parameter's range ends.

    Parameters
    ----------
    shape, rate
        Both above zero. The rate is one over the scale.
    shift
        What is added to the Gamma variable, such as 2 for the degrees of freedom ``nu``.
    """

    shape: float
    rate: float
    shift: float = 0.0


@dataclass(frozen=True, repr=False)
class InverseGamma(Prior):
    """An inverse gamma prior, with density proportional to x^(-shape - 1) exp(-scale / x).

    Parameters
    ----------
    shape, scale
        Both above zero. For a shape above 1, the mean is scale / (shape - 1).
    """

    shape: float
    scale: float


@dataclass(frozen=True, repr=False)
class Dirichlet(Prior):
    """A symmetric Dirichlet prior, on shares that sum to one.

    Parameters
    ----------
    concentration
        Above zero. 1 is flat, and larger values favour equal shares.
    """

    concentration: float = 1.0
