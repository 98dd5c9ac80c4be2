"""The checks of a whole sample: its length, its units, and whether it is what it claims to be."""

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.index import label
from bayesvol.data.splits import likely_unit, split_notes
from bayesvol.errors import DataError

_STALE_SHARE = 0.05
_UNIT_TOLERANCE = 15.0
"""A measure of trading hours may well be a fifth of the squared returns, but not a fifteenth."""
_ROOT_SLOPE = 1.5
"""Log squared returns rise with the log of a variance at a slope of 1, and of its root at 2."""


def check_sample(daily: Daily) -> list[str]:
    """Refuse a sample that no model can be fitted to, and give the warnings that are due."""
    refuse_unusable(daily)
    return sample_notes(daily)


def sample_notes(daily: Daily) -> list[str]:
    """The warnings about a usable sample."""
    if not daily.has_returns:
        return []
    notes = _returns_notes(daily) + unadjusted_splits(daily)
    if daily.needs.measure:
        notes += unit_notes(daily.returns, daily.measure, str(daily.needs.measure_name))
    return notes


def refuse_unusable(daily: Daily) -> None:
    """The errors of `check_sample` alone."""
    least = daily.needs.least_days
    if len(daily) < least:
        raise DataError(f"This model needs at least {least} days; the data has {len(daily)}.")
    if daily.has_returns:
        _check_varies(daily, "returns", daily.returns[~is_stale(daily.returns)])
        _check_not_prices(daily.returns)
    if daily.needs.measure:
        name, known = str(daily.needs.measure_name), daily.measure[~np.isnan(daily.measure)]
        if 0 < len(known) < len(daily) and (known == 1).all():
            raise DataError(
                f"Column {name!r} holds only 0 and 1, so it is a dummy, not a realized measure, "
                "in which zero would mean missing.",
                hint="Name it in `variance_regressors=`, on a model such as GARCH.",
            )
        _check_varies(daily, name, known)


def unadjusted_splits(daily: Daily, first: int = 0) -> list[str]:
    """A warning of the days, from row ``first`` on, whose returns look like splits."""
    if not daily.has_returns:
        return []
    measure = daily.measure if daily.needs.measure else None
    return split_notes(daily.index, daily.returns, likely_unit(daily.returns), measure, first)


def is_stale(returns: Array, scale: float | None = None) -> np.ndarray:
    """Which returns are zero, up to the rounding error of differencing two equal log prices."""
    return np.abs(returns) <= 1e-8 * (np.abs(returns).mean() if scale is None else scale)


def _check_varies(daily: Daily, name: str, usable: Array) -> None:
    span = f"from {label(daily.index[0])} to {label(daily.index[-1])}"
    least = min(daily.needs.least_days, 30)
    if len(usable) < least:
        raise DataError(
            f"Column {name!r} is zero or missing on all but {len(usable)} days {span}; "
            f"at least {least} are needed."
        )
    largest = np.abs(usable).max()
    if np.ptp(usable) <= 1e-12 * largest:
        raise DataError(f"Column {name!r} is constant {span}, so it says nothing about volatility.")
    if not 1e-30 < largest < 1e30:
        raise DataError(f"Column {name!r} has values of size {largest:.0e} {span}; rescale it.")


def _check_not_prices(returns: Array) -> None:
    deviations = returns - returns.mean()
    wanders = deviations[1:] @ deviations[:-1] > 0.95 * (deviations @ deviations)
    if returns.min() >= 0 or returns.max() <= 0 or wanders:
        sign = "move like a random walk" if wanders else "all have the same sign"
        raise DataError(
            f"Column 'returns' looks like prices or gross returns: its values {sign}. "
            "Pass 100 * np.log(prices).diff(), or load the file with bayesvol.read_daily."
        )


def _returns_notes(daily: Daily) -> list[str]:
    notes, returns = [], daily.returns
    if (share := is_stale(returns).mean()) > _STALE_SHARE:
        notes.append(
            f"{share:.0%} of the returns are zero, which points to stale or coarse prices. "
            "All days are kept, but the results may describe the quotes more than the asset."
        )
    ratio = abs(returns.mean()) / returns.std()
    if daily.needs.zero_mean and ratio > max(0.3, 4 / np.sqrt(len(returns))):
        notes.append(
            f"The mean return is {ratio:.1f} standard deviations from zero, and this model takes "
            "it to be zero. Subtract the mean first."
        )
    return notes


def unit_notes(returns: Array, measure: Array, name: str) -> list[str]:
    """A warning if a measure is not in the squared units of the returns."""
    # Compare typical sizes, which one crash does not move.
    squared = np.pi / 2 * np.abs(returns).mean() ** 2
    typical = np.nanmean(np.sqrt(measure)) ** 2

    def near(ratio: float, target: float) -> bool:
        return 1 / _UNIT_TOLERANCE < ratio / target < _UNIT_TOLERANCE

    ratio = typical / squared
    if near(ratio, 1):
        # A daily range is tied to its own day's return, which steepens the slope.
        return [] if name == "parkinson" else _root_notes(returns, measure, name)
    if near(typical**2 / squared, 1):
        cause = "It looks like a volatility, not a variance: square it."
    elif near(ratio, 1e-4):
        cause = "The returns look like percent and the measure like decimals: multiply it by 1e4."
    elif near(ratio, 1e4):
        cause = "The returns look like decimals and the measure like percent: divide it by 1e4."
    elif near(typical**2 / squared, 1e-4):
        cause = "It looks like a volatility of decimal returns: multiply it by 100 and square it."
    else:
        cause = "It must be a daily variance, not annualised, in the squared units of the returns."
    return [
        f"The units of {name!r} do not match the returns: it is {ratio:.2g} times their "
        f"variance. {cause}"
    ]


def _root_notes(returns: Array, measure: Array, name: str) -> list[str]:
    """Near 1% a day, a volatility has the size of a variance. Only its slope gives it away.

    The fit is E|return| = c measure^(slope / 2) by gamma quasi-likelihood, whose standard error
    is two thirds of that of a regression in logs.
    """
    both = (measure > 0) & ~is_stale(returns)
    log_size, x = np.log(np.abs(returns[both])), np.log(measure[both])
    if len(x) < 30 or np.ptp(x) == 0:
        return []
    x -= x.mean()
    slope = 2 * (x @ log_size) / (x @ x)
    for _ in range(3):
        ratios = np.exp(log_size - slope / 2 * x)
        ratios *= len(x) / ratios.sum()
        slope += 2 * (x @ ratios) / (x @ x)
    error = 2 * ratios.std() / np.sqrt(x @ x)
    if slope < max(_ROOT_SLOPE, 1 + 3 * error):
        return []
    return [
        f"Column {name!r} looks like a volatility, not a variance: squared returns grow as its "
        f"power {slope:.1f}, where a variance gives about 1. If it is a volatility, square it."
    ]
