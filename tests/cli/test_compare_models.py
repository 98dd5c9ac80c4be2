from pathlib import Path

import pandas as pd

import bayesvol as bv


def test_it_prints_what_the_library_gives(run, data):
    names = ("garch", "egarch")
    for name in names:
        assert (
            run(f"fit days.csv --model {name} --method laplace --seed 1 --save {name}.nc").status
            == 0
        )
    expected = bv.compare_models({name: bv.load(f"{name}.nc") for name in names}, seed=2)
    line = "compare-models garch.nc egarch.nc --seed 2"
    pd.testing.assert_frame_equal(run(f"{line} --format csv").csv(), expected.table)
    assert (
        run(f"{line} --format json --report out.html --title Index").json()["verdict"]
        == expected.verdict
    )
    assert "predicts best" in Path("out.html").read_text("utf-8")


def test_it_names_what_is_wrong(run):
    run("fit days.csv --model garch --method qml --save a.nc")
    run("fit days.csv --model garch --method laplace --save b.nc")
    for files, message in (
        ("a.nc", "two or more"),
        ("b.nc b.nc", "different"),
        ("a.nc b.nc", "uses no priors"),
    ):
        outcome = run(f"compare-models {files}")
        assert outcome.status == 2
        assert message in outcome.err
