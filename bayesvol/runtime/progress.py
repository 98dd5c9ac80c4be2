"""One progress bar, for a terminal or a notebook."""

import sys
from typing import Self

from tqdm import tqdm

from bayesvol.errors import check_choice

_PATIENCE = 0.4
"""Seconds before a bar appears unasked, so that quick work shows none."""


class ProgressBar:
    """A context that shows ``update`` calls, as text, which needs no widgets in a notebook.

    ``show=None`` means in a notebook or a terminal, but not in a log file. Only a log keeps the
    bar at the end.
    """

    def __init__(self, title: str, total: int, show: bool | None) -> None:
        check_choice("progress", show, (None, True, False))
        ipython = sys.modules.get("IPython")
        notebook = hasattr(ipython and ipython.get_ipython(), "kernel")
        watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
        self._title, self._bar = title, None
        if watched if show is None else show:
            self._bar = tqdm(
                desc=title,
                total=max(total, 1),
                file=sys.stdout if notebook else sys.stderr,  # a notebook paints stderr red
                bar_format="{desc} {bar:30} {percentage:3.0f}% {elapsed}",
                leave=not watched,
                delay=_PATIENCE if show is None else 0,
                mininterval=0.1 if watched else 10,
                miniters=0,
            )

    def __enter__(self) -> Self:
        return self

    def update(self, done: int, status: str = "") -> None:
        if self._bar is not None:
            self._bar.desc = f"{self._title} ({status})" if status else self._title
            self._bar.update(done - self._bar.n)

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
