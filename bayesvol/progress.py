"""One progress bar, for a terminal or a notebook."""

import sys
import time
from html import escape
from types import TracebackType
from typing import Any, Self

from bayesvol.errors import check_choice

_PATIENCE = 0.4
"""Seconds before a bar appears unasked, so that quick work shows none."""


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class ProgressBar:
    """A context that shows ``update`` calls, and clears itself at the end.

    ``show=None`` means in a notebook or a terminal, but not in a log file.
    Call it from the thread that made it.
    """

    def __init__(self, title: str, total: int, show: bool | None) -> None:
        check_choice("progress", show, (None, True, False))
        self._title, self._total, self._notebook = title, max(total, 1), _in_notebook()
        watched = self._notebook or (sys.stderr is not None and sys.stderr.isatty())
        self._visible = watched if show is None else show
        self._started = time.monotonic()
        self._next_draw = self._started + (_PATIENCE if show is None else 0.0)
        self._display: Any = None

    def __enter__(self) -> Self:
        return self

    def update(self, done: int, status: str = "") -> None:
        now = time.monotonic()
        if not self._visible or (
            now < self._next_draw and (done < self._total or not self._display)
        ):
            return
        self._next_draw = now + 0.1
        text = f"{self._title} ({status})" if status else self._title
        if self._notebook:
            self._draw_html(text, done, now - self._started)
        else:
            self._draw_text(text, done)

    def _draw_html(self, text: str, done: int, seconds: float) -> None:
        from IPython.display import display

        html = (
            f'{escape(text)} <progress max="{self._total}" value="{done}"></progress> '
            f"{done / self._total:.0%}, {seconds:.0f} s"
        )
        if self._display is None:
            self._display = display({"text/html": html}, raw=True, display_id=True)
        else:
            self._display.update({"text/html": html}, raw=True)

    def _draw_text(self, text: str, done: int) -> None:
        from rich import progress
        from rich.console import Console

        if self._display is None:
            console = Console(stderr=True)
            self._display = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=console,
                transient=console.is_terminal,
                redirect_stdout=False,
            )
            self._display.add_task(text, total=self._total)
            self._display.start()
        self._display.update(self._display.task_ids[0], description=text, completed=done)

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._display is None:
            return
        if self._notebook:
            self._display.update({"text/html": ""}, raw=True)
        else:
            self._display.stop()
