"""What bayesvol raises and warns, and the checks of simple options."""

import numbers
import sys
import warnings
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """The data or an option cannot be used; the message names the cause."""


class BayesvolWarning(UserWarning):
    """The base of every warning that bayesvol gives."""


class DataWarning(BayesvolWarning):
    """The data was usable, but something in it deserves a look."""


class ConvergenceWarning(BayesvolWarning):
    """A sampler or optimiser may not have found the answer, or a fit has gone stale."""


class ForecastWarning(BayesvolWarning):
    """A forecast, or a test of forecasts, should not be taken at face value."""


def warn(message: str, category: type[BayesvolWarning] = DataWarning) -> None:
    """Warn, pointing at the caller's own line rather than at one inside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of ``choices``, and list them."""
    if any(isinstance(value, type(choice)) and value == choice for choice in choices):
        return
    close = get_close_matches(str(value).lower(), [c for c in choices if isinstance(c, str)], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.{hint}")


def check_count(name: str, value: object, *, least: int = 1, most: int | None = None) -> int:
    """Return ``value`` as an int, or refuse it unless it is a whole number in range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise DataError(f"{name} must be at most {most:,}; got {int(value):,}.")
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
    raise DataError(f"{name} must be a finite number{' and'.join(bounds)}; got {value!r}.")
