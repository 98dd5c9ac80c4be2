"""Backtests of anyone's value at risk and expected shortfall."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesvol._kernel import Array
from bayesvol.errors import DataError, check_count
from bayesvol.evaluation.losses import fz0_loss, quantile_loss
from bayesvol.evaluation.tables import as_table, complete_days, oldest_first
from bayesvol.results.forecast import check_level

_LEAST_BREACHES = 3


def risk_tests(
    returns: Any,
    value_at_risk: Any,
    level: float,
    *,
    expected_shortfall: Any = None,
    horizon: int = 1,
) -> pd.DataFrame:
    """Coverage tests and losses of risk forecasts. A breach is a loss beyond the VaR.

    Parameters
    ----------
    returns
        What happened. Pandas objects are matched by their labels, arrays by position.
    value_at_risk, expected_shortfall
        Positive losses, labelled by the day that they forecast: one series, or a column a model.
        A day with a NaN is left out, with a warning.
    level
        The tail probability, such as 0.01.
    horizon
        How many days each return covers. Overlapping returns breach in clusters, so the counts
        and the tests take every ``horizon``-th day. The losses take all.

    Returns
    -------
    pandas.DataFrame
        By model: ``days``, ``breaches`` and their ``rate``; the statistics ``kupiec`` (the rate is
        right), ``independence`` (breaches do not cluster) and ``christoffersen`` (both), each with
        its ``_p`` value; and the mean ``quantile_loss``. With an expected shortfall, also the mean
        ``fz0_loss``, and ``shortfall_ratio``: the mean of loss over ES on the days of a breach,
        which should be near 1. ``mcneil_frey`` and ``mcneil_frey_p`` test that it is, against an ES
        that is too small; they are NaN with fewer than 3 breaches. ``attrs`` counts the ``days``
        and those ``left_out``.

    Notes
    -----
    McNeil and Frey (2000) test the mean of the losses beyond the VaR by a bootstrap. Here it is
    the signed root of a gamma quasi-likelihood ratio, which allows for their skew without random
    draws, and has a t law.
    """
    level, horizon = check_level(level), check_count("horizon", horizon)
    var = as_table(value_at_risk, "value_at_risk")
    by_label = _labelled(value_at_risk)
    tables = [var, _matched(returns, "returns", var, by_label, columns=1)]
    if expected_shortfall is not None:
        name = "expected_shortfall"
        tables.append(_matched(expected_shortfall, name, var, by_label, columns=var.shape[1]))
    tables = oldest_first(*tables)
    complete = complete_days(*tables)
    if complete.sum() <= horizon:
        raise DataError(
            f"Risk tests need at least {horizon + 1} days with a return and every forecast; "
            f"got {complete.sum()}."
        )
    losses, outcomes, *shortfalls = (table.to_numpy()[complete].T for table in tables)
    _check_signs(losses, *shortfalls)
    rows, apart = [], slice(None, None, horizon)
    for i, loss in enumerate(losses):
        shortfall = shortfalls[0][i] if shortfalls else None
        row = _coverage(outcomes[0, apart], loss[apart], level)
        row |= _scores(outcomes[0], loss, shortfall, level)
        if shortfall is not None:
            row |= _mcneil_frey(outcomes[0, apart], loss[apart], shortfall[apart])
        rows.append(row)
    result = pd.DataFrame(rows, pd.Index(list(var), name="model", tupleize_cols=False))
    result.attrs = {"days": int(complete.sum()), "left_out": int((~complete).sum())}
    return result


def _labelled(values: Any) -> bool:
    if isinstance(values, Mapping):
        return any(map(_labelled, values.values()))
    return isinstance(values, pd.Series | pd.DataFrame)


def _matched(
    values: Any, name: str, var: pd.DataFrame, by_label: bool, *, columns: int
) -> pd.DataFrame:
    """``values`` on the rows of ``var`` and, if there are several models, in their order."""
    table = as_table(values, name)
    if table.shape[1] != columns or (columns > 1 and set(table) != set(var)):
        wanted = "one column" if columns == 1 else "the columns of value_at_risk"
        raise DataError(f"{name} must have {wanted}; it has {list(table)}.")
    if columns > 1:
        table = table[var.columns]
    if by_label and _labelled(values):
        if table.index.equals(var.index):
            return table
        if not table.index.is_unique or not var.index.isin(table.index).any():
            raise DataError(f"{name} needs one row for each label of value_at_risk.")
        return table.reindex(var.index)
    if len(table) != len(var):
        raise DataError(f"{name} has {len(table)} days, and value_at_risk has {len(var)}.")
    return table


def _check_signs(value_at_risk: Array, shortfall: Array | None = None) -> None:
    if (np.median(value_at_risk, axis=1) < 0).any():
        raise DataError("value_at_risk must be a positive loss, not a quantile: change its sign.")
    if shortfall is not None and (np.median(shortfall - value_at_risk, axis=1) < 0).any():
        raise DataError("expected_shortfall must be a positive loss, at least the value at risk.")


def _coverage(returns: Array, value_at_risk: Array, level: float) -> dict[str, float]:
    from arch.univariate import backtest

    breaches = int(np.sum(-returns > value_at_risk))
    row = {"days": len(returns), "breaches": breaches, "rate": breaches / len(returns)}
    tests = {
        "kupiec": backtest.kupiec_pof(returns, value_at_risk, level),
        "independence": backtest.christoffersen_independence(returns, value_at_risk),
        "christoffersen": backtest.christoffersen_conditional_coverage(
            returns, value_at_risk, level
        ),
    }
    for name, test in tests.items():
        row |= {name: test.stat, f"{name}_p": test.pval}
    return row


def _mcneil_frey(returns: Array, value_at_risk: Array, shortfall: Array) -> dict[str, float]:
    """Whether a breach goes further beyond the VaR than the ES says, both as shares of the ES."""
    days = (-returns > value_at_risk) & (shortfall > 0)
    count, statistic = int(days.sum()), np.nan
    if count >= _LEAST_BREACHES:
        found = (-returns - value_at_risk)[days] / shortfall[days]
        expected = 1 - value_at_risk[days] / shortfall[days]
        if expected.sum() <= 0:  # an ES that allows no loss beyond the VaR
            statistic = np.inf
        else:
            ratio = found.sum() / expected.sum()
            variation = np.std(found - ratio * expected, ddof=1) / found.mean()
            root = np.sign(ratio - 1) * np.sqrt(2 * count * max(ratio - 1 - np.log(ratio), 0))
            with np.errstate(divide="ignore"):  # breaches that are all alike
                statistic = root / variation if root else 0.0
    return {"mcneil_frey": statistic, "mcneil_frey_p": special.stdtr(count - 1, -statistic)}


def _scores(
    returns: Array, value_at_risk: Array, shortfall: Array | None, level: float
) -> dict[str, float]:
    row = {"quantile_loss": float(quantile_loss(returns, value_at_risk, level).mean())}
    if shortfall is None:
        return row
    breached = -returns > value_at_risk
    ratios = -returns[breached] / shortfall[breached]
    return row | {
        "fz0_loss": fz0_loss(returns, value_at_risk, shortfall, level).mean(),
        "shortfall_ratio": ratios.mean() if breached.any() else np.nan,
    }
