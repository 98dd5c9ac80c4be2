"""Derive the priors of ComponentREGARCH from days up to 2010-05-31.

    python -m benchmarks.component_priors [--write]

``--write`` replaces the package's ``learned.py`` with the result.

A *cell* is one year of one market, forecast from the posterior mode of the 1,000 days before it.
A recipe for the priors is scored by QLIKE's excess at 1, 5 and 22 days, as a ratio to that with the
markets' mean estimates. Each cell gets centres that were learned without its market, and also
without its year, since markets share their crises. Choices change one at a time until none helps.
"""

import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import bayesvol as bv
from bayesvol.models.component import calendar
from bayesvol.models.component.expectation import log_expected, measure_ratio
from bayesvol.models.component.recursion import (
    Coefficients,
    filter_components,
    filter_pullback,
)
from benchmarks.common import show
from benchmarks.panel import LAST_LEARNED, WINDOW, panel

HORIZONS = np.array([1, 5, 22])
LEAST_DAYS = 480
YEARS = range(2001, 2011)
NU = 8.0
LEAST_GAIN = 0.0005
"""A choice changes only if the score falls by more than this."""

NAMES = pd.Index(["level", *Coefficients._fields[1:12], *calendar.EFFECTS])
XI = NAMES.get_loc("xi")
FORECASTING = NAMES.get_indexer([*Coefficients._fields[1:9], "year_end"])
"""The parameters whose centres are fitted to forecasts. ``level`` and ``xi`` are departures from
the window's own moments, and are centred on zero."""
WIDE = np.r_[0.5, np.full(6, 0.2), np.full(5, 0.5), np.full(7, 0.2), 1.0]
START = np.r_[0, np.full(3, 0.1), np.zeros(16)]
STEP = 1e-6
NUDGES = STEP * np.eye(len(NAMES))


class Form(NamedTuple):
    """The choices that change the recursion."""

    fast: float = 1.0
    medium: float = 10.0
    slow: float = 140.0
    z_bound: float = 4.0
    w_bound: float = 1.5
    without: tuple[str, ...] = ()

    @property
    def kept(self):
        return ~NAMES.str.contains("|".join(self.without) or "^$")


class Recipe(NamedTuple):
    form: Form = Form()
    noise: tuple[float, float] = (0.25, 0.5)
    """Between these two noises of the measure, centres go from an RV's to a range's."""
    blend: float = 0.5
    """The weight of the centres that forecast best, against those of the highest likelihood."""
    range_blend: float = 0.5
    level: float = 0.1
    gamma_1: float = 0.04
    gamma_2: float = 0.02
    gamma_3: float = 0.01
    tau_1: float = 0.02
    tau_2: float = 0.02
    tau_3: float = 0.01
    curve: float = 0.04
    size: float = 0.04
    weekday: float = 0.04
    year_end: float = 0.2

    def changed(self, **choices):
        form = self.form._replace(**{k: v for k, v in choices.items() if k in Form._fields})
        return self._replace(form=form, **{k: v for k, v in choices.items() if k in self._fields})

    @property
    def sd(self):
        """The data fixes xi and the deltas well, so their priors are wide and are not chosen."""
        return np.r_[self[4:13], 0.3, 0.2, 0.3, np.full(5, self.weekday), 0.5, 0.5, self.year_end]


SDS = Recipe._fields[4:]


class Window:
    """Days to fit, followed by any days to forecast."""

    def __init__(self, name, data, fitted):
        self.name, self.fitted = name, fitted
        self.y, self.x = data["returns"].to_numpy(copy=True), np.log(data["rv"].to_numpy())
        self.design, self.years = calendar.design(data.index), data.index.year.to_numpy()
        y, x = self.y[:fitted], self.x[:fitted]
        self.level, self.first = x.mean(), x[:20].mean() - x.mean()
        self.xi = np.log(np.exp(x).mean() / np.mean(y**2))
        self.noise = np.mean(np.diff(x) ** 2) / 2

    def weights(self, noise):
        """Of the centres for an RV and for a range."""
        share = np.interp(self.noise, noise, (0, 1))
        return np.array([1 - share, share])

    def coefficients(self, theta, form):
        xi = self.xi + theta[XI]
        phi = 0.5 ** (1 / np.array(form[:3]))
        omega = self.level + theta[0] - xi
        return np.array([omega, *theta[1:XI], xi, *theta[10:12], 0, self.first, *phi, *form[3:5]])

    def loss(self, theta, form, days=1.0):
        """Minus the log likelihood under t errors, and the gradient of the terms of ``days``.

        delta0 and the variance of u are concentrated out.
        """
        y, x, design = self.y[: self.fitted], self.x[: self.fitted], self.design[: self.fitted]
        arguments = self.coefficients(theta, form), y, design @ theta[12:], x
        h, eps, u, _ = filter_components(*arguments)
        u -= u.mean()
        room, square = NU - 2 + eps**2, u @ u / len(u)
        seeds = np.full(len(h), 0.5) * days, (NU + 1) * eps / room * days, u / square * days
        d, _, d_drift = filter_pullback(*arguments, h, eps, u, *seeds)
        d[XI] -= d[0]
        value = (h.sum() + (NU + 1) * np.log(room).sum() + len(u) * np.log(square)) / 2
        return value, np.append(d[:12], d_drift @ design)

    def mode(self, form, centre, sd):
        centre, scale = (
            centre * form.kept,
            form.kept / np.hypot(1 / sd, self.fitted**0.5 / 2 / WIDE),
        )

        def objective(point):
            value, gradient = self.loss(centre + scale * point, form)
            prior = scale * point / sd
            return value + prior @ prior / 2, scale * (gradient + prior / sd)

        found = optimize.minimize(objective, 0 * centre, jac=True, method="L-BFGS-B", tol=1e-8)
        return centre + scale * found.x

    def likeliest(self, form):
        """The mode under wide priors, and by year, one Newton step to that without the year."""
        theta, kept = self.mode(form, START, WIDE), form.kept
        gradient = self.loss(theta, form)[1]
        hessian = (
            np.array([self.loss(theta + nudge, form)[1] - gradient for nudge in NUDGES]) / STEP
        )
        estimates = {None: theta}
        for year in YEARS:
            days = self.years == year
            rest = ((1 - days.mean()) * hessian + np.diag(WIDE**-2))[kept][:, kept]
            estimates[year] = theta.copy()
            estimates[year][kept] += np.linalg.solve(rest, self.loss(theta, form, days)[1][kept])
        return estimates


