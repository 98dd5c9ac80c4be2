import dataclasses

import pytest

import bayesvol as bv
from bayesvol.priors import Beta, Gamma, Normal


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: bv.SV(leverage=False, priors={"rho": Beta(1, 1)}),
            "'mu', 'phi', 'sigma_squared';",
        ),
        (lambda: bv.SV(priors={"sigma": Gamma(1, 1)}), "'sigma_squared'"),
        (lambda: bv.SV(priors={"phi": Normal(0, 1)}), "must be a bayesvol.priors.Beta"),
        (lambda: bv.SV(priors="watanabe"), "Did you mean 'watanabe-nakajima'"),
        (lambda: bv.GARCH(priors="watanabe-nakajima"), "priors must be None or a mapping"),
        (lambda: bv.SV(errors="t", priors={"nu": Gamma(1, 100)}), "next to no mass"),
        (lambda: bv.SV(errors="student"), "'normal', 't'"),
        (lambda: bv.SV(leverage="no"), "leverage must be"),
        (lambda: Normal(0, -1), "sd of a Normal prior"),
        (lambda: bv.RSV().fit([], "mcmc"), "'nuts', 'gibbs', 'transport'"),
        (lambda: bv.SV().fit([], "qml"), "leverage=False"),
        (lambda: bv.GARCH(priors={"omega": Gamma(1, 1)}).fit([], "qml"), "uses no priors"),
        (lambda: bv.SV().simulate({"mu": 0}, 10), "mu, phi, sigma, rho"),
        (lambda: bv.SV().simulate({"mu": 0, "phi": 1, "sigma": 1, "rho": 0}, 10), "phi.*below 1"),
    ],
)
def test_a_bad_option_gets_an_error_that_lists_what_is_valid(build, message):
    with pytest.raises(bv.DataError, match=message):
        build()


def test_a_model_is_an_immutable_value():
    priors = {"phi": Beta(5, 1.5)}
    model = bv.SV(priors=priors)
    priors.clear()
    assert {model} == {bv.SV(priors={"phi": Beta(5.0, 1.5)})}
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.errors = "t"


def test_an_override_leaves_the_other_defaults():
    data = bv.datasets.sp500()
    changed = bv.SV(priors={"phi": Beta(5, 1.5)}).priors_for(data)
    assert changed == bv.SV().priors_for(data) | {"phi": Beta(5, 1.5)}
