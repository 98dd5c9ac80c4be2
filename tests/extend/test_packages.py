"""Two small packages, installed outside the checkout, work wherever our own models do."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesvol as bv

PACKAGES = Path(__file__).parent / "packages"
ROOT = Path(bv.__file__).parent.parent


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Run a script in a new process that has the packages, and where our warnings are errors."""
    folder = tmp_path_factory.mktemp("outside")
    sources = [*shutil.copytree(PACKAGES, folder / "sources").iterdir()]
    install = "-m pip install --quiet --no-deps --no-index --no-build-isolation --target site"
    subprocess.run([sys.executable, *install.split(), *sources], cwd=folder, check=True)
    bv.datasets.sp500()[["returns"]][-1030:].to_csv(folder / "data.csv")
    start = (
        "import sys, warnings, numpy as np, bayesvol as bv\nfrom bayesvol.cli import main\n"
        "warnings.simplefilter('error', bv.BayesvolWarning)\n"
        "data = bv.datasets.sp500()[-1030:]\n"
    )

    def run(script):
        paths = {"PYTHONPATH": os.pathsep.join(map(str, (folder / "site", ROOT)))}
        done = subprocess.run(
            [sys.executable, "-X", "utf8", "-c", start + script],
            cwd=folder,
            env=os.environ | paths,
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


FIT = """
from {package} import {family}
fit = {family}().fit(data[:-1], seed=1)
bv.save(fit, "fit.nc")
print(fit.update(data).forecast(3).variance.tolist())
{check}
result = bv.backtest({{"new": {family}(), "GARCH": bv.GARCH()}}, data, cores=2, seed=1)
assert result.forecasts.notna().all(axis=None) and len(result.forecasts) == 30
alone = {family}().fit(data[:1000], result.methods["new"]).forecast().variance[1]
assert np.isclose(result.forecasts["new"].iloc[0], alone)
bv.save(result, "backtest.nc")
assert bv.pricing.price(fit, spot=100, strike=100, days=5, units="percent")["call"].iloc[0] > 0
"""
LOAD = """
assert "{package}" not in sys.modules
fit = bv.load("fit.nc")
print(fit.update(data).forecast(3).variance.tolist())
assert bv.load("backtest.nc").models["new"] == fit.model
bv.report(fit, "fit.html")
assert fit.model.equations in open("fit.html", encoding="utf-8").read()
flags = ["--model", "{family}".lower(), "--method", fit.model.methods[-1]]
sys.exit(main(["fit", "data.csv", *flags]))
"""
AGAINST_PANDAS = """
expected = (data["returns"] ** 2).ewm(alpha=1 - fit.params["decay"], adjust=False).mean().iloc[-1]
assert np.isclose(fit.update(data).forecast(3).variance[3], expected, rtol=1e-9)
"""
AGAINST_THE_MODE = """
mode, table = HARCH().fit(data[:-1], "laplace"), fit.summary()
assert fit.method == "nuts" and (abs(mode.params - table["mean"]) < 0.5 * table["sd"]).all()
"""


@pytest.mark.parametrize(
    ("package", "family", "check", "parameter"),
    [
        pytest.param("ewma_lab", "EWMA", AGAINST_PANDAS, "decay", id="qml"),
        pytest.param(
            "harch_lab", "HARCH", AGAINST_THE_MODE, "alpha", id="nuts", marks=pytest.mark.slow
        ),
    ],
)
def test_an_installed_model_works_everywhere(python, package, family, check, parameter):
    before = python(FIT.format(package=package, family=family, check=check))
    after = python(LOAD.format(package=package, family=family))
    assert after.startswith(before)
    assert parameter in after


@pytest.mark.parametrize("path", sorted(PACKAGES.glob("*/*.py")), ids=lambda path: path.stem)
def test_the_packages_use_only_public_names(path):
    code = path.read_text("utf-8")
    assert not re.search(r"\._|def _|bayesvol\.", code)
    assert set(re.findall(r"extend\.(\w+)", code)) <= set(bv.extend.__all__)


def test_the_manual_shows_the_package_that_is_tested():
    manual = (ROOT / "docs/extending.md").read_text("utf-8")
    assert (PACKAGES / "ewma_lab/ewma_lab.py").read_text("utf-8") in manual