class Cell(Window):
    def __init__(self, name, data, year):
        days = np.flatnonzero(data.index.year == year)
        days = days[days + HORIZONS[-1] <= len(data)]
        first = max(days[0] - WINDOW, 0)
        data = data.iloc[first : days[-1] + HORIZONS[-1]]
        super().__init__(name, data, days[0] - first)
        self.year, self.days = year, days - first
        self.ahead = self.days[:, None] + np.arange(HORIZONS[-1])
        self.target = sums(np.exp(self.x[self.ahead]))

    def ratios(self, theta, form):
        """By day and horizon, the measure over its forecast."""
        vector, drift = self.coefficients(theta, form), self.design @ theta[12:]
        h, eps, _, after = filter_components(vector, self.y, drift, self.x)
        c, n = Coefficients(*vector), self.fitted
        v = (self.x - c.xi - h)[:n]
        logs = log_expected(c, after[self.days - 1], eps[:n], v, HORIZONS[-1])
        return self.target / sums(measure_ratio(c, v) * np.exp(logs + drift[self.ahead]))


def sums(daily):
    return daily.cumsum(axis=1)[:, HORIZONS - 1]


class Study:
    def __init__(self, series):
        self.whole = [Window(name, data, len(data)) for name, data in series.items()]
        self.cells = [
            Cell(name, data, year)
            for name, data in series.items()
            for year in data.index.year.unique()
            if (data.index.year < year).sum() >= LEAST_DAYS
        ]
        self.names = np.array([cell.name for cell in self.cells])
        self.markets = np.array([market_of(name) for name in self.names])
        self.years = np.array([cell.year for cell in self.cells])
        for method in ("likeliest", "quadratics", "table"):
            setattr(self, method, cache(getattr(self, method)))
        first = Recipe()
        pooled = self.by_likelihood(first.form, first.noise)
        self.reference = self.losses(first.form, lambda cell: cell.weights(first.noise) @ pooled)

    def likeliest(self, form):
        return [window.likeliest(form) for window in self.whole]

    def by_likelihood(self, form, noise, name=None, year=None):
        """The centres for an RV and a range: a regression of the markets' own estimates."""
        others = [market_of(window.name) != name for window in self.whole]
        weights = np.array([window.weights(noise) for window in self.whole])
        estimates = np.array([by_year[year] for by_year in self.likeliest(form)])
        centres = np.linalg.lstsq(weights[others], estimates[others])[0]
        centres[:, [0, XI]] = 0
        centres[:, 17:19] = 0  # the panel hardly trades at weekends
        return centres

    def quadratics(self, form, noise):
        """The centres that forecast best, and each cell's gradient and Hessian there.

        Gauss-Newton steps find them. From these, one more step leaves out any set of cells.
        """
        centres, free = self.by_likelihood(form, noise), FORECASTING[form.kept[FORECASTING]]
        for _ in range(3):
            gradients, hessians = [], []
            for cell in self.cells:
                weights = cell.weights(noise)
                theta = weights @ centres
                ratios = cell.ratios(theta, form)
                moved = [cell.ratios(theta + nudge, form) for nudge in NUDGES[free]]
                slopes = np.kron(weights[:, None], np.log(ratios / moved).reshape(len(free), -1))
                slopes, scale = slopes / STEP, self.reference.loc[cell.name].to_numpy()
                gradients.append(slopes @ ((1 - ratios) / scale).ravel())
                hessians.append(slopes * (ratios / scale).ravel() @ slopes.T)
            found = centres.copy(), free, np.array(gradients), np.array(hessians)
            centres = newton_step(*found, slice(None))
        return found

    def centres(self, recipe, cell=None):
        """For an RV and a range, from all but the market and the year of ``cell``."""
        name, year = (market_of(cell.name), cell.year) if cell else (None, None)
        others = (self.markets != name) & (self.years != year)
        centres = self.by_likelihood(recipe.form, recipe.noise, name, year)
        best = newton_step(*self.quadratics(recipe.form, recipe.noise), others)
        blend = np.array([[recipe.blend], [recipe.range_blend]])
        centres[:, FORECASTING] += blend * (best - centres)[:, FORECASTING]
        return centres

    def losses(self, form, estimate):
        """QLIKE's excess by series and horizon."""
        ratios = [cell.ratios(estimate(cell), form) for cell in self.cells]
        excess = [(ratio - np.log(ratio) - 1).sum(axis=0) for ratio in ratios]
        return pd.DataFrame(excess, columns=HORIZONS).groupby(self.names).sum()

    def table(self, recipe):
        def estimate(cell):
            centre = cell.weights(recipe.noise) @ self.centres(recipe, cell)
            return cell.mode(recipe.form, centre, recipe.sd)

        return self.losses(recipe.form, estimate) / self.reference

    def score(self, recipe):
        return self.table(recipe).to_numpy().mean()


