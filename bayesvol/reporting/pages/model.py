"""Describe any model, from its own docstring, options and priors."""

import inspect
import re
import textwrap
from dataclasses import fields

import pandas as pd

from bayesvol.models.base import FAMILIES, Model
from bayesvol.models.bayesian import BayesianModel
from bayesvol.priors import Beta
from bayesvol.reporting.pages.blocks import Block, Code, Column, Section, Text, table
from bayesvol.results.fit import Fit


def model_section(fit: Fit) -> Section:
    model, blocks = fit.model, list[Block]()
    for family in _lineage(type(model)):
        blocks += _definition(family, model)
    blocks += _options(fit)
    if fit.sampled and isinstance(model, BayesianModel):
        return Section("Model and priors", [*blocks, _priors(fit)])
    return Section("Model", blocks)


def _lineage(family: type[Model]) -> list[type[Model]]:
    """The family, after any that its first line builds on, as RSV's does on `SV`."""
    names = re.findall(r"`(\w+)`", _docstring(family).partition("\n")[0])
    return [*(FAMILIES[name] for name in names if name in FAMILIES), family]


def _docstring(family: type[Model]) -> str:
    return inspect.cleandoc(family.__doc__ or "")


def _prose(text: str) -> str:
    return " ".join(text.replace("`", "").split())


def _definition(family: type[Model], model: Model) -> list[Block]:
    """The docstring up to its first heading, without the sentences on how to fit."""
    blocks: list[Block] = []
    for paragraph in re.split(r"\n\w+\n-{3,}\n", _docstring(family))[0].split("\n\n"):
        if paragraph.startswith("    "):
            blocks.append(Code(textwrap.dedent(paragraph)))
            continue
        sentences = re.split(r"(?<=\.) ", re.sub(r" ?::$", ":", _prose(paragraph)).lstrip(":"))
        kept = [s for s in sentences if not any(f'"{method}"' in s for method in model.methods)]
        if text := " ".join(kept):
            blocks.append(Text(text))
    return blocks


def _options(fit: Fit) -> list[Block]:
    meanings: dict[str, str] = {}
    for family in _lineage(type(fit.model)):
        for names, text in re.findall(r"^([\w, ]+)\n((?:    .*\n?)+)", _docstring(family), re.M):
            meanings = dict.fromkeys(names.split(", "), _prose(text)) | meanings
    values = {f.name: getattr(fit.model, f.name) for f in fields(fit.model) if f.name != "priors"}
    if "measure" in values:
        values["measure"] = fit._process.data.needs.measure_name
    rows = {name: (repr(value), meanings.get(name, "")) for name, value in values.items()}
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "meaning"])
    columns = {"value": Column("Value", None), "meaning": Column("Meaning", None)}
    return [table(frame.rename_axis("option"), columns, "The model's options.")] if rows else []


def _priors(fit: Fit) -> Block:
    model, rows = fit.model, {}
    slots, chosen = model._slots(), model.priors or {}
    for key, prior in model._priors(fit._process.fitted).items():
        _, lower, upper = slots[key]
        stretched = isinstance(prior, Beta) and (lower, upper) != (0, 1)
        if isinstance(chosen, str):
            source = chosen if key in model._presets[chosen] else "default"
        else:
            source = "set by the user" if key in chosen else "default"
        law = f"{prior!r}" + f", stretched over ({lower:g}, {upper:g})" * stretched
        rows[key] = (law, source)
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "source"])
    return table(
        frame.rename_axis("quantity"),
        {"prior": Column("Prior", None), "source": Column("Source", None)},
        "The priors. Defaults that depend on units are centred on the data.",
    )
