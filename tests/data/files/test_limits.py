import gzip
import io
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import bayesvol as bv
from bayesvol.data.files import source
from bayesvol.data.files.limits import LIMITS


@pytest.mark.parametrize(
    ("form", "limit", "value"),
    [
        *((form, "rows", 40) for form in ("csv", "excel", "parquet")),
        *((form, "columns", 4) for form in ("csv", "excel", "parquet")),
        *((form, "cells", 200) for form in ("csv", "excel", "parquet")),
        *((form, "bytes unpacked", 1000) for form in ("csv", "excel", "parquet")),
        ("csv", "bytes in a line", 30),
        ("excel", "rows in a sheet", 40),
        ("excel", "bytes in an unpacked workbook", 10_000),
    ],
)
def test_each_limit_holds_in_each_format(form, limit, value, days, file, monkeypatch):
    saved = io.BytesIO()
    getattr(days, f"to_{form}")(saved)
    monkeypatch.setitem(LIMITS, limit, value)
    with pytest.raises(bv.DataError, match=f"more than {value:,} {limit},"):
        bv.read_daily(file(saved.getvalue()))


@pytest.mark.parametrize(
    ("line", "limit", "value"),
    [
        (b"1", "bytes in a line", 2**20),
        (b"2024-01-04,1\n", "rows", 3_000_000),
        (b"," * 99 + b"\n", "cells", 40_000_000),
        (b"1" * 99 + b"\n", "bytes unpacked", 40_000_000),
    ],
    ids=["line", "rows", "cells", "bytes"],
)
def test_a_refusal_does_not_hold_the_file(line, limit, value, file, monkeypatch):
    monkeypatch.setitem(LIMITS, limit, value)
    monkeypatch.setattr(source, "_KEPT_UNMEASURED", 2**20)
    packed = file(gzip.compress(line * (2**20 // len(line))) * 64)
    reader = bv.read_intraday
    tracemalloc.start()
    try:
        with pytest.raises(bv.DataError, match=limit):
            reader(packed)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 2**20


def test_a_file_that_is_measured_first_is_read_whole(days, file, monkeypatch, assert_daily):
    monkeypatch.setattr(source, "_BLOCK", 100)
    monkeypatch.setattr(source, "_KEPT_UNMEASURED", 450)
    assert_daily(bv.read_daily(file(gzip.compress(days.to_csv().encode()))), days)


def test_a_wide_row_far_down(days, file):
    with pytest.raises(bv.DataError, match="10,000 columns"):
        bv.read_daily(file(days.to_csv() + "," * 10_000))


def test_parquet_text_is_measured_before_its_repeats_are_written_out(file, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes unpacked", 10**7)
    notes = pa.DictionaryArray.from_arrays(np.zeros(2000, np.int32), ["x" * 10_000])
    saved = io.BytesIO()
    pyarrow.parquet.write_table(pa.table({"note": notes}), saved, store_schema=False)
    with pytest.raises(bv.DataError, match="bytes unpacked"):
        bv.read_daily(file(saved.getvalue()))


def test_packing_within_packing(days, file):
    data = days.to_csv().encode()
    for _ in range(4):
        data = gzip.compress(data)
    with pytest.raises(bv.DataError, match="packed more than 3 times"):
        bv.read_daily(file(data))
