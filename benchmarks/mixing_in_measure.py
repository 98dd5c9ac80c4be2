"""Would RSV-t forecast stocks' returns better if the mixing variable entered the measure too?

    x[t] = xi + h[t] + kappa log lam[t] + u[t]

A stand-in: one factor and no leverage, by maximum likelihood on a grid of h and lam. It is refitted
to the last 1,000 days on every 500th. kappa = 0 is RSV-t.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from bayesvol import vector_math
from bayesvol._kernel import vector_kernel
from benchmarks.common import show
from benchmarks.panel import LAST_LEARNED, STOCKS, WINDOW, panel

H, LOG_LAM = np.linspace(-2.5, 6.5, 56), np.linspace(-2.5, 5.3, 40)
REFIT = 500
START = np.array([0.7, 2.0, -1.3, -0.3, -1.0, 2.3, 0.5])


@vector_kernel
def run_filter(y, x, first, transition, weights, precisions, centres, sigma_u):
    """By day, the law of h given the days before, and the log density of the day's data."""
    laws, terms, law = np.empty((len(y), len(first))), np.empty(len(y)), first
    for t in range(len(y)):
        laws[t], posterior, squared, measure = law, np.empty(len(law)), y[t] ** 2, x[t]
        for i in range(len(law)):
            total = 0.0
            for j in range(weights.shape[1]):
                misfit = squared * precisions[i, j] + ((measure - centres[i, j]) / sigma_u) ** 2
                total += weights[i, j] * vector_math.exp(-misfit / 2)
            posterior[i] = law[i] * total
        terms[t], law = np.log(posterior.sum() / sigma_u), posterior @ transition / posterior.sum()
    return laws, terms


def filtered(point, data):
    mu, phi, xi, kappa = point[0], np.tanh(point[1]), point[3], point[6]
    sigma, sigma_u, nu = *np.exp(point[[2, 4]]), 2 + np.exp(point[5])
    first = special.softmax(-((H - mu) ** 2) * (1 - phi**2) / (2 * sigma**2))
    transition = special.softmax(-((H - mu - phi * (H[:, None] - mu)) ** 2) / (2 * sigma**2), 1)
    mixing = special.softmax(-nu / 2 * LOG_LAM - (nu / 2 - 1) * np.exp(-LOG_LAM))
    precisions, centres = np.exp(-H[:, None] - LOG_LAM), xi + H[:, None] + kappa * LOG_LAM
    y, x = data["returns"].to_numpy(copy=True), np.log(data["rv"].to_numpy())
    grids = first, transition, mixing * np.sqrt(precisions), precisions, centres
    return *run_filter(y, x, *grids, sigma_u), nu


def forecasts(data, free):
    point, limits = START * [*[1] * 6, free], [(-5, 5)] * 7
    limits[2], limits[4], limits[6] = (-2.3, 1), (-2.3, 1), (-free, 2 * free)  # the grids' steps
    for end in range(WINDOW, len(data), REFIT):
        seen, days = data[end - WINDOW : end], data[end - WINDOW : end + REFIT]
        point = optimize.minimize(
            lambda x, seen=seen: -filtered(x, seen)[1].mean(), point, bounds=limits, tol=1e-5
        ).x
        (laws, _, nu), y = filtered(point, days), days["returns"][WINDOW:]
        law, laws = stats.t(nu, scale=np.sqrt(np.exp(H) * (1 - 2 / nu))), laws[WINDOW:]
        yield pd.DataFrame(
            {
                "Squared return over variance": y**2 / (laws @ np.exp(H)),
                "Breached, %": 100 * (np.sum(laws * law.cdf(y.to_numpy()[:, None]), 1) < 0.01),
                "Log score": -np.log(np.sum(laws * law.pdf(y.to_numpy()[:, None]), 1)),
                "nu": nu,
                "kappa": point[6],
            }
        )


def main():
    stocks, rows = panel(STOCKS).values(), {}
    for name, free in (("kappa = 0", False), ("kappa estimated", True)):
        table = pd.concat(x for data in stocks for x in forecasts(data.dropna(), free))
        rows["Up to May 2010", name] = table[table.index <= LAST_LEARNED].mean()
        rows["From June 2010", name] = table[table.index > LAST_LEARNED].mean()
    table = pd.DataFrame(rows).T.sort_index(ascending=[False, True]).rename_axis(["Days", "Model"])
    show("The next day's return, over six stocks", table.round(4))


if __name__ == "__main__":
    main()
