"""A folder that keeps each finished batch, so that an interrupted backtest can go on."""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from bayesvol.data.daily import Daily
from bayesvol.errors import DataError, must
from bayesvol.evaluation.windows import Rows
from bayesvol.storage.atomic import as_path, replacing

_MANIFEST = "bayesvol-checkpoint.json"


class Checkpoint:
    """The manifest says which backtest the folder belongs to; each batch is one NumPy archive."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = as_path(folder, "checkpoint")
        self._manifest = self._read_manifest()

    @property
    def seed(self) -> int | None:
        """The seed of the backtest that was started here, if there was one."""
        return None if self._manifest is None else self._manifest.get("seed")

    def claim(self, description: Mapping[str, Any]) -> None:
        """Start the folder for this backtest, or refuse it if it belongs to another."""
        text = json.dumps(description, indent=1)
        wanted = json.loads(text)
        if self._manifest is None:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise DataError(f"Cannot make the checkpoint {self._folder}: {error}") from error
            with replacing(self._folder / _MANIFEST) as file:
                file.write(text.encode())
        elif other := [
            x for x in wanted | self._manifest if wanted.get(x) != self._manifest.get(x)
        ]:
            raise DataError(
                f"The checkpoint {self._folder} was made with other {' and '.join(other)}.",
                hint="Repeat that call, or give `checkpoint=` a new folder.",
            )
        # Even if the manifest is deleted, no other backtest will take these batches for its own.
        self._prefix = hashlib.sha256(text.encode()).hexdigest()[:12]

    def read(self, key: str) -> Rows | None:
        """None if the batch has yet to be run, or its file is damaged."""
        try:
            with self._path(key).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                rows = dict(archive)
            return rows | {"problem": rows["problem"].astype(object)}
        except (OSError, ValueError, EOFError, KeyError, BadZipFile):
            return None

    def write(self, key: str, rows: Rows) -> None:
        arrays: dict[str, Any] = rows | {"problem": rows["problem"].astype(str)}
        with replacing(self._path(key)) as file:
            np.savez(file, **arrays)

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._prefix}-{key}.npz"

    def _read_manifest(self) -> dict[str, Any] | None:
        if self._folder.is_file():
            raise must("checkpoint", f"be a folder, and {self._folder} is a file.")
        try:
            return dict(json.loads((self._folder / _MANIFEST).read_bytes()))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError) as error:
            raise DataError(
                f"The checkpoint {self._folder} cannot be read ({error}). Delete its {_MANIFEST} "
                "and repeat the call, which keeps the finished work."
            ) from error


def rescue(finished: Mapping[str, Rows], description: Mapping[str, Any]) -> str:
    """Put finished batches in a new checkpoint, and give its folder."""
    folder = tempfile.mkdtemp(prefix="bayesvol-checkpoint-")
    store = Checkpoint(folder)
    store.claim(description)
    for key, rows in finished.items():
        store.write(key, rows)
    return folder


def fingerprint(tables: Iterable[Daily]) -> str:
    """A digest of the days and of every number that a backtest reads."""
    digest = hashlib.sha256()
    for table in tables:
        digest.update(repr([*table.columns, *table.index.astype(str)]).encode())
        for values in table.columns.values():
            digest.update(np.where(np.isnan(values), -1.0, values).astype("<f8").tobytes())
    return digest.hexdigest()
