"""Messages that know which of their words are code, so that each surface can word them."""

import ast
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

UNSET: Any = ...
"""The value of an option that is only named."""


class Mention(NamedTuple):
    """A piece of code in a message: an option, perhaps with a value, or any other Python."""

    python: str
    option: str | None = None
    value: Any = UNSET


class Message(str):
    """Text made of plain parts, which no surface changes, and of mentions.

    As a string it is the wording for Python. ``+`` keeps the parts, and an f-string loses them.
    """

    parts: tuple[str | Mention, ...]

    def __new__(cls, *pieces: str | Mention) -> Self:
        parts = [part for x in pieces for part in (x.parts if isinstance(x, Message) else [x])]
        self = super().__new__(cls, "".join(x if isinstance(x, str) else x.python for x in parts))
        self.parts = tuple(parts)
        return self

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def worded(self, word: Callable[[Mention], str]) -> str:
        """The text with each mention as ``word`` spells it."""
        return "".join(part if isinstance(part, str) else word(part) for part in self.parts)


def option(name: str, value: object = UNSET) -> Message:
    """Mention an option: ``window`` alone, or ``window=250``."""
    return Message(Mention(name if value is UNSET else f"{name}={value!r}", name, value))


def marked(text: str) -> Message:
    """Read text whose code is between backticks: "Pass `dayfirst=True`, or name it with `date=`."

    It is for the package's own words. Add a user's text with ``+``, so that it stays as it is.
    """
    if isinstance(text, Message):
        return text
    return Message(*(_mention(x) if i % 2 else x for i, x in enumerate(text.split("`"))))


def sentences(texts: Iterable[str]) -> Message:
    """Join texts with spaces, keeping their mentions."""
    return Message(*[piece for text in texts if text for piece in (" ", text)][1:])


def _mention(code: str) -> Mention:
    name, equals, value = code.partition("=")
    if not (equals and name.isidentifier()):
        return Mention(code)
    try:
        return Mention(code, name, ast.literal_eval(value))
    except (ValueError, SyntaxError):
        return Mention(code, name)


def listed(names: Iterable[object]) -> str:
    """As in "a, b and c"."""
    *first, last = map(str, names)
    return f"{', '.join(first)} and {last}" if first else last
