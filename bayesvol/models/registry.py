"""Models by name, and as plain values, for files and the command line."""

import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import asdict, fields
from importlib import import_module
from typing import Any

from bayesvol import models, priors
from bayesvol.errors import check_choice
from bayesvol.models.base import FAMILIES, Model


def families() -> dict[str, type[Model]]:
    """Every model class by its lower-case name: those in this folder, and any defined elsewhere."""
    for module in pkgutil.iter_modules(models.__path__):
        import_module(f"{models.__name__}.{module.name}")
    return {
        name.lower(): family
        for name, family in sorted(FAMILIES.items())
        if not inspect.isabstract(family) and not name.startswith("_")
    }


def to_plain(model: Model) -> dict[str, Any]:
    """A model as values that JSON can hold."""
    options = {field.name: getattr(model, field.name) for field in fields(model)}
    if isinstance(options.get("priors"), Mapping):
        options["priors"] = {key: prior_to_plain(p) for key, p in options["priors"].items()}
    return {"family": type(model).__name__, "options": options}


def prior_to_plain(prior: priors.Prior) -> dict[str, Any]:
    return {"family": type(prior).__name__, "options": asdict(prior)}


def from_plain(plain: Mapping[str, Any]) -> Model:
    """The inverse of `to_plain`, also after a round trip through JSON."""
    known = families()
    check_choice("The model", plain["family"].lower(), known)
    given = plain["options"].items()
    options: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in given}
    if isinstance(options.get("priors"), Mapping):
        options["priors"] = {key: _prior_from_plain(p) for key, p in options["priors"].items()}
    return known[plain["family"].lower()](**options)


def _prior_from_plain(plain: Mapping[str, Any]) -> priors.Prior:
    check_choice("The prior family", plain["family"], priors.__all__)
    return getattr(priors, plain["family"])(**plain["options"])
