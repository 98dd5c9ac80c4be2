"""Posterior draws: their traces, their priors, and those of several samplers together."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesvol.compiling.kernel import Array
from bayesvol.errors import DataError, check_choice
from bayesvol.evaluation.samplers import SamplerComparison
from bayesvol.reporting.curves import chain_autocorrelation, density
from bayesvol.reporting.figures import style
from bayesvol.reporting.figures.fits import as_fit
from bayesvol.reporting.figures.style import Panel
from bayesvol.results.fit import Fit, random_stream
from bayesvol.results.outcome import Chains

Names = Sequence[str] | str | None

_TRACE_POINTS = 1_000
_PRIOR_DRAWS = 100_000
_DIED_OUT = 0.05


def trace(fit: Fit, *, parameters: Names = None, fig: Figure | None = None) -> Figure:
    """A row for each of ``parameters``: the trace and density of each chain, and autocorrelation.

    A long trace is thinned to 1,000 points a chain. Red ticks mark divergent draws.

    Parameters
    ----------
    fit
        A fit by a sampler.
    parameters
        The name of a free parameter, or several; by default all.
    fig
        An empty Figure or SubFigure to draw in; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return style.tile(trace_panels(fit, parameters), 3, fig)


def prior_posterior(fit: Fit, *, parameters: Names = None, fig: Figure | None = None) -> Figure:
    """The posterior density of each of ``parameters``, over its prior in the same range.

    Parameters
    ----------
    fit
        A fit by a sampler.
    parameters
        The name of a free parameter, or several; by default all.
    fig
        An empty Figure or SubFigure to draw in; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    panels = prior_panels(fit, parameters)
    return style.figure_legend(style.tile(panels, 2 if len(panels) == 4 else 3, fig))


def samplers(
    comparison: SamplerComparison, *, parameters: Names = None, fig: Figure | None = None
) -> Figure:
    """A row for each of ``parameters``: every sampler's density, autocorrelation and speed.

    Parameters
    ----------
    comparison
        What `compare_samplers` gives.
    parameters
        The name of a free parameter, or several; by default all.
    fig
        An empty Figure or SubFigure to draw in; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return style.figure_legend(style.tile(sampler_panels(comparison, parameters), 3, fig))


