import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bayesvol import DataError
from bayesvol.measures import hansen_lunde_factor, parkinson


def test_parkinson_by_hand():
    high = pd.Series([100 * math.exp(0.02), 50, np.nan], list("abc"))
    low = pd.Series([1, 50, 100], list("cba"))
    expected = pd.Series([1 / math.log(2), 0, np.nan], list("abc"), name="parkinson")
    pd.testing.assert_series_equal(parkinson(high, low), expected)
    np.testing.assert_allclose(parkinson(high.to_numpy(), [100, 50, 1]), expected)


def test_hansen_lunde_factor_uses_the_days_with_both():
    returns, measure = [1, 3, 5, np.nan, 9, 9], [1, 2, 1, 7, np.nan, 0]
    assert hansen_lunde_factor(returns, measure) == pytest.approx(8 / 4)
    assert hansen_lunde_factor(pd.Series(returns), pd.Series(measure)[::-1]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("function", "first", "second", "message"),
    [
        (parkinson, [2, 1], [1, 2], "below low.*position 1"),
        (parkinson, [2], [0], "positive"),
        (parkinson, [2, 2], [1], "one shape"),
        (parkinson, ["high"], [1], "numbers"),
        (hansen_lunde_factor, [1, 2], [1, -1], "not its log"),
        (hansen_lunde_factor, [1, np.inf], [1, 1], "finite"),
        (hansen_lunde_factor, [1, 2], [1, np.nan], "at least 2 days"),
    ],
)
def test_bad_input_is_refused(function, first, second, message):
    with pytest.raises(DataError, match=message):
        function(first, second)


def test_daily_measures_do_not_load_numba():
    code = "import sys; from bayesvol.measures import parkinson; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
