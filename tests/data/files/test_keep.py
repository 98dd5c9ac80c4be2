"""Extra columns, and tables that are in memory already."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayesvol as bv


def test_kept_columns_are_untouched_and_take_no_role(measured, file):
    extras = pd.DataFrame(
        {"Spread": measured.returns.round(), "Volatility": 1e-4 * measured.rv, "ret_oil": -0.01}
    ).assign(meeting=np.arange(120) % 30 == 0)
    extras.iloc[5, 0] = np.nan
    written = pd.concat(
        [(measured / [100, 1e4]).rename(columns={"returns": "ret"}), extras], axis=1
    )
    result = bv.read_daily(file(written[::-1].to_csv()), keep=list(extras))
    pd.testing.assert_frame_equal(result, measured.join(extras.astype(float)))
    assert result.attrs["read"]["ignored"] == []


def test_a_kept_column_is_not_taken_for_the_price(days, spell, file):
    result = bv.read_daily(file(spell(days, "date,SP500,VIX", "{t},{c},{i}.5")), keep="vix")
    np.testing.assert_allclose(result.returns, 100 * np.diff(np.log(days.close)))
    assert list(result.vix) == [i + 0.5 for i in range(1, 45)]


def test_the_bars_can_be_kept_under_any_name_and_the_range_stays_the_measure(days, file):
    text = days.set_axis(["Eröffnung", "Hoch", "Tief", "Schluss"], axis=1).assign(x=2.0).to_csv()
    result = bv.read_daily(file(text), keep=[*days, "x"])
    assert np.array_equal(result[list(days)], days[1:])
    assert list(bv.HAR(lags=(1,)).fit(result).data) == ["returns", "parkinson"]


@pytest.mark.parametrize(
    ("keep", "message"),
    [("vox", "is not a column"), ("note", "holds text"), ("returns", "already"), (3, "a list")],
)
def test_what_cannot_be_kept(keep, message, days, file):
    with pytest.raises(bv.DataError, match=message) as caught:
        bv.read_daily(file(days.assign(note="a", returns=-1.0).to_csv()), keep=keep)
    assert caught.value.option == "keep"


def test_prices_in_memory(days, assert_daily):
    def downloaded(**tickers):
        return pd.concat(tickers, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1)

    for table in (
        downloaded(AAPL=days),
        days.tz_localize("America/New_York"),
        days.reset_index()[::-1],
        pa.table(days.reset_index()),
        days.to_xarray(),
    ):
        assert_daily(bv.read_daily(table), days)
    assert_daily(bv.read_daily(days.close), days, ranges=False)
    both = downloaded(AAPL=days, MSFT=days[::-1].set_axis(days.index))
    assert_daily(bv.read_daily(both, symbol="AAPL"), days)
    with pytest.raises(bv.DataError, match="symbol="):
        bv.read_daily(both)
