"""Writing a series in a form drawn at random, and reading it back, gives the series."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv

DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y")
TIMES = (" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p", " %H:%M:%S.%f")


def as_text(frame, date_format, rng):
    separator, decimal = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"])
    marks = str.maketrans({".": decimal, ",": rng.choice(["", ",.".replace(decimal, "")])})

    def cell(value):
        if isinstance(value, pd.Timestamp):
            return value.strftime(date_format)
        return f"{value:,.2f}".translate(marks)

    rows = [list(frame), *([cell(value) for value in row] for row in frame.itertuples(index=False))]
    for _ in range(rng.integers(3)):
        rows.insert(rng.integers(1, len(rows)), [""] * rng.choice([0, frame.shape[1]]))
    title = [["Kursübersicht, 2024"], []][: rng.integers(3)]
    footer = [[], ["Source: an exchange"]][: rng.integers(3)]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows([*title, *rows, *footer])
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def in_any_form(bars, date_format, rng):
    order = np.arange(len(bars))
    frame = bars.reset_index().iloc[rng.choice([order, order[::-1], rng.permutation(order)])]
    frame = frame[rng.permutation(frame.columns)]
    frame = frame.rename(columns=rng.choice([str.lower, str.upper, str.title, " {} ".format]))
    saved, form = io.BytesIO(), rng.choice(["text", "xlsx", "parquet"], p=[0.8, 0.1, 0.1])
    if form == "xlsx":
        frame.to_excel(saved, index=False, startrow=rng.integers(3))
    elif form == "parquet":
        frame.to_parquet(saved, index=False)
    else:
        saved.write(as_text(frame, date_format, rng))
    data, packing = saved.getvalue(), rng.choice(["none", "gzip", "zip"])
    if packing != "zip":
        return io.BytesIO(gzip.compress(data) if packing == "gzip" else data)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("prices", data)
    return io.BytesIO(packed.getvalue())


def start_and_level(rng):
    start = pd.Timestamp("1960-01-01") + pd.Timedelta(days=rng.integers(23_000))
    return start, 10 ** rng.uniform(1, 6.5)


@pytest.mark.parametrize("seed", range(150))
def test_daily_bars(seed, make_bars, assert_daily):
    rng = np.random.default_rng(seed)
    start, level = start_and_level(rng)
    bars = make_bars(pd.bdate_range(start, periods=rng.integers(15, 80), name="date"), seed, level)
    assert_daily(bv.read_daily(in_any_form(bars, rng.choice(DATES), rng)), bars)


@pytest.mark.parametrize("seed", range(150))
def test_intraday_prices(seed, make_bars):
    rng = np.random.default_rng(seed)
    start, level = start_and_level(rng)
    seconds = np.sort(rng.choice(15 * 86_400, 100, replace=False))
    bars = make_bars((start + pd.to_timedelta(seconds, "s")).rename("time"), seed, level)
    if seed % 2:
        bars = bars.close.to_frame("price")
    result = bv.read_intraday(in_any_form(bars, rng.choice(DATES) + rng.choice(TIMES), rng))
    pd.testing.assert_frame_equal(result, bars, check_exact=True, check_index_type=False)


@pytest.mark.parametrize("kind", ["ticks", "bars"])
@pytest.mark.parametrize("form", ["csv", "parquet", "excel"])
def test_realized_measures_read_back_unchanged(kind, form, tmp_path):
    prices = bv.measures.simulate_intraday(30, seed=1).prices
    if kind == "bars":
        saved = bv.realized_measures(prices.resample("5min").ohlc().dropna(), stamps="start")
    else:
        # So calm that its units could not be told from its size.
        saved = bv.realized_measures(prices**0.01)
    path = tmp_path / f"measures.{form.replace('excel', 'xlsx')}"
    getattr(saved, f"to_{form}")(path)
    # A workbook stores 16 digits.
    tolerance = {"rtol": 1e-15, "atol": 0} if form == "excel" else {"check_exact": True}
    pd.testing.assert_frame_equal(bv.read_daily(path), saved, **tolerance)
