"""Least squares, with the Newey-West covariance on floor(4 (T/100)^(2/9)) lags."""

from typing import NamedTuple

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.errors import DataError
from bayesvol.errors.wording import marked
from bayesvol.inference.chains import Run
from bayesvol.models.har.design import SPARE_ROWS, HARDesign
from bayesvol.results.outcome import Optimum

_RANK_TOLERANCE = 1e-10


class Line(NamedTuple):
    coefficients: Array
    sigma: float


def ols(model: HARDesign, data: Daily, run: Run) -> Optimum:
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    table, drift = model.table(data), model.parts().drift.design(data)
    design, observed = model._rows(model._regressors(data, data), drift, data)
    slopes = [name for name in table.names if name != "sigma"]
    target = observed - design @ [table.fixed.get(name, 0.0) for name in slopes]
    design, names = (
        design[:, [x in table.free for x in slopes]],
        [x for x in slopes if x in table.free],
    )
    rows, count = design.shape
    if rows < count + SPARE_ROWS or np.ptp(observed) == 0:
        raise DataError(
            f"After its first {max(model.lags)} days, {model!r} needs at least "
            f"{count + SPARE_ROWS} days with a measure that varies; the data has {rows}."
        )
    coefficients, sigma = least_squares(design, target)
    residuals = target - design @ coefficients
    mean_square = residuals @ residuals / rows

    scaled, norms = _unit_columns(design)
    left, singular, right = np.linalg.svd(scaled, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular.max(initial=0)
    weights = (left[:, kept] / singular[kept]) @ right[kept] / norms
    influence = np.column_stack(
        [weights * residuals[:, None], (residuals**2 - mean_square) / (2 * sigma * rows)]
    )
    lags = int(4 * (rows / 100) ** (2 / 9))
    covariance = S_hac_simple(influence, lags)

    failures = []
    if (tied := np.flatnonzero((right[~kept] ** 2).sum(axis=0) > 1e-6)).size:
        covariance[tied] = covariance[:, tied] = np.nan
        failures.append(
            f"The data cannot determine {', '.join(names[i] for i in tied)}: their regressors are "
            "zero or collinear. " + marked("Use fewer lags, or `jumps='C'` if no day has a jump.")
        )
    found = dict(zip([*names, "sigma"], [*coefficients.tolist(), sigma], strict=True))
    order = [list(found).index(name) for name in table.free]
    variance = table.fixed.get("sigma", mean_square**0.5) ** 2
    return Optimum(
        params={name: found[name] for name in table.free},
        covariance=covariance[np.ix_(order, order)],
        loglikelihood=float(-rows / 2 * (np.log(2 * np.pi * variance) + mean_square / variance)),
        observations=rows,
        statistics={
            "r_squared": float(1 - mean_square / observed.var()),
            "adjusted_r_squared": float(1 - sigma**2 / observed.var(ddof=1)),
            "newey_west_lags": lags,
        },
        failures=tuple(failures),
    )


def _unit_columns(design: Array) -> tuple[Array, Array]:
    """Columns of length one, so that the rank does not depend on units, and their lengths."""
    norms = np.sqrt(np.einsum("ij,ij->j", design, design))
    norms[norms == 0] = 1.0
    return design / norms, norms


def least_squares(design: Array, target: Array) -> Line:
    scaled, norms = _unit_columns(design)
    solution, _, rank, _ = np.linalg.lstsq(scaled, target, rcond=_RANK_TOLERANCE)
    residuals = target - scaled @ solution
    return Line(solution / norms, float(np.sqrt(residuals @ residuals / (len(target) - rank))))
