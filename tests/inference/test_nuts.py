import pytest

import bayesvol as bv
from bayesvol.inference import nuts

TRUTH = {"mu": 0.2, "phi": 0.95, "sigma": 0.25, "rho": -0.5}

pytestmark = pytest.mark.slow


def test_new_data_in_other_units_compiles_nothing(monkeypatch):
    first = bv.SV().fit(bv.SV().simulate(TRUTH, 300, seed=1), seed=1)
    monkeypatch.setattr("bayesvol.inference.density.Density.__init__", None)
    known = len(nuts._compiled)
    second = bv.SV().fit(bv.SV().simulate(TRUTH | {"mu": -9}, 400, seed=2), seed=1)
    assert len(nuts._compiled) == known
    for fit, mu in ((first, 0.2), (second, -9)):
        assert abs(fit.params["mu"] - mu) < 4 * fit.summary().loc["mu", "sd"]


def test_a_run_that_nutpie_could_not_hold_is_refused():
    with pytest.raises(bv.DataError, match=r"unknowns.*40\.3 GB"):
        bv.SV().fit(bv.datasets.sp500(), draws=1_000_000)


def test_divergences_warn():
    with pytest.warns(bv.ConvergenceWarning, match="draws diverged.*target_accept"):
        fit = bv.SV().fit(bv.SV().simulate(TRUTH, 300, seed=1), target_accept=0.05, seed=1)
    assert fit.idata["sample_stats"]["diverging"].any()
