import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import bayesvol as bv
from bayesvol.cli.app import _program
from bayesvol.cli.messages import Wording
from bayesvol.errors.wording import marked

COMMANDS = ["demo", "fit", "forecast", "compare", "backtest", "measures", "report"]
ROOT = Path(__file__).parents[2]


def python(*arguments, **streams):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, *arguments], env=environment, text=True, **streams)


def parse(text):
    """Parse each example in ``text``, without running it, and count them."""
    commands = typer.main.get_command(_program()).commands
    lines = re.findall(r"(?:^ *|\| )bayesvol (\w[^|>#\n]*)", text.replace("\\\n", " "), re.M)
    for name, *arguments in map(shlex.split, lines):
        if "--help" not in arguments:
            commands[name].make_context(name, arguments)
    return len(lines)


def test_help_loads_no_numerical_library():
    outcome = python("-X", "importtime", "-m", "bayesvol", "fit", "--help")
    loaded = {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}
    assert outcome.returncode == 0
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "matplotlib", "pymc"}


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples_that_parse(run, command):
    outcome = run(f"{command} --help")
    assert outcome.status == 0
    assert parse(outcome.out.partition("Examples:")[2]) >= 2


def test_the_manual_has_examples_that_parse():
    assert parse((ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")) >= len(COMMANDS)


def test_version(run):
    assert run("--version").out == f"bayesvol {bv.__version__}\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fits", "No such command 'fits'"),
        ("fit", "Missing argument"),
        ("fit absent.csv", "absent.csv"),
        ("fit ticker=AAPL.csv", "Cannot read ticker=AAPL.csv"),
        ("fit 'my price=`date=1`.csv'", "Cannot read my price=`date=1`.csv"),
        ("fit days.csv --keep seed=1", "--keep seed=1 is not a column"),
        ("fit days.csv --modle sv", "--model"),
        ("fit days.csv --model svv", "'sv'"),
        ("fit days.csv --method hmc", "'nuts', 'gibbs', 'transport'"),
        ("fit days.csv --method single-move", "needs --no-leverage"),
        ("fit days.csv --errors cauchy", "--errors must be one of 'normal', 't'"),
        ("fit days.csv --format xml", "'--format': 'xml' is not one of"),
        ("fit days.csv --model har --draws 5", "--draws is not an option of HAR"),
        ("fit days.csv --set lags", "Expected NAME=VALUE"),
        ("fit days.csv --errors t --set errors=normal", "given twice"),
        ("fit days.csv --prior phy=Beta(1,1)", "Did you mean 'phi'?"),
        ("fit days.csv --prior phi=Beta(len([]),1)", "it takes numbers, as Beta(a, b)"),
        ("fit days.csv --model rsv --measure rk", "'rk' is not among the columns"),
        ("fit days.csv --since 2030-01-01", "leave none of the days"),
        ("fit days.csv --last 5", "the data has 5"),
        ("fit days.csv --save absent/fit.nc", "its folder does not exist"),
        ("fit days.csv --report .", "it is a folder"),
        ("fit days.csv --report ./days.csv", "is not a report"),
        ("fit days.csv --save days.csv", "is not a stored fit"),
        ("fit days.csv --report fit.pdf", "end its name in .html"),
        ("backtest days.csv --model date=sv --table losses", "Rename that model"),
        ("fit days.csv --save out --report out", "also another output"),
        ("demo --report absent/demo.html", "its folder does not exist"),
        ("demo --price close", "--price has no effect without a file"),
        ("compare days.csv --method gibbs", "--method must name two or more"),
        ("compare days.csv --report absent/a.html", "its folder does not exist"),
        ("forecast days.csv", "not written by bayesvol"),
        ("forecast fit.nc --save new.nc", "--save has no effect without --update"),
        ("forecast fit.nc --title Gold", "no effect without --report"),
        ("backtest days.csv --model sv --model sv", "Two models are named 'SV'"),
        ("backtest days.csv --model sv", "Choose a shorter --window"),
        ("backtest days.csv --model sv --level 0.99", "pass 0.01"),
        ("backtest days.csv --model sv --horizon 1,x", "not a list of whole numbers"),
        ("backtest days.csv --model sv --table mcs", "give --model at least twice"),
        ("backtest days.csv --model sv --table losses --loss fz0", "needs one --level"),
        ("backtest days.csv --model sv --checkpoint days.csv", "must be a folder"),
        ("backtest days.csv --model sv --scheduler ''", "needs an address"),
        ("backtest days.csv --model sv --save absent/a.nc", "its folder does not exist"),
        ("measures days.csv", "Name the one to read with --price"),
        ("report absent.nc", "no file absent.nc"),
    ],
)
def test_bad_input_is_one_line_before_any_sampling(run, monkeypatch, line, cause):
    def sample(*_, **__):
        pytest.fail("A sampler was started.")

    monkeypatch.setattr("bayesvol.inference.chains.Plan.__init__", sample)
    outcome = run(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert re.fullmatch(r"error: .*\n", outcome.err)
    assert cause in outcome.err
    assert os.listdir() == ["days.csv"]


def test_a_warning_is_one_line_beside_a_clean_table(run, data):
    data.assign(rv=data["rv"].mask(data.index == "2021-06-01")).to_csv("gap.csv")
    outcome = run("fit gap.csv --model har --format csv")
    assert re.fullmatch(r"warning: 'rv' is missing .* 2021-06-01.*\n", outcome.err)
    assert outcome.csv().index[0] == "const"


def test_an_interruption_ends_quietly(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(bv.HAR, "fit", interrupt)
    outcome = run("fit days.csv --model har")
    assert (outcome.status, outcome.err.strip()) == (130, "")


def test_a_full_disk_loses_no_table(run, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    outcome = run("fit days.csv --model har --save fit.nc")
    assert outcome.status == 1
    assert "const" in outcome.out
    assert outcome.err.endswith("No space left on device: 'fit.nc'\n")


def test_cores_suit_a_method_that_uses_one(run):
    assert "omega" in run("fit days.csv --model garch --method laplace --cores 1").out


def test_a_closed_pipe_loses_no_file(data):
    reader, writer = os.pipe()
    os.close(reader)
    line = "-m bayesvol fit days.csv --model har --save fit.nc"
    outcome = python(*line.split(), stdout=writer)
    os.close(writer)
    assert (outcome.returncode, outcome.stderr) == (141, "Saved fit.nc\n")
    assert len(bv.load("fit.nc").data) == len(data)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass `dayfirst=True` or `dayfirst=False`.", "Pass --dayfirst or --no-dayfirst."),
        ("Try `date_format='%d %b'`.", "Try --date-format '%d %b'."),
        ("Try `knots=5`.", "Try --set knots=5."),
        ("Column 'dayfirst=True' of SV(errors='t').", "Column 'dayfirst=True' of SV(errors='t')."),
    ],
)
def test_messages_speak_of_flags(message, expected):
    assert Wording({"--dayfirst", "--date-format", "--set"}).reword(marked(message)) == expected