def efficiency(comparison: SamplerComparison, *, ax: Axes | None = None) -> Axes:
    """Effective draws per second, by parameter and sampler, on a log scale.

    Parameters
    ----------
    comparison
        What `compare_samplers` gives.
    ax
        The Axes to draw in; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    speeds = _as_comparison(comparison).table["ess_per_second"].dropna()
    if speeds.empty:
        raise DataError("The chains are too short to count effective draws; raise draws.")
    names = list(dict.fromkeys(speeds.index.get_level_values("parameter")))
    speeds = speeds.unstack("method").reindex(index=names, columns=list(comparison.fits))
    ax = style.axes(ax, (style.SQUARE[0], 1.3 + 0.32 * len(names)))
    rows = np.arange(len(names))
    for position, (method, values) in enumerate(speeds.items()):
        dots: style.Look = {"color": style.color(position), "ms": 6.5, "mew": 0}
        ax.plot(values, rows, style.marker(position), label=style.plain(method), **dots)
    ax.set_xscale("log")
    ax.set_xlim(speeds.min().min() / 2, speeds.max().max() * 2)
    style.log_ticks(ax.xaxis)
    ax.set_yticks(rows, list(map(style.plain, names)))
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel="Effective draws per second, per core")
    style.legend(ax)
    return ax


def trace_panels(fit: Fit, parameters: Names = None) -> list[Panel]:
    chains = _chains(fit)
    diverging = chains.stats.get("diverging", np.zeros(chains.shape)).any(axis=0)
    panels: list[Panel] = []
    for name in _names(chains, parameters):
        draws = chains.params[name]
        panels += [
            partial(_trace, name, draws, diverging),
            partial(_densities, name, {f"Chain {i}": x for i, x in enumerate(draws)}),
            partial(_autocorrelations, name, {fit.method: draws}),
        ]
    return panels


def prior_panels(fit: Fit, parameters: Names = None) -> list[Panel]:
    chains = _chains(fit)
    names, rng = _names(chains, parameters), random_stream(fit, "priors")
    priors = fit.process.table.draw_prior(_PRIOR_DRAWS, rng)
    return [partial(_prior_posterior, name, priors[name], chains.params[name]) for name in names]


def sampler_panels(comparison: SamplerComparison, parameters: Names = None) -> list[Panel]:
    chains = {method: _chains(fit) for method, fit in _as_comparison(comparison).fits.items()}
    speeds = comparison.table["ess_per_second"]
    panels: list[Panel] = []
    for name in _names(next(iter(chains.values())), parameters):
        draws = {method: each.params[name] for method, each in chains.items()}
        panels += [
            partial(_densities, name, draws),
            partial(_autocorrelations, name, draws),
            partial(_speeds, name, {method: speeds[name, method] for method in chains}),
        ]
    return panels


def _as_comparison(comparison: object) -> SamplerComparison:
    return style.expect(comparison, SamplerComparison, "comparison", "what compare_samplers gives")


def _chains(fit: Fit) -> Chains:
    outcome = as_fit(fit).process.outcome
    if not isinstance(outcome, Chains):
        raise DataError(f"A fit by {fit.method!r} has no draws to plot; this needs a sampler.")
    return outcome


def _names(chains: Chains, parameters: Names) -> list[str]:
    if parameters is None:
        return list(chains.params)
    names = list(parameters) if np.ndim(parameters) else [str(parameters)]
    for name in names or [""]:
        check_choice("Each of parameters", name, chains.params)
    return names


def _bulk(draws: Array) -> tuple[float, float]:
    low, high = np.quantile(draws, (0.0005, 0.9995))
    return low, high


def _trace(name: str, draws: Array, diverging: np.ndarray, ax: Axes) -> None:
    shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // _TRACE_POINTS))
    for chain, values in enumerate(draws):
        ax.plot(shown, values[shown], color=style.color(chain), lw=0.4, alpha=0.7)
    if (where := np.flatnonzero(diverging)).size:
        edge = ax.get_xaxis_transform()
        ax.plot(where, np.full(len(where), 0.03), "|", color="#B00020", ms=8, transform=edge)
    ax.margins(x=0)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_xlabel("Draw")
    style.title(ax, f"{name}: trace")


def _density_axes(ax: Axes, title: str) -> None:
    ax.set_ylim(bottom=0)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.locator_params(axis="x", nbins=4)
    style.title(ax, title)


def _densities(name: str, draws: Mapping[str, Array], ax: Axes) -> None:
    """A curve for each sampler, or for each chain."""
    for position, (label, values) in enumerate(draws.items()):
        ax.plot(*density(values, *_bulk(values)), label=style.plain(label), **style.line(position))
    ax.set_xlabel(style.plain(name))
    _density_axes(ax, f"{name}: density")


def _autocorrelations(name: str, draws: Mapping[str, Array], ax: Axes) -> None:
    curves = [chain_autocorrelation(x, max(1, x.shape[1] // 4)) for x in draws.values()]
    slowest = max(int(np.argmin(np.append(curve, 0) > _DIED_OUT)) for curve in curves)
    for position, curve in enumerate(curves):
        shown = curve[: max(20, 2 * slowest) + 1]
        ax.plot(shown, **style.line(position))
        if len(curves) == 1:
            ax.fill_between(np.arange(len(shown)), shown, color=style.BLUE, alpha=0.2, lw=0)
    style.zero_line(ax)
    ax.margins(x=0.01)
    style.whole_ticks(ax.xaxis)
    ax.set_xlabel("Lag (draws)")
    style.title(ax, f"{name}: autocorrelation")


def _speeds(name: str, speeds: Mapping[str, float], ax: Axes) -> None:
    values = np.nan_to_num(list(speeds.values()))
    colors = [style.color(position) for position in range(len(speeds))]
    bars = ax.barh(list(map(style.plain, speeds)), values, height=0.6, color=colors)
    texts = [f"{x:,.0f}" if x >= 10 else f"{x:.2g}" if x else "" for x in values]
    ax.bar_label(bars, texts, padding=3, fontsize=8.5)
    ax.set(xlim=(0, 1.3 * values.max() or 1), xticks=[], xlabel="Effective draws per second")
    ax.invert_yaxis()
    ax.grid(False)
    ax.spines["bottom"].set_visible(False)
    style.title(ax, f"{name}: speed")


def _prior_posterior(name: str, prior: Array, posterior: Array, ax: Axes) -> None:
    low, high = _bulk(posterior)
    grid, heights = density(posterior, low, high)
    ax.plot(grid, heights, label="Posterior", **style.line(0))
    ax.fill_between(grid, heights, color=style.BLUE, alpha=0.2, lw=0)
    margin = (high - low) / 2
    ax.plot(*density(prior, low - margin, high + margin), label="Prior", **style.line(1))
    if len(heights):  # a prior may have a spike beside the posterior, which would flatten it
        ax.set_ylim(top=min(ax.get_ylim()[1], 2.5 * heights.max()))
    _density_axes(ax, name)
