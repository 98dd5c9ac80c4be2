"""The report of a comparison of models."""

import pandas as pd

from bayesvol.data.period import span_of
from bayesvol.errors.wording import listed
from bayesvol.evaluation.models import ModelComparison, findings
from bayesvol.reporting.figures.models import comparison_panels
from bayesvol.reporting.pages.blocks import (
    P_VALUE,
    SHARE,
    Column,
    Facts,
    Finding,
    Page,
    Panels,
    Section,
    table,
)
from bayesvol.reporting.pages.evidence import REJECTED, TESTS
from bayesvol.reporting.pages.reproduce import call, data_facts, reproduce_section, source

_COLUMNS = {
    "elpd": Column("elpd", "{:,.1f}"),
    "elpd_difference": Column("Difference", "{:,.1f}"),
    "elpd_difference_se": Column("Its standard error", "{:,.1f}"),
    "log_marginal": Column("Log marginal likelihood", "{:,.2f}"),
    "std_error": Column("Monte Carlo error", "{:.2f}"),
    "probability": Column("Probability", SHARE),
}
_CAPTION = (
    "Higher is better. elpd sums the log density of each observation given the days before it, "
    "corrected for the fitted parameters. The marginal likelihood averages the likelihood over the "
    "prior, so it depends on the priors far more. The probabilities assume equal prior odds, and "
    "that one of these models is true."
)


def comparison_page(comparison: ModelComparison) -> Page:
    fits = comparison.fits
    verdict = [Finding("plain", *finding) for finding in findings(comparison)]
    verdict += [Finding("caution", "Treat the figures with care.", x) for x in comparison.problems]
    if comparison.notes:
        verdict.append(Finding("plain", "What is left out.", " ".join(comparison.notes)))
    caption = (
        "On the left, a bar that crosses zero is no clear loss. On the right, a steady slope is a "
        "steady loss, and a step is one day that the best model foresaw better."
    )
    panels = Panels(comparison_panels(comparison), caption, columns=2, height=3.2)
    data = max((fit.process.fitted for fit in fits.values()), key=lambda days: len(days.columns))
    lines = ["fits = {}"]
    for name, fit in fits.items():
        options = {key: value for key, value in fit.options.items() if key != "start"}
        lines.append(f"model = {source(fit.model)}")
        lines.append(
            call(f"fits[{name!r}] = model.fit", "data", repr(fit.method), seed=fit.seed, **options)
        )
    lines.append(call("comparison = bv.compare_models", "fits", seed=comparison.seed))
    sections = [
        Section("Comparison", [table(comparison.table, _COLUMNS, _CAPTION), panels]),
        *([_residual_tests(comparison)] if all("returns" in x.data for x in fits.values()) else []),
        Section(
            "Models", [Facts({name: f"{x.model!r}, by {x.method}" for name, x in fits.items()})]
        ),
        reproduce_section(lines, data_facts(data)),
    ]
    title = listed(fits) if len(listed(fits)) < 60 else f"{len(fits)} models"
    return Page("Model comparison", title, f"Fitted to {span_of(data.index)}", verdict, sections)


def _residual_tests(comparison: ModelComparison) -> Section:
    fits, shown = comparison.fits, [x for x in TESTS if TESTS[x].fault]
    rows = {name: fits[name].residual_tests()["p_value"] for name in comparison.table.index}
    p_values = pd.DataFrame(rows).T.rename_axis("model")
    columns = {x: Column(TESTS[x].title, P_VALUE) for x in shown}
    faults = "; ".join(f"{TESTS[x].title}: {TESTS[x].fault}" for x in shown)
    caption = f"The best model may still be wrong. A small p-value shows a fault. {faults}."
    flags = {x: p_values[x] < REJECTED for x in shown}
    return Section("Residual tests", [table(p_values, columns, caption, flags)])
