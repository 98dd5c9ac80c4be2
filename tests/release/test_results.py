"""Seeded results are those of the first release, for every model and every method but NUTS.

For transport that holds of the posterior, and for the rest of the draws too. These tests compare
bayesvol only with its own past. They show that a result moved, and not that it was right.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.release.cases import CASES

RELEASED = json.loads(Path(__file__).with_name("results.json").read_text())

# Short chains and rough data warn, and a later release may warn of more.
pytestmark = pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")


def tolerance(case, key):
    """A search may stop elsewhere with another scipy, and its errors come from differences."""
    if not case.endswith(("qml", "gmm")):
        return 1e-6
    return 1e-3 if key == "errors" else 1e-4


@pytest.mark.parametrize("case", RELEASED)
def test_a_seeded_result_is_the_released_one(case):
    found = CASES[case]()
    if case.endswith("transport"):
        assert found["parameters"] == RELEASED[case]["parameters"]
        error = np.hypot(found["errors"], RELEASED[case]["errors"])
        assert_allclose((found["means"] - RELEASED[case]["means"]) / error, 0, atol=4)
        return
    for key, expected in RELEASED[case].items():
        if key == "derived":
            assert set(expected.split()) <= set(found[key].split())
        elif isinstance(expected, str):
            assert found[key] == expected, key
        elif key == "params":  # an estimate near zero is as exact as its standard error allows
            scale = np.abs(expected) + np.nan_to_num(RELEASED[case]["errors"], nan=1e-6)
            moved = (found[key] - expected) / scale
            assert_allclose(moved, 0, atol=tolerance(case, key), err_msg=key)
        else:
            assert_allclose(found[key], expected, rtol=tolerance(case, key), err_msg=key)
