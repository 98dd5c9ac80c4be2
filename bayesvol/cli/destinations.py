"""The files that a command writes: checked before the work, and written after it."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bayesvol as bv
from bayesvol.cli.messages import tell
from bayesvol.errors import DataError


def check(*outputs: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse a path that cannot be written, or that would replace an input or another output."""
    taken = {_resolved(path): "an input" for path in inputs if path is not None}
    for path in filter(None, outputs):
        target = _resolved(path)
        if reason := _obstacle(path, target, taken):
            raise DataError(f"Cannot write {str(path)!r}: {reason}.")
        taken[target] = "another output"


def save(result: Any, path: Path | None) -> None:
    if path is not None:
        bv.save(result, path)
        tell(f"Saved {path}")


@contextmanager
def saving_draws_so_far(path: Path | None) -> Iterator[None]:
    """After Ctrl-C, save them beside ``path``, where a whole fit may already be."""
    try:
        yield
    except KeyboardInterrupt:
        if path is not None and (fit := bv.interrupted_fit()) is not None:
            save(fit, path.with_stem(f"{path.stem}-cut-short"))
        raise


def report(result: Any, path: Path | None, **options: Any) -> None:
    if path is not None:
        bv.report(result, path, **options)
        tell(f"Wrote {path}")


def labels(subject: str, *files: Path) -> dict[str, str]:
    """A report's title and units, for data from the readers, which give percent."""
    names = ", ".join("standard input" if str(file) == "-" else file.name for file in files)
    return {"title": f"{subject}: {names}", "units": "%"}


def _resolved(path: Path) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _obstacle(path: Path, target: Path, taken: dict[Path, str]) -> str | None:
    if str(path) == "-":
        return "give a file's name, as standard output is for the table"
    if target in taken:
        return f"it is also {taken[target]} of this command"
    try:
        if target.exists() and not target.is_file():
            return "it is a folder or a device, not a file"
        if not target.parent.is_dir():
            return "its folder does not exist"
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        return error.strerror
    return None
