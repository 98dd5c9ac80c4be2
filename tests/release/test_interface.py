"""The names, arguments and flags that the released manual shows still bind.

``interface.txt`` lists them, and ``commands.txt`` has the manual's command lines. A line goes
only with an upgrade step in the changelog. Defaults and seeded draws are free to change.
"""

import dataclasses
import inspect
import shlex
from functools import reduce
from pathlib import Path

import pytest
import typer

import bayesvol as bv
from bayesvol.cli.app import _program
from bayesvol.models.base import settle

Parameter = inspect.Parameter
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def released(start, file="interface.txt"):
    lines = Path(__file__).with_name(file).read_text().splitlines()
    found = [line.removeprefix(start) for line in lines if line.startswith(start)]
    assert found
    return found


def parsed(arguments):
    return inspect.signature(eval(f"lambda {arguments}: None"))


def breaks(old, new):
    """How a call that suits the signature ``old`` would fail."""
    places = [[p.name for p in s.parameters.values() if p.kind in POSITIONAL] for s in (old, new)]
    if places[1][: len(places[0])] != places[0]:
        yield f"the positional arguments were {places[0]}"
    for name, was in old.parameters.items():
        now = new.parameters.get(name)
        if was.kind in VARIADIC:
            if was.kind not in [p.kind for p in new.parameters.values()]:
                yield f"{was} is gone"
        elif now is None or now.kind not in (was.kind, Parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name} cannot be passed as it was"
        elif was.default is not was.empty and now.default is now.empty:
            yield f"{name} was optional"
    for name, now in new.parameters.items():
        if name not in old.parameters and now.default is now.empty and now.kind not in VARIADIC:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        ("a, b=1, *, c=3", True),
        ("a=0, b=1, d=3, c=2, *, e=4, **more", True),
        ("a, d=3, b=1, *, c=2", False),
        ("a, *, b=1, c=2", False),
        ("a, /, b=1, *, c=2", False),
        ("a, b, *, c=2", False),
        ("a, b=1, **more", False),
        ("a, b=1, *, c=2, d", False),
    ],
)
def test_only_optional_additions_count_as_compatible(new, compatible):
    assert any(breaks(parsed("a, b=1, *, c=2"), parsed(new))) != compatible


def test_every_name_is_there_and_every_call_binds():
    broken = []
    for line in released("bv."):
        name, called, arguments = line.partition("(")
        *path, last = name.split(".")
        owner = reduce(getattr, path, bv)
        if called:
            new = inspect.signature(getattr(owner, last))
            broken += [f"{name}: {how}" for how in breaks(parsed(arguments[:-1]), new)]
        elif not hasattr(owner, last):
            fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
            broken += [f"{name} is gone"] * (last not in [field.name for field in fields])
    assert not broken


def test_every_method_takes_its_options():
    for line in released("method "):
        model, method, *options = line.split()
        assert set(options) <= set(settle(eval(model), method, {})[1]), line


@pytest.fixture(scope="module")
def commands():
    return typer.main.get_command(_program()).commands


def test_every_flag_is_there(commands):
    for name, *flags in map(str.split, released("bayesvol ")):
        known = {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        assert set(flags) <= known, name


@pytest.mark.parametrize("line", released("bayesvol ", "commands.txt"))
def test_a_command_line_parses(commands, line):
    name, *arguments = shlex.split(line)
    assert not commands[name].make_context(name, arguments).args
