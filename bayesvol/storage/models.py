"""A model as values that JSON can hold, and back."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from bayesvol import priors
from bayesvol.errors import DataError, check_choice
from bayesvol.models.base import Model
from bayesvol.models.registry import family_named, name_of

_VERSION_1 = {
    "SV": "priors errors leverage",
    "RSV": "priors errors leverage measure",
    "GARCH": "priors errors mean leverage",
    "GARCHX": "priors errors mean leverage measure",
    "EGARCH": "priors errors",
    "REGARCH": "priors errors measure",
    "RGARCH": "priors errors measure",
    "HAR": "measure lags leverage jumps jump_scale transform average_logs",
    "ARFIMA": "priors measure ar ma",
}
"""The options that format version 1 has. Any other is stored only if it is not at its default.

The command line reads this too, to keep the meaning of older commands.
"""


def released_options(family: str) -> list[str]:
    """The options that a family had in format version 1; none if it came later."""
    return _VERSION_1.get(family, "").split()


def to_plain(model: Model, *, strict: bool = True) -> dict[str, Any]:
    """Unless ``strict``, a class without a name stands under its address, and will not load."""
    family = type(model)
    if (name := name_of(family)) is None and strict:
        raise DataError(
            f"{family.__name__} is not a registered model, so a file could not say which class it "
            f"means. Call bayesvol.extend.register({family.__name__}, 'mylab.{family.__name__}'), "
            "here and wherever the file is loaded, or install it as an entry point in the group "
            "bayesvol.models."
        )
    always = released_options(str(name)) or [x.name for x in fields(model)]
    options = {
        field.name: plain_value(value, strict=strict)
        for field in fields(model)
        if (value := getattr(model, field.name)) != field.default or field.name in always
    }
    return {"family": name or f"{family.__module__}:{family.__qualname__}", "options": options}


def plain_value(value: Any, *, strict: bool = True) -> Any:
    """An option: models and priors, also inside mappings, become a family with options."""
    if isinstance(value, Model):
        return to_plain(value, strict=strict)
    if isinstance(value, priors.Prior):
        return {"family": type(value).__name__, "options": asdict(value)}
    if isinstance(value, Mapping):
        return {key: plain_value(x, strict=strict) for key, x in value.items()}
    return value


def from_plain(plain: Mapping[str, Any]) -> Model:
    """The inverse of `to_plain`, also after a round trip through JSON."""
    options = {name: _value(x, name == "priors") for name, x in plain["options"].items()}
    return family_named(plain["family"])(**options)


def _value(plain: Any, among_priors: bool) -> Any:
    if not isinstance(plain, Mapping):
        return tuple(plain) if isinstance(plain, list) else plain
    if plain.keys() != {"family", "options"} or not isinstance(plain["family"], str):
        return {key: _value(x, among_priors) for key, x in plain.items()}
    if not among_priors:
        return from_plain(plain)
    check_choice("The prior family", plain["family"], priors.__all__)
    return getattr(priors, plain["family"])(**plain["options"])


def format_version(model: Model, method: str) -> int:
    """The oldest version of the format that can express a model, fitted by a method."""
    plain = to_plain(model)
    options, known = plain["options"], released_options(plain["family"])
    released = known and {*options} <= {*known} and options.get("errors", "t") in ("normal", "t")
    return 1 if released and method != "laplace" else 2
