"""Tests of which forecasts are best, on anyone's daily losses."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, special

from bayesvol.compiling.kernel import Array
from bayesvol.errors import DataError, ForecastWarning, check_count, check_number, warn
from bayesvol.errors.limits import check_size
from bayesvol.evaluation.tables import as_table, complete_days, oldest_first
from bayesvol.results.seeds import resolve_seed, stream

_LEAST_DAYS = 10
_FEW_SPANS = 20
"""With fewer horizons than this in the sample, the tests are far from their stated size."""
_MOST_BOOTSTRAP_VALUES = 200_000_000
_RUINOUS = 1_000
"""A mean loss that exceeds the best by this many times the best's size needs no test."""


def model_confidence_set(
    losses: Any,
    *,
    size: float = 0.10,
    horizon: int = 1,
    draws: int = 5_000,
    block: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """The models that cannot be told from the best (Hansen, Lunde and Nason, 2011).

    It uses the range statistic and the stationary bootstrap. A model whose mean loss is over a
    thousand times the best's has a p-value of zero.

    Parameters
    ----------
    losses
        A row a day and a column a model. A day with a NaN is left out, with a warning.
    size
        The set holds the best model with probability 1 - ``size``.
    horizon
        How many days each loss covers. It sets the default ``block``.
    draws
        The number of bootstrap samples.
    block
        The mean length of a block: by default the root of the number of days, or twice the
        horizon if that is more.
    seed
        The same seed gives the same bootstrap samples.

    Returns
    -------
    pandas.DataFrame
        By model, ``p_value`` and ``included``. ``attrs`` counts the ``days`` and those
        ``left_out``.
    """
    from arch.bootstrap import MCS

    size = check_number("size", size, above=0, below=1)
    if size > 0.5:
        raise DataError(f"size is the error rate: for a {size:.0%} set, pass {1 - size:.6g}.")
    horizon, draws = check_count("horizon", horizon), check_count("draws", draws, least=100)
    rng = stream(resolve_seed(seed), "mcs")
    table = _checked(losses, horizon)
    days, models = table.shape
    check_size("draws × models²", draws * models**2, _MOST_BOOTSTRAP_VALUES, bytes_each=32)
    if block is None:
        block = max(int(np.sqrt(days)), 2 * horizon)
    block = check_count("block", block, most=days // 2)

    # One enormous loss has a t statistic of 1 whatever its size, and would hide all the others.
    means = (table / days).sum().to_numpy()
    usual = table.iloc[:, means.argmin()].abs().mean() or np.inf
    tested = (means - means.min()) / _RUINOUS <= usual
    # Models with the very same losses have no variance to compare by, so they go in as one.
    distinct, twin = np.unique(table.to_numpy()[:, tested], axis=1, return_inverse=True)
    p_values = tested.astype(float)
    if distinct.shape[1] > 1:
        test = MCS(distinct / np.abs(distinct).max(), size, draws, block, "r", seed=rng)
        with np.errstate(divide="ignore", invalid="ignore"):  # a constant difference
            test.compute()
        p_values[tested] = test.pvalues["Pvalue"].sort_index().to_numpy()[twin.ravel()]
    columns = {"p_value": p_values, "included": p_values >= size}
    result = pd.DataFrame(columns, index=pd.Index(list(table), name="model", tupleize_cols=False))
    result.attrs = table.attrs
    return result


def giacomini_white(losses: Any, *, horizon: int = 1, lags: int | None = None) -> pd.DataFrame:
    """Both tests of equal predictive ability of Giacomini and White (2006), for every pair.

    With d the loss of ``model`` less that of ``against``, the unconditional test is of E d = 0.
    The conditional test is of E[(1, d[t]) d[t + horizon]] = 0: that today's difference does not
    say which model will do better next. The theory needs forecasts from a rolling window.

    Parameters
    ----------
    losses
        A row a day and a column a model. A day with a NaN is left out, with a warning.
    horizon
        How many days each loss covers.
    lags
        Use plain Newey-West variances with this many lags, at least ``horizon`` - 1. Over
        several days they reject too often, so the default differs: see the notes.

    Returns
    -------
    pandas.DataFrame
        By pair: ``mean_difference`` (negative if ``model`` is better), its t ``statistic`` and
        ``p_value``; the chi-square ``conditional_statistic`` and ``conditional_p_value``; and
        ``share_positive``, of the days on which ``model`` was predicted to do worse. ``attrs``
        counts the ``days`` and those ``left_out``.

    Notes
    -----
    At one day, the unconditional test takes floor(4 (days / 100)^(2/9)) Newey-West lags, and the
    conditional test none. Over several days, the unconditional test estimates its variance from
    the slowest cosine waves in d, and its statistic has a t law (Lazarus, Lewis, Stock and Watson,
    2018). The conditional test takes 2 (horizon - 1) lags, and restores the share of the variance
    that Bartlett's weights take from overlapping sums.
    """
    horizon = check_count("horizon", horizon)
    table = _checked(losses, horizon)
    if lags is not None:
        lags = check_count("lags", lags, least=horizon - 1, most=len(table) - horizon - 1)

    pairs, rows = list(combinations(table, 2)), []
    for model, against in pairs:
        difference = table[model].to_numpy() - table[against].to_numpy()
        scaled = difference / (np.abs(difference).max() or 1.0)
        rows.append(
            {"mean_difference": difference.mean()}
            | _unconditional(scaled, horizon, lags)
            | _conditional(scaled, horizon, lags)
        )
    result = pd.DataFrame(rows, pd.MultiIndex.from_tuples(pairs, names=["model", "against"]))
    result.attrs = table.attrs
    return result


def _unconditional(difference: Array, horizon: int, lags: int | None) -> dict[str, float]:
    days, mean = len(difference), difference.mean()
    if lags is None and horizon > 1:
        # Waves of six horizons or longer, which overlap damps by 3% on average.
        freedom = max(2, int(min(0.4 * days ** (2 / 3), days / (3 * horizon))))
        variance = np.mean(fft.dct(difference, norm="ortho")[1 : freedom + 1] ** 2)
        cdf = partial(special.stdtr, freedom)
    else:
        lags = int(4 * (days / 100) ** (2 / 9)) if lags is None else lags
        variance, cdf = _newey_west(difference, lags, center=True).item(), special.ndtr
    with np.errstate(divide="ignore"):  # a constant difference
        statistic = mean / np.sqrt(variance / days) if mean else 0.0
    return {"statistic": statistic, "p_value": 2 * cdf(-abs(statistic))}


def _conditional(difference: Array, horizon: int, lags: int | None) -> dict[str, float]:
    kept = 1.0
    if lags is None:
        # Sums of k days have autocorrelations 1 - j / k; the weights keep this share of their sum.
        lags = 2 * (horizon - 1)
        kept -= (horizon**2 - 1) / (3 * horizon * (lags + 1))
    later = difference[horizon:]
    instruments = np.column_stack([np.ones(len(later)), difference[:-horizon]])
    moments = instruments * later[:, None]
    # The moments have mean zero under the hypothesis, and using that keeps the test's size.
    covariance, mean = _newey_west(moments, lags, center=False) / kept, moments.mean(axis=0)
    statistic = len(later) * mean @ np.linalg.pinv(covariance, hermitian=True) @ mean
    fitted = instruments @ np.linalg.lstsq(instruments, later)[0]
    return {
        "conditional_statistic": statistic,
        "conditional_p_value": special.chdtrc(2, statistic),
        "share_positive": np.mean(fitted > 0),
    }


def _newey_west(series: Array, lags: int, *, center: bool) -> Array:
    from arch.covariance.kernel import Bartlett

    return np.asarray(Bartlett(series, bandwidth=lags, center=center).cov.long_run)


def _checked(losses: Any, horizon: int) -> pd.DataFrame:
    (given,) = oldest_first(as_table(losses, "losses"))
    if given.shape[1] < 2:
        raise DataError(
            f"A comparison needs the losses of at least 2 models, a column each; "
            f"got {given.shape[1]}."
        )
    table = given[complete_days(given)]
    if len(table) < (least := max(_LEAST_DAYS, 5 * horizon)):
        raise DataError(
            f"A comparison at horizon {horizon} needs at least {least} days on which every model "
            f"has a loss; got {len(table)}."
        )
    if len(table) < _FEW_SPANS * horizon:
        warn(
            f"{len(table)} days are few for a comparison at horizon {horizon}, so its p-values "
            f"are rough. Use {_FEW_SPANS * horizon} days or more.",
            ForecastWarning,
        )
    table.attrs = {"days": len(table), "left_out": len(given) - len(table)}
    return table
