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
    """Normal, by its mean and standard deviation."""

    mean: float
    sd: float


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The absolute value of a Normal(0, sd)."""

    sd: float


@dataclass(frozen=True, repr=False)
class LogitNormal(Prior):
    """On (0, 1), with a Normal(mean, sd) logit."""

    mean: float
    sd: float


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """Beta, stretched over the parameter's range: on ``phi`` it describes (phi + 1) / 2."""

    a: float
    b: float


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """``shift`` plus a Gamma with mean shape / rate, cut off where the parameter's range ends."""

    shape: float
    rate: float
    shift: float = 0.0


@dataclass(frozen=True, repr=False)
class InverseGamma(Prior):
    """With density proportional to x^(-shape - 1) exp(-scale / x)."""

    shape: float
    scale: float


@dataclass(frozen=True, repr=False)
class Dirichlet(Prior):
    """Symmetric, on shares that sum to one; a concentration of 1 is flat."""

    concentration: float = 1.0
