"""`compare_models`."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special, stats

import bayesvol as bv
from bayesvol.priors import InverseGamma

TRUTH = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
LAWS = {"normal": {}, "t": {"nu": 5}, "skew-t": {"nu": 6, "skew": -0.35}}
REALIZED = {"mu": 0.2, "phi": 0.9, "sigma": 0.3, "rho": -0.5, "xi": -0.3, "sigma_u": 0.4}
heavy_days = pytest.mark.filterwarnings("ignore:The importance weights .* on . day")


def fitted(data, **models):
    return {
        name: model.fit(data, "laplace" if "laplace" in model.methods else "transport", seed=1)
        for name, model in models.items()
    }


@pytest.fixture(scope="module")
def days():
    return bv.RSV().simulate(REALIZED, 250, seed=1)[["returns", "rv"]]


@pytest.fixture(scope="module")
def fits(days):
    return fitted(days, GARCH=bv.GARCH(), SV=bv.SV(), REGARCH=bv.REGARCH(), ARFIMA=bv.ARFIMA())


@pytest.fixture(scope="module")
def comparison(fits):
    return bv.compare_models(fits, seed=1)


@heavy_days
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.slow
def test_each_error_law_favours_its_own_model(law):
    data = bv.GARCH(errors=law).simulate(TRUTH | LAWS[law], 1_500, seed=1)
    table = bv.compare_models(fitted(data, **{x: bv.GARCH(errors=x) for x in LAWS})).table
    assert table["probability"].idxmax() == law
    assert -table.loc[law, "elpd_difference"] <= 2 * table.loc[law, "elpd_difference_se"]


def test_the_table_follows_from_the_fits_and_the_terms(fits, comparison):
    table, terms = comparison.table, comparison.pointwise
    columns = "log_marginal std_error probability elpd elpd_difference elpd_difference_se"
    assert list(table) == columns.split()
    assert table["elpd"].is_monotonic_decreasing
    own = {name: fits[name].marginal_likelihood(seed=1)["log_value"] for name in ("GARCH", "SV")}
    assert table["log_marginal"].dropna().to_dict() == own
    assert table.loc["SV", "probability"] == pytest.approx(special.expit(own["SV"] - own["GARCH"]))
    gaps = terms["GARCH"] - terms[table.index[0]]
    found = table.loc["GARCH", ["elpd_difference", "elpd_difference_se"]]
    assert found.tolist() == pytest.approx([gaps.sum(), 250 * stats.sem(gaps)])
    assert comparison.verdict.startswith(f"{table.index[0]} predicts best")
    assert "blank for REGARCH and ARFIMA" in comparison.notes[0]
    assert comparison.notes[0] in str(comparison)


def test_a_model_of_the_measure_is_scored_on_returns(fits, comparison):
    """At the mode the densities differ from the posterior's means only to second order."""
    at_mode = fits["ARFIMA"].residuals()["log_density"]
    assert comparison.pointwise["ARFIMA"].sum() == pytest.approx(at_mode.sum(), abs=0.5)


def test_elpd_is_the_closed_form_of_leaving_out_a_day(days):
    """The log measure is normal here, so given the other days each is Student's t."""
    rv, priors = days["rv"][:60], {"a": (2.5, 1.0), "b": (20.0, 30.0)}
    models = {
        name: bv.ARFIMA(fixed={"d": 1e-12, "mu": 0}, priors={"sigma_squared": InverseGamma(*x)})
        for name, x in priors.items()
    }
    comparison, x = bv.compare_models(fitted(rv, **models)), np.log(rv)
    assert comparison.notes == (
        "Not every fit has returns, so elpd scores the log of the measure.",
    )
    for name, (shape, scale) in priors.items():
        shape, scale = shape + 59 / 2, scale + (x @ x - x**2) / 2
        expected = stats.t(2 * shape, scale=np.sqrt(scale / shape)).logpdf(x)
        # A term moves by (1 - x² / variance) / 2 for each unit of log variance.
        error = (1 + x**2 * shape / scale) / 2 / np.sqrt(shape * 1_000)
        assert (abs(comparison.pointwise[name] - expected) < 4 * error).all()


def test_differences_do_not_depend_on_units(days, fits, comparison):
    models = {name: fit.model for name, fit in fits.items()}
    one, other = (
        comparison.table,
        bv.compare_models(fitted(days * [0.01, 1e-4], **models), seed=1).table,
    )
    shifts = (other - one)[["log_marginal", "elpd"]] - 250 * np.log(100)
    assert not (shifts["log_marginal"].abs() > 6 * one["std_error"]).any()
    assert shifts["elpd"].abs().max() < 0.5  # four Monte Carlo errors of SV's


