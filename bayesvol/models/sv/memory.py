"""Whether one factor has traded the measure's long memory for its day-to-day jumps."""

from collections.abc import Mapping

import numpy as np

from bayesvol.data.daily import Daily
from bayesvol.models.sv.equations import Params, measure_noise
from bayesvol.wording import option

_LAGS = np.arange(11, 34)
"""Around a month."""
_LEAST_GAP, _LOW_PHI = 0.1, 0.9


def lost(point: Mapping[str, float], data: Daily) -> list[str]:
    """A warning if phi is low, and the log measure is far more persistent than it implies."""
    phi, x = point["phi"], np.log(data.measure)
    if not 0 < phi < _LOW_PHI or len(x) < 5 * _LAGS[-1]:
        return []
    deviations, days = np.nan_to_num(x - np.nanmean(x)), np.isfinite(x).sum()
    found = np.mean([deviations[k:] @ deviations[:-k] for k in _LAGS]) / (deviations @ deviations)
    noise = measure_noise(Params(**{k: x for k, x in point.items() if k in Params._fields}))
    share = 1 / (1 + noise * (1 - phi**2) / point["sigma"] ** 2)
    implied = share * np.mean(phi**_LAGS)
    # By Bartlett's formula, about the standard error of the mean of those autocorrelations.
    error = (1 + 2 * share * phi / (1 - phi)) / np.sqrt(len(_LAGS) * days)
    if found - implied < max(_LEAST_GAP, 3 * error):
        return []
    return [
        f"One factor forgets too quickly. With phi at {phi:.2f}, the log measure should have an "
        f"autocorrelation of {implied:.2f} around lag 22, but it has {found:.2f}. So forecasts "
        f"revert to the mean too soon; use {option('factors', 2)}."
    ]
