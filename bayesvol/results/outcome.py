"""What an estimation method hands back: `Chains` of draws, or an `Optimum`.

Both hold only arrays, numbers and strings, so one file format stores every model.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayesvol._kernel import Array
from bayesvol.diagnostics import core, summary
from bayesvol.wording import option


@dataclass(frozen=True, eq=False, kw_only=True)
class Chains:
    """Posterior draws."""

    params: dict[str, Array]
    """Each (chain, draw)."""
    state: dict[str, Array] = field(default_factory=dict)
    """What a forecast needs of the latent state on the last day; each (chain, draw)."""
    paths: dict[str, Array] = field(default_factory=dict)
    """Latent paths of every ``path_step``-th draw; each (chain, kept draw, day)."""
    path_step: int = 1
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    """The sampler's own statistics; each (chain, draw)."""
    tuning: dict[str, Array] = field(default_factory=dict)
    """What warm-up learnt, for a later fit to start from."""
    tune: int
    seconds: float
    """Spent on warm-up and sampling, summed over the chains, without compilation."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(chains, draws)."""
        return next(iter(self.params.values())).shape

    @property
    def cut_short(self) -> bool:
        """Whether Ctrl-C stopped the sampler."""
        return "cut_short" in self.stats

    def marked_as_cut_short(self) -> "Chains":
        """The mark is a statistic, so that ``idata`` and stored files carry it."""
        return replace(self, stats=self.stats | {"cut_short": np.ones(self.shape, bool)})

    def point(self) -> dict[str, float]:
        return {name: float(draws.mean()) for name, draws in self.params.items()}

    def draws(self) -> dict[str, Array]:
        return {name: draws.ravel() for name, draws in self.params.items()}

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        rows = {name: summary.mixing(draws) for name, draws in self.params.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=summary.MIXING)

    @cached_property
    def table(self) -> pd.DataFrame:
        return summary.summarise(self.params, self._mixing)

    def problems(self) -> list[str]:
        cut = ["Sampling was cut short by Ctrl-C; these are the draws so far."] * self.cut_short
        return cut + self._divergences() + summary.mixing_problems(self._mixing, *self.shape)

    def screen(self) -> list[str]:
        """Only the problems that would spoil a forecast: cheap enough for every backtest window."""
        sizes = {name: core.effective_draws(x) for name, x in self.params.items()}
        slow = [name for name, size in sizes.items() if not size >= summary.LEAST_ESS / 4]
        return self._divergences() + [
            f"The chains mix slowly: {name} has {np.nan_to_num(sizes[name]):.0f} effective draws."
            for name in slow[:1]
        ]

    def _divergences(self) -> list[str]:
        count = int(np.sum(self.stats.get("diverging", 0)))
        if count == 0:
            return []
        return [
            f"{count} of {np.prod(self.shape):,} draws diverged, so the posterior may be biased. "
            + ("Raise " + option("target_accept") + " towards 0.99, or try another method.")
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """Point estimates and their covariance, in the units of the data."""

    params: dict[str, float]
    covariance: Array
    """In the order of ``params``; NaN where it is not defined."""
    loglikelihood: float | None
    observations: int
    """How many days have a term in the objective."""
    at_bound: tuple[str, ...] = ()
    statistics: dict[str, float] = field(default_factory=dict)
    """Other figures of the estimator, such as ``adjusted_r_squared``."""
    failures: tuple[str, ...] = ()
    """Why the estimates cannot be trusted, each with what to try."""

    def point(self) -> dict[str, float]:
        return dict(self.params)

    def draws(self) -> dict[str, Array]:
        return {name: np.array([value]) for name, value in self.params.items()}

    @cached_property
    def table(self) -> pd.DataFrame:
        estimate = np.array(list(self.params.values()))
        variance = np.diag(self.covariance)
        std_error = np.sqrt(np.where(variance > 0, variance, np.nan))
        margin = special.ndtri(summary.INTERVAL[1]) * std_error
        p_value = 2 * special.ndtr(-np.abs(estimate / std_error))
        p_value[[name in self.at_bound for name in self.params]] = np.nan
        columns = {
            "estimate": estimate,
            "std_error": std_error,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "p_value": p_value,
        }
        return pd.DataFrame(columns, index=pd.Index(list(self.params), name="parameter"))

    def problems(self) -> list[str]:
        return list(self.failures)

    screen = problems


Outcome = Chains | Optimum