def market_of(name):
    return name.removesuffix(" range")


def newton_step(centres, free, gradients, hessians, cells):
    change = np.linalg.lstsq(hessians[cells].sum(axis=0), gradients[cells].sum(axis=0))[0]
    centres = centres.copy()
    centres[:, free] -= change.reshape(2, -1)
    return centres


def neighbours(recipe):
    """For each choice in turn, the values next to the present one."""
    now = recipe._asdict() | recipe.form._asdict()
    doubled = {name: [now[name] / 2, now[name] * 2] for name in (*SDS, *Form._fields[:5])}
    blends = {name: [now[name] - 0.25, now[name] + 0.25] for name in ("blend", "range_blend")}
    return {
        **{name: [b for b in values if 0 <= b <= 1] for name, values in blends.items()},
        **doubled,
        "noise": [(0.15, 0.55), (0.25, 0.5), (0.35, 0.45)],
        "without": [(), ("curve",), ("size",), ("day",), ("year_end",)],
    }


def search(study):
    recipe, before = Recipe(), None
    while recipe != before:
        before = recipe
        for name in neighbours(recipe):
            tried = [recipe.changed(**{name: value}) for value in neighbours(recipe)[name]]
            best = min(tried, key=study.score)
            if study.score(best) < study.score(recipe) - LEAST_GAIN:
                recipe = best
    return recipe


def early_days():
    """The panel and two daily ranges. No later day gets past this function."""
    ranges = {f"{name} range": getattr(bv.datasets, name)() for name in ("sp500", "nasdaq")}
    series = panel() | {k: v.rename(columns={"parkinson": "rv"}) for k, v in ranges.items()}
    early = {name: data[:LAST_LEARNED] for name, data in series.items()}
    return {name: data for name, data in early.items() if len(data) > WINDOW}


def source(study, recipe):
    """The text of ``learned.py``."""
    form, rows = recipe.form, zip(NAMES, *study.centres(recipe), recipe.sd, strict=True)
    lines = [
        '"""Written by ``python -m benchmarks.component_priors --write``."""',
        "",
        f"HALF_LIVES = {form[:3]}",
        f"Z_BOUND, W_BOUND = {form.z_bound}, {form.w_bound}",
        f"NOISES = {recipe.noise}",
        '"""The noise up to which a measure counts as an RV, and from which, as a range."""',
        "",
        "PRIORS = {",
        *(f'    "{name}": ({rv:.4f}, {daily:.4f}, {sd}),' for name, rv, daily, sd in rows),
        "}",
        '"""The mean for an RV, the mean for a range, and the standard deviation."""',
    ]
    return "\n".join(lines) + "\n"


def main():
    study = Study(early_days())
    recipe = search(study)
    best, now = study.score(recipe), recipe._asdict() | recipe.form._asdict()
    rows = {}
    for name, values in neighbours(recipe).items():
        scores = {v: study.score(recipe.changed(**{name: v})) for v in values if v != now[name]}
        others = "; ".join(f"{v}: {score / best - 1:+.2%}" for v, score in scores.items())
        rows[name] = {"Chosen": now[name], "Others, and the change in the score": others}
    show("Choices", pd.DataFrame(rows).T.rename_axis("Choice"))

    wider = recipe.changed(**{name: 5 * now[name] for name in SDS})
    likeliest = recipe.changed(blend=0, range_blend=0)
    others = {"Five times as wide": wider, "Centres by likelihood alone": likeliest}
    ratios = {k: (study.table(other) / study.table(recipe)).mean() for k, other in others.items()}
    show("Against the chosen priors", pd.DataFrame(ratios).T.round(3).rename_axis("Priors"))

    print(text := source(study, recipe))
    if "--write" in sys.argv:
        Path(calendar.__file__).with_name("learned.py").write_text(text)


if __name__ == "__main__":
    main()
