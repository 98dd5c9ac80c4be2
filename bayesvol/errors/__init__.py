"""What bayesvol raises and warns, and the checks of simple options."""

import numbers
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from pathlib import Path
from types import FrameType
from typing import Any

from bayesvol.errors.wording import Mention, Message, marked, option, sentences

_PACKAGE = str(Path(__file__).parents[1])
_collected: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


class DataError(ValueError):
    """The data or an option cannot be used; the message names the cause.

    Parameters
    ----------
    *args
        The cause, as text.
    hint
        What to try, which follows the cause in the message. An option between backticks, as in
        ``"Pass `window=250`."``, is shown as a flag on the command line.

    Attributes
    ----------
    option : str or None
        The option at fault, or else the first that the hint suggests.
    hint : str
        What to try; empty if the message has no separate advice.
    """

    def __init__(self, *args: object, hint: str = "") -> None:
        self.hint = marked(hint)
        if hint:
            args = (sentences([*(x if isinstance(x, str) else str(x) for x in args), self.hint]),)
        super().__init__(*args)
        named = (part.option for part in message_of(self).parts if isinstance(part, Mention))
        self.option = next(filter(None, named), None)


class BayesvolWarning(UserWarning):
    """The base of every warning that bayesvol gives."""


class DataWarning(BayesvolWarning):
    """The data was usable, but something in it deserves a look."""


class ConvergenceWarning(BayesvolWarning):
    """A sampler or optimiser may not have found the answer, or a fit has gone stale."""


class ForecastWarning(BayesvolWarning):
    """A forecast, or a test of forecasts, should not be taken at face value."""


def message_of(problem: BaseException) -> Message:
    """The text of an error or a warning, with its mentions of code if it has any."""
    first = problem.args[0] if len(problem.args) == 1 else None
    return first if isinstance(first, Message) else Message(str(problem))


def listing(items: Iterable[object], most: int = 12, spell: Callable[[object], str] = repr) -> str:
    """The first few items, for a message."""
    shown = [spell(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" * (len(shown) > most))


def warn(message: str, category: type[BayesvolWarning] = DataWarning, *, hint: str = "") -> None:
    """Warn, pointing at the caller's own line rather than at one inside the package.

    ``hint`` is as for `DataError`.
    """
    text = sentences([message, marked(hint)])
    if (collected := _collected.get()) is not None:
        if text not in collected:
            collected.append(text)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def must(name: str, rule: str) -> DataError:
    """The error for an option, or for anything else with a name, that breaks a rule."""
    return DataError((option(name) if name.isidentifier() else marked(name)) + " must " + rule)


def several(given: Any) -> list[Any]:
    """An option that takes one value or many, as a list. A string is one value."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of ``choices``, and list them."""
    if any(isinstance(value, type(choice)) and value == choice for choice in choices):
        return
    close = get_close_matches(str(value).lower(), [c for c in choices if isinstance(c, str)], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise must(name, f"be one of {', '.join(map(repr, choices))}; got {value!r}.{hint}")


def check_count(name: str, value: object, *, least: int = 1, most: int | None = None) -> int:
    """Return ``value`` as an int, or refuse it unless it is a whole number in range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise must(name, f"be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise must(name, f"be at most {most:,}; got {int(value):,}.")
    return int(value)


def check_number(
    name: str, value: object, *, above: float = -float("inf"), below: float = float("inf")
) -> float:
    """Return ``value`` as a float, or refuse it unless it lies strictly between the bounds."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if above < number < below:
            return number
    bounds = [
        f" {word} {b:g}" for word, b in (("above", above), ("below", below)) if abs(b) < 1e300
    ]
    raise must(name, f"be a finite number{' and'.join(bounds)}; got {value!r}.")


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather what `warn` is given in this thread, for a result or a page that keeps it."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
