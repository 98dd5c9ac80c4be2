"""The outcome of a model that consists of other models, each fitted by itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesvol.results.fit import Fit
from bayesvol.results.outcome import Optimum


@dataclass(frozen=True, eq=False, kw_only=True)
class Members(Optimum):
    """A pool's estimates: the fits of its members, whose parameters are ``<member>.<name>``."""

    fits: dict[str, Fit]

    @classmethod
    def of(cls, fits: dict[str, Fit]) -> Self:
        outcomes = {name: fit.process.outcome for name, fit in fits.items()}
        params = prefixed({name: outcome.point() for name, outcome in outcomes.items()})
        # Members are fitted apart, so nothing is known of how their estimates covary.
        covariance, first = np.full((len(params), len(params)), np.nan), 0
        for fit in fits.values():
            rows = slice(first, first := first + len(block := fit.covariance))
            covariance[rows, rows] = block
        bounded = {name: x.at_bound for name, x in outcomes.items() if isinstance(x, Optimum)}
        return cls(
            params=params,
            covariance=covariance,
            loglikelihood=None,
            observations=0,
            at_bound=tuple(f"{name}.{x}" for name, names in bounded.items() for x in names),
            gave_up=any(x.gave_up for x in outcomes.values()),
            fits=fits,
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """A sampled member gives its posterior's mean, sd and interval, and no p-value."""
        tables = [
            fit.process.outcome.table.rename(columns={"mean": "estimate", "sd": "std_error"})
            .reindex(columns=["estimate", "std_error", "lower", "upper", "p_value"])
            .add_prefix(f"{name}.", axis="index")
            for name, fit in self.fits.items()
        ]
        return pd.concat(tables).rename_axis("parameter")

    def problems(self) -> list[str]:
        return attributed({name: x.process.outcome.problems() for name, x in self.fits.items()})

    def screen(self) -> list[str]:
        return attributed({name: x.process.outcome.screen() for name, x in self.fits.items()})


def prefixed(by_member: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """The members' figures, each named ``<member>.<name>``."""
    return {f"{name}.{key}": x for name, values in by_member.items() for key, x in values.items()}


def attributed(by_member: Mapping[str, Iterable[str]]) -> list[str]:
    """The members' problems, each after its member's name."""
    return [f"{name}: {text}" for name, texts in by_member.items() for text in texts]
