"""Replace a file in one step, so that a failed write leaves the old one whole."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bayesvol.errors import DataError

_PAUSES = (0.0, 0.1, 0.4)
"""Seconds before each try to replace a file. A virus scanner holds one for a moment."""


class LockedError(DataError, PermissionError):
    """The target cannot be replaced, and the new file has been kept beside it."""


def as_path(path: object, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise DataError(f"{name} must be a string or a Path; got {type(path).__name__}.")
    return Path(path).expanduser()


def probe(path: Path) -> None:
    """Refuse a path that `replacing` would refuse, before there is work to lose."""
    _new_draft(path).unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` once the block has ended well."""
    target = Path(os.path.realpath(path))  # so that a link keeps pointing at the file
    draft = _new_draft(path)
    try:
        with draft.open("wb") as file:
            with suppress(OSError):  # there may be no old file, or no modes on this file system
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _move(draft, target)
    except OSError as error:
        if error.errno:  # the error of a full disk names no file
            error.filename = error.filename or str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def _new_draft(path: Path) -> Path:
    """Not by `tempfile`, which on Windows retries without end in a folder it cannot write to."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not target.is_file():
        raise DataError(f"Cannot write {path}: it is a folder or a device, not a file.")
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        reason = error.strerror if os.path.isdir(target.parent) else "its folder does not exist"
        raise DataError(f"Cannot write {path}: {reason}.") from error
    return draft


def _move(draft: Path, target: Path) -> None:
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            os.replace(draft, target)
            return
        except OSError as error:
            reason = error.strerror or error
    kept = target.with_name(f"{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix[:10]}")
    try:
        draft.rename(kept)
    except OSError:
        outcome = "Close it there, or choose another name"
    else:
        outcome = f"The new file is kept as {kept}"
    raise LockedError(
        f"Cannot replace {target} ({reason}); it may be open in another program. {outcome}."
    )
