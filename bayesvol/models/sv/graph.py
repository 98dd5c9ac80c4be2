"""SV and RSV as a generative PyMC model.

The path comes first, as a stationary AR(1), so leverage appears in the law of the return:

    y[t] | h, lam ~ N(s[t] rho eta[t] / sigma, s[t]² (1 - rho²)),    s[t]² = lam[t] exp(h[t])

``h`` and ``lam`` also take "guides" from the data. Only their transforms read those.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol._kernel import Array, uncompiled
from bayesvol.data.daily import Daily
from bayesvol.inference.graph import Graph, Tensor
from bayesvol.models.sv.start import rough_mode
from bayesvol.models.sv.terms import (
    Days,
    Params,
    Priors,
    days_of,
    level_shift,
    mixing_scale,
    priors_of,
)
from bayesvol.models.sv.whitening import PathGuide, StandardisedMixing, WhitenedPath


def declare(graph: Graph, data: Daily, transforms: tuple[Any, Any] | None = None) -> None:
    """``transforms``, of h and lam, let a benchmark sample them as written."""
    of_h, of_lam = transforms or (WhitenedPath(), StandardisedMixing())
    days, priors = days_of(data), priors_of(graph.table.priors)
    start, reference = rough_mode(days, priors)
    p = _parameters(graph, priors, start)
    graph.dimension("return_date", data.index[days.has_y > 0])
    shocks = days.y * reference.scale

    lam = None
    if priors.t_errors and priors.leverage:
        lam = pm.CustomDist(
            "lam",
            p.nu,
            graph.data("guide_squared_shock", shocks[days.has_y > 0] ** 2, "return_date"),
            logp=_mixing_logp,
            random=_draw_mixing,
            support_point=lambda _variable, _size, _nu, guide: pt.ones_like(guide),
            signature="(),(t)->(t)",
            default_transform=of_lam,
            dims="return_date",
        )
    h = pm.CustomDist(
        "h",
        p.mu,
        p.phi,
        p.sigma,
        *_guide(graph, days, priors, p, lam, reference.path, shocks),
        logp=_path_logp,
        random=_draw_path,
        support_point=lambda _variable, _size, *inputs: PathGuide.among(inputs).path,
        signature="(),(),(),(),(t),(k),(t),(t),(t),(t)->(t)",
        default_transform=of_h,
        dims="date",
    )
    graph.paths["h"], graph.state["last_h"] = h, h[-1]

    _returns(graph, days, priors, p, h, lam)
    if priors.measure:
        rows = np.flatnonzero(days.has_x)
        graph.dimension("measure_date", data.index[rows])
        mean = p.xi + h[graph.data("measure_day", rows, "measure_date")]
        x = graph.data("log_measure_data", days.x[rows], "measure_date")
        pm.Normal("log_measure", mean, p.sigma_u, observed=x, dims="measure_date")


def _guide(
    graph: Graph, days: Days, priors: Priors, p: Params, lam: Tensor, path: Array, shocks: Array
) -> PathGuide:
    def by_date(name: str, values: np.ndarray) -> Tensor:
        return graph.data(f"guide_{name}", values, "date")

    e, shift = by_date("shock", shocks), pt.constant(0.0, dtype="float64")
    if priors.t_errors:
        shift = uncompiled(level_shift)(p.nu)
        if lam is None:  # take the mean of 1 / lam
            e = e * pt.sqrt((p.nu + 1) / (uncompiled(mixing_scale)(p.nu) + e**2))
        else:
            nearest = np.maximum(np.cumsum(days.has_y).astype(np.int64) - 1, 0)
            e = e * pt.exp((shift - pt.log(lam)[by_date("return", nearest)]) / 2)
    values = pt.stack([p.mu + shift, p.phi, p.sigma, p.rho, p.xi - shift, p.sigma_u])
    masks = (by_date(name, getattr(days, name)) for name in ("has_y", "x", "has_x"))
    return PathGuide(shift, e, values, by_date("path", path), *masks)


def _parameters(graph: Graph, priors: Priors, start: Params) -> Params:
    # The data pins the variance of h down, so sigma falls as phi rises from a typical 0.93.
    graph.shears["sigma_squared"] = ("phi_unit", 3.3, -0.45 if priors.measure else -0.7)
    return Params(**graph.parameters(start._asdict()))


def _returns(graph: Graph, days: Days, priors: Priors, p: Params, h: Tensor, lam: Tensor) -> None:
    rows, last = np.flatnonzero(days.has_y), len(days.y) - 1

    def by_return(name: str, values: np.ndarray) -> Tensor:
        return graph.data(name, values, "return_date")

    y, today = by_return("returns_data", days.y[rows]), h[by_return("return_day", rows)]
    observed: dict[str, Any] = {"observed": y, "dims": "return_date"}
    if not priors.leverage:
        if priors.t_errors:  # lam integrates out
            scale = pt.exp(today / 2) * pt.sqrt(1 - 2 / p.nu)
            pm.StudentT("returns", nu=p.nu, sigma=scale, **observed)
        else:
            pm.Normal("returns", 0.0, pt.exp(today / 2), **observed)
        return

    scale = pt.exp((today if lam is None else today + pt.log(lam)) / 2)
    # The last day has no eta in the path, so its return keeps its marginal law.
    followed = by_return("has_next_day", 1.0 * (rows < last))
    tomorrow = h[by_return("next_day", np.minimum(rows + 1, last))]
    eta = tomorrow - p.mu - p.phi * (today - p.mu)
    mean = scale * followed * eta * (p.rho / p.sigma)
    pm.Normal("returns", mean, scale * (1 + followed * (pt.sqrt(1 - p.rho**2) - 1)), **observed)
    graph.state["last_eps"] = graph.data("last_return", days.y[-1]) / scale[-1]


def _path_logp(h: Tensor, mu: Tensor, phi: Tensor, sigma: Tensor, *_: Tensor) -> Tensor:
    eta = h[1:] - mu - phi * (h[:-1] - mu)
    squares = (1 - phi**2) * (h[0] - mu) ** 2 + pt.sum(eta**2)
    return (
        pt.log1p(-(phi**2)) - squares / sigma**2 - h.shape[0] * pt.log(2 * np.pi * sigma**2)
    ) / 2


def _draw_path(
    mu: Array, phi: Array, sigma: Array, *others: Array, rng: np.random.Generator, size: Any
) -> Array:
    shocks = rng.standard_normal((others[-1].shape[-1], *(() if size is None else size))) * sigma
    shocks[0] /= np.sqrt(1 - phi**2)
    for t in range(1, len(shocks)):
        shocks[t] += phi * shocks[t - 1]
    return np.moveaxis(mu + shocks, 0, -1)


def _mixing_logp(lam: Tensor, nu: Tensor, _guide: Tensor) -> Tensor:
    """InvGamma(nu/2, (nu-2)/2), summed over the days."""
    shape, scale = nu / 2, nu / 2 - 1
    constant = shape * pt.log(scale) - pt.gammaln(shape)
    return lam.shape[0] * constant - pt.sum(
        (shape + 1) * pt.log(lam) + scale * pt.exp(-pt.log(lam))
    )


def _draw_mixing(nu: Array, guide: Array, rng: np.random.Generator, size: Any) -> Array:
    shape = (*(() if size is None else size), guide.shape[-1])
    half = np.asarray(nu)[..., None] / 2
    return (half - 1) / rng.standard_gamma(half, shape)
