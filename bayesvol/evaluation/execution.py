"""Run batches here, in worker processes, or on the caller's executor or Dask cluster."""

import hashlib
import pickle
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future
from multiprocessing import current_process
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from bayesvol import _version
from bayesvol.errors import DataError, check_count
from bayesvol.errors.wording import marked
from bayesvol.evaluation.windows import Batch, Rows
from bayesvol.inference.chains import available_cores
from bayesvol.runtime.workers import processes

Finish = Callable[[str, Rows], None]
"""Takes the key and the rows of a batch, in the calling thread, as soon as it is done."""
Report = Callable[[int], None]
"""Takes how many windows are done of a batch that is still running; called often."""

_POINT_FITS_PER_SAMPLE = 20
_WORTH_WORKERS = 40
"""Starting processes takes about as long as sampling this many windows."""


def _digest_of_source() -> str:
    paths = sorted(Path(_version.__file__).parent.rglob("[!.]*.py"), key=Path.as_posix)
    text = b"".join(path.read_bytes() for path in paths).replace(b"\r", b"")
    return hashlib.sha256(text).hexdigest()[:8]


_SOURCE = _digest_of_source()
"""Two installs from a clone may differ under one version number."""


def _release() -> str:
    return f"{_version.__version__} (source {_SOURCE})"


def _run_as(release: str, batch: bytes) -> Rows:
    """What a worker does. The batch comes as bytes, which only the same release may unpickle."""
    if release != _release():
        raise DataError(
            f"A worker has bayesvol {_release()}, and this process has {release}. Install the "
            "same version for both, and restart them."
        )
    return pickle.loads(batch).run()


def check_workers(cores: int | None, executor: Any) -> None:
    if cores is not None:
        check_count("cores", cores)
    if executor is None:
        return
    if cores is not None:
        raise DataError(
            marked("`An executor` has its own workers, so `cores=` would have no effect.")
        )
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise DataError(
            "executor must be a concurrent.futures executor or a dask.distributed Client; "
            f"got {executor!r}."
        )


def run_batches(
    batches: Mapping[str, Batch], cores: int | None, executor: Any, finish: Finish, report: Report
) -> None:
    """Run every batch once. The rows are the same wherever that happens."""
    # The slowest go first, so that the workers finish together.
    waiting = dict(sorted(batches.items(), key=lambda item: not item[1].entry.sampled))
    if hasattr(executor, "get_executor"):
        # Dask would otherwise hash every batch, and share results between calls.
        executor = executor.get_executor(pure=False)
    if executor is not None:
        _on_executor(waiting, executor, finish, report, cancel=True)
    elif (workers := min(cores or _default_workers(waiting), len(waiting))) > 1:
        pool = processes(workers)
        try:
            # loky fails to shut down if it finds a cancelled future.
            _on_executor(waiting, pool, finish, report, cancel=False)
        finally:
            pool.shutdown(kill_workers=bool(waiting))  # to kill, loky needs psutil
    else:
        for key, batch in waiting.items():
            finish(key, batch.run(report))


def _default_workers(batches: Mapping[str, Batch]) -> int:
    work = sum(
        len(batch.ends) / (1 if batch.entry.sampled else _POINT_FITS_PER_SAMPLE)
        for batch in batches.values()
    )
    may_have_children = not current_process().daemon
    return available_cores() if work >= _WORTH_WORKERS and may_have_children else 1


def _on_executor(
    waiting: dict[str, Batch], executor: Any, finish: Finish, report: Report, *, cancel: bool
) -> None:
    """Batches leave ``waiting`` as they finish."""
    keys: dict[Future, str] = {}
    # Unlike `as_completed`, a callback also hears of work that a shutdown cancels.
    done: SimpleQueue[Future] = SimpleQueue()
    try:
        for key, batch in waiting.items():
            future = executor.submit(_run_as, _release(), cloudpickle.dumps(batch))
            keys[future] = key
            future.add_done_callback(done.put)
        while waiting:
            report(0)  # not in the handler, where a Ctrl-C would be shown as caused by Empty
            try:
                future = done.get(timeout=0.2)
            except Empty:
                continue
            finish(keys[future], future.result())
            del waiting[keys[future]]
    except (BrokenExecutor, CancelledError) as error:
        raise DataError(
            "The workers stopped: one was killed, perhaps for want of memory, or their executor "
            "was shut down.",
            hint="With `checkpoint=`, the same call goes on from the finished batches.",
        ) from error
    finally:
        for future in keys if cancel else ():
            future.cancel()