@pytest.mark.slow
@heavy_days
def test_elpd_ranks_five_models_as_later_days_do():
    data = bv.RSV(errors="t").simulate(REALIZED | {"nu": 6}, 3_000, seed=2)[["returns", "rv"]]
    fits = fitted(
        data[:1_000],
        GARCH=bv.GARCH(),
        EGARCH=bv.EGARCH(errors="t"),
        SV=bv.SV(errors="t"),
        REGARCH=bv.REGARCH(errors="t"),
        RSV=bv.RSV(errors="t"),
    )
    terms = bv.compare_models(fits).pointwise
    later = pd.DataFrame(
        {
            name: type(fit.model)(errors=fit.model.errors, fixed=fit.params)
            .fit(data, seed=1)
            .residuals()["log_density"][1_000:]
            for name, fit in fits.items()
        }
    )
    clear = 0
    for one, other in combinations(fits, 2):
        inside, outside = terms[one] - terms[other], later[one] - later[other]
        # Losses come in runs, so the later days' error is from the means of 20 batches.
        error = stats.sem(outside.to_numpy().reshape(20, -1).mean(axis=1))
        assert inside.mean() == pytest.approx(outside.mean(), abs=3 * np.hypot(inside.sem(), error))
        if abs(inside.mean()) > inside.sem():
            clear += 1
            assert np.sign(inside.mean()) * outside.mean() > -2 * error
    assert clear >= 6


def test_zero_returns_part_sv_from_garch(days):
    data = days["returns"].mask(days.index == days.index[9], 0.0)
    comparison = bv.compare_models(list(fitted(data, a=bv.GARCH(), b=bv.SV()).values()))
    assert sorted(comparison.fits) == ["GARCH", "SV"]
    assert comparison.table["log_marginal"].isna().all()
    assert comparison.pointwise.index.equals(days.index.delete(9))
    assert comparison.notes[1] == "elpd leaves out 1 day(s) with a zero return."


def test_other_measures_are_other_observations(days, fits):
    others = fitted(days * [1, 2], doubled=bv.REGARCH()) | fitted(days, RGARCH=bv.RGARCH())
    table = bv.compare_models({"REGARCH": fits["REGARCH"]} | others).table
    assert set(table["log_marginal"].dropna().index) == {"REGARCH", "RGARCH"}


def test_a_day_that_sways_the_posterior_gives_a_warning(days):
    data = days["returns"].mask(days.index == days.index[100], 12.0)
    with pytest.warns(bv.BayesvolWarning) as caught:
        comparison = bv.compare_models(fitted(data, normal=bv.GARCH(), t=bv.GARCH(errors="t")))
    (problem,) = [x for x in comparison.problems if "weights of normal are unreliable" in x]
    assert "2000-05-22" in problem
    assert problem in [str(x.message) for x in caught]


def test_what_cannot_be_compared_is_refused(days, fits):
    one = {"one": fits["GARCH"]}
    cases = {
        "different days: 250 days.*249 days": one | fitted(days[1:], other=bv.GARCH()),
        "different returns, first on 2000-01-03": one | fitted(days / 100, other=bv.GARCH()),
        "share no observations": one | fitted(days["rv"], other=bv.ARFIMA()),
        "uses no priors": one | {"other": bv.GARCH().fit(days, "qml")},
        "two or more": one,
        "got SV": one | {"other": bv.SV()},
        "one name": [fits["GARCH"]] * 2,
    }
    for message, given in cases.items():
        with pytest.raises(bv.DataError, match=message):
            bv.compare_models(given)


def test_the_plot_and_the_report_show_the_table(comparison, tmp_path):
    table, (left, right) = comparison.table, bv.plot.model_comparison(comparison).axes
    assert [x.get_text() for x in left.get_yticklabels()] == list(table.index)
    np.testing.assert_allclose(left.lines[0].get_xdata().astype(float), table["elpd_difference"])
    ends = [line.get_ydata()[-1] for line in right.lines[:3]]
    np.testing.assert_allclose(ends, table["elpd_difference"][1:])
    pyplot.close("all")
    page = bv.report(comparison, tmp_path / "models.html").read_text("utf-8")
    assert f"{table.index[0]} predicts best" in page
    assert "The marginal likelihood" in page
    assert all(f"{-value:,.1f}" in page for value in table["elpd"])
    with pytest.raises(bv.DataError, match="no effect on the report of a comparison of models"):
        bv.report(comparison, tmp_path / "models.html", horizon=5)
