"""Lines on standard error, and the library's messages in the command line's own words."""

import re
import shlex
import sys
from collections.abc import Collection
from typing import Any

from bayesvol.errors import message_of
from bayesvol.wording import UNSET, Mention, Message

_COMMANDS = {
    "read_intraday": "'bayesvol measures'",
    "read_daily": "'bayesvol fit'",
    "bayesvol.read_daily": "--price",
}
_PHRASES = {
    " bayesvol.read_daily makes returns from prices.": " Name it with price= or returns=.",
    "Refit with fit.model.fit(fit.data).": "Refit with 'bayesvol fit'.",
    "See .problems for each.": "See --table problems for each.",
    "See .problems, and .select(models=...) to leave some out.": "See --table problems.",
    "needs SV(leverage=False)": "needs --no-leverage",
    "A key of priors for this model": "The key of a --prior",
    "A preset of priors": "--priors",
    "An executor has": "A Dask scheduler has",
}
_QUOTED = r"""'[^']*'|"[^"]*\""""
_MENTION = re.compile(
    rf"""
    (?<!\w)(?:{_QUOTED})                      # the user's own text, which is left alone
    | \b[A-Z]\w*\((?:[^()]|\([^()]*\))*\)     # as is a model, such as SV(errors='t')
    | (?<![\w/.=-])(?P<name>[a-z][a-z_]*)
      (?: =(?P<value>{_QUOTED}|[\w-]+(?:\.\d+)?)? | (?=\ must\ |\ towards\ |\ is\ the\ tail) )
    """,
    re.VERBOSE,
)


def tell(message: str) -> None:
    """Write one plain line on standard error."""
    print(printable(re.sub(r"\s*\n\s*", " ", message.strip())), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Spell out control characters, which in a file's text could otherwise drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


class Wording:
    """Turns a Python option in a message, such as ``dayfirst=True``, into one of ``flags``."""

    def __init__(self, flags: Collection[str]) -> None:
        self._flags = flags
        self._shown: set[str] = set()

    def reword(self, message: str) -> str:
        if isinstance(message, Message) and any(isinstance(x, Mention) for x in message.parts):
            return message.worded(self._word)
        for python, ours in _PHRASES.items():
            message = message.replace(python, ours)
        return _MENTION.sub(self._as_flag, message)

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Stands in for `warnings.showwarning`, and says each thing once."""
        if (
            text := message if isinstance(message, str) else message_of(message)
        ) not in self._shown:
            self._shown.add(text)
            tell(f"warning: {self.reword(text)}")

    def _word(self, mention: Mention) -> str:
        python, name, value = mention
        if name is None:
            return _COMMANDS.get(python, python)
        flag = "--" + name.replace("_", "-")
        if flag not in self._flags:
            return f"--set {python}" if "--set" in self._flags and "=" in python else python
        if value is UNSET or value is True:
            return flag
        return f"--no-{flag[2:]}" if value is False else f"{flag} {shlex.quote(str(value))}"

    def _as_flag(self, match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if name is None:
            return match[0]
        flag = "--" + name.replace("_", "-")
        if flag not in self._flags:
            settable = "--set" in self._flags and "=" in match[0]
            return f"--set {match[0]}" if settable else match[0]
        if value in (None, "True"):
            return flag
        if value == "False":
            return f"--no-{flag[2:]}"
        text = value[1:-1] if re.fullmatch(_QUOTED, value) else value
        return f"{flag} {shlex.quote(text)}"
