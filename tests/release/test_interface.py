"""Every call and command line of the first release still works, with the same defaults.

``interface.txt`` and ``flags.json`` were taken from that release, and are never written again.
New names, and new optional arguments and flags, need no change here.
"""

import ast
import builtins
import dataclasses
import inspect
import json
import re
from functools import reduce
from pathlib import Path

import pytest
import typer

import bayesvol as bv
from bayesvol.cli import main
from tests.release.cases import DAYS

FOLDER = Path(__file__).parent
FLAGS = json.loads((FOLDER / "flags.json").read_text())
Parameter = inspect.Parameter
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def released(kind):
    """What follows the first word, on each line of one kind."""
    lines = (line.partition(" ") for line in (FOLDER / "interface.txt").read_text().splitlines())
    return [rest for first, _, rest in lines if first == kind]


def find(name):
    first, *rest = name.split(".")
    return reduce(getattr, rest, bv if first == "bv" else getattr(builtins, first))


def parsed(arguments):
    return inspect.signature(eval(f"lambda {arguments}: None"))


def breaks(old, new):
    """How a call that suits the signature ``old`` would fail, or mean something else."""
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
        elif was.default is not was.empty and now.default != was.default:
            yield f"the default of {name} was {was.default!r}"
    for name, now in new.parameters.items():
        if name not in old.parameters and now.default is now.empty and now.kind not in VARIADIC:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        ("a, b=1, *, c=2", True),
        ("a=0, b=1, d=3, c=2, *, e=4, **more", True),
        ("a, d=3, b=1, *, c=2", False),
        ("a, *, b=1, c=2", False),
        ("a, /, b=1, *, c=2", False),
        ("a, b=1, *, c=3", False),
        ("a, b, *, c=2", False),
        ("a, b=1, **more", False),
        ("a, b=1, *, c=2, d", False),
    ],
)
def test_only_optional_additions_count_as_compatible(new, compatible):
    assert any(breaks(parsed("a, b=1, *, c=2"), parsed(new))) != compatible


def test_every_call_binds_with_the_same_defaults():
    broken = []
    for line in released("call"):
        name, arguments = re.fullmatch(r"([\w.]+)\((.*)\)", line).groups()
        new = inspect.signature(find(name))
        broken += [f"{name}: {how}" for how in breaks(parsed(arguments), new)]
    assert not broken


def test_every_value_is_still_read_without_a_call():
    for name in released("value"):
        path, _, member = name.rpartition(".")
        owner = find(path)
        fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
        if member not in [field.name for field in fields]:
            assert not callable(getattr(owner, member)), name


def test_every_class_keeps_its_bases():
    for line in released("class"):
        name, *bases = line.split()
        assert inspect.isclass(find(name)), name
        assert all(issubclass(find(name), find(base)) for base in bases), line


def methods():
    for line in released("method"):
        model, method, defaults = line.split(" ", 2)
        marks = [pytest.mark.slow] if method == "nuts" else []
        yield pytest.param(
            model, method, ast.literal_eval(defaults), id=f"{model[3:]}-{method}", marks=marks
        )


def test_every_model_keeps_its_default_method():
    for line in released("default"):
        model, method = line.split()
        assert eval(model).methods[0] == method, model


@pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
@pytest.mark.parametrize(("model", "method", "defaults"), list(methods()))
def test_every_method_keeps_its_options_and_their_defaults(model, method, defaults):
    """Each of two cheap fits leaves some options out, and `Fit.options` says what they became."""
    model, data = eval(model), DAYS[:60]
    if method == "nuts" and hasattr(model, "errors"):  # other tests have compiled this one
        model = dataclasses.replace(model, errors="t")
    cheap = [{"draws": 4, "cores": 1}, {"chains": 1, "tune": 200}] if "draws" in defaults else [{}]
    for given in cheap:
        options = model.fit(data, method, seed=1, **given).options
        left_out = {name: value for name, value in defaults.items() if name not in given}
        assert {name: options.get(name) for name in left_out} == left_out
    # None stands for the default, and the name of an unknown option is refused even so.
    model.fit(data, method, seed=1, **dict.fromkeys(defaults) | cheap[0])


def command_line(monkeypatch):
    """By command: its arguments in order, and its flags under each of their spellings."""
    built, build = [], typer.main.get_command
    monkeypatch.setattr(typer.main, "get_command", lambda app: built.append(build(app)) or built[0])
    assert main(["--version"]) == 0
    found = {}
    for name, command in {"bayesvol": built[0], **built[0].commands}.items():
        entries = found[name] = {}
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            entry = {
                "default": getattr(p.default, "value", p.default),
                "required": p.required or None,
                "many": p.multiple or p.nargs != 1 or None,
                "switch": getattr(p, "is_flag", False) or None,
                "min": getattr(p, "min", None),
                "max": getattr(p, "max", None),
            }
            entry = {key: value for key, value in entry.items() if value is not None}
            spellings = [*p.opts, *p.secondary_opts]
            if p in arguments:
                spellings = [f"argument {arguments.index(p) + 1}"]
            entries |= dict.fromkeys(spellings, json.loads(json.dumps(entry, default=str)))
    return found


@pytest.mark.parametrize("command", FLAGS)
def test_every_command_line_means_what_it_meant(command, monkeypatch):
    old, new = FLAGS[command], command_line(monkeypatch)[command]
    assert not old.keys() - new.keys()
    for name, now in new.items():
        assert not now.get("required") or old.get(name, {}).get("required"), name
    for name, was in old.items():
        now = new[name]
        assert was.get("required") or now.get("default") == was.get("default"), name
        assert now.get("switch") == was.get("switch"), name
        assert now.get("many") or not was.get("many"), name
        assert now.get("min", -float("inf")) <= was.get("min", -float("inf")), name
        assert now.get("max", float("inf")) >= was.get("max", float("inf")), name
