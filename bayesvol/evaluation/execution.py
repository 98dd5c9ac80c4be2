"""Run batches here, in worker processes, or on the caller's executor or Dask cluster."""

import hashlib
import pickle
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager
from multiprocessing import current_process
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from bayesvol import _version
from bayesvol.errors import DataError, check_count
from bayesvol.evaluation.windows import Batch, Rows
from bayesvol.inference.chains import available_cores
from bayesvol.wording import marked
from bayesvol.workers import processes

Finish = Callable[[str, Rows], None]
"""Takes the key and the rows of a batch, in the calling thread, as soon as it is done."""
Report = Callable[[int], None]
"""Takes how many windows are done of a batch that is still running; called often."""

_POINT_FITS_PER_SAMPLE = 20
_WORTH_WORKERS = 40
"""Starting processes takes about as long as sampling this many windows."""
_POOL_ATTEMPTS = 3


class WorkersError(DataError, BrokenExecutor, CancelledError):
    """The workers are gone, or unfit. It is also what executors themselves raise for that."""


def _digest_of_source() -> str:
    paths = sorted(Path(_version.__file__).parent.rglob("[!.]*.py"), key=Path.as_posix)
    text = b"".join(path.read_bytes() for path in paths).replace(b"\r", b"")
    return hashlib.sha256(text).hexdigest()[:8]


_SOURCE = _digest_of_source()
"""Two installs from a clone may differ under one version number."""


def _release() -> str:
    return f"{_version.__version__} (source {_SOURCE})"


def _run_as(release: str, batch: Batch) -> Rows:
    """What a worker does. Each batch asks, since workers may join a cluster at any time."""
    if release != _release():
        raise WorkersError(
            f"A worker has bayesvol {_release()}, and this process has {release}. Install the "
            "same version for both, and restart them."
        )
    return batch.run()


class _Call:
    """A batch that runs as it is unpickled."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_as, (_release(), self._batch)


def _submit(executor: Any, batch: Batch) -> Future:
    if type(executor).__module__.startswith(("concurrent.", "loky.")):
        return executor.submit(_run_as, _release(), batch)
    import cloudpickle

    # A Dask worker dies of a task that it cannot unpickle, and the client then waits for ever.
    # As bytes, a batch from another version fails within its task.
    return executor.submit(pickle.loads, cloudpickle.dumps(_Call(batch)))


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
        _in_processes(waiting, workers, finish, report)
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
    """Batches leave ``waiting`` as they finish, so that it holds the rest after an error."""
    keys: dict[Future, str] = {}
    done: SimpleQueue[Future] = SimpleQueue()
    try:
        for key, batch in waiting.items():
            with _explained():
                future = _submit(executor, batch)
            keys[future] = key
            future.add_done_callback(done.put)
        while keys:
            report(0)  # not in the handler, where a Ctrl-C would be shown as caused by Empty
            try:
                future = done.get(timeout=0.2)
            except Empty:
                continue
            key = keys.pop(future)
            with _explained():
                rows = future.result()
            finish(key, rows)
            del waiting[key]
    except WorkersError:
        for future, key in keys.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                finish(key, future.result())
                del waiting[key]
        raise
    finally:
        if cancel:
            for future in keys:
                future.cancel()


@contextmanager
def _explained() -> Iterator[None]:
    """A batch keeps its own errors as results, so those that arrive here are the executor's."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join([f"{type(error).__name__}:", *str(error).split()]).rstrip(":.")[:200]
        if isinstance(error, AttributeError | ImportError) and "bayesvol" in str(error):
            text = f"A worker lacks this version of bayesvol, {_release()}: install it there"
        elif isinstance(error, CancelledError):
            text = "The executor cancelled the work: it was shut down, or its scheduler went away"
        else:
            text = "The executor could not go on"
        raise WorkersError(f"{text} ({cause}).") from error


def _in_processes(waiting: dict[str, Batch], workers: int, finish: Finish, report: Report) -> None:
    for attempt in range(1, _POOL_ATTEMPTS + 1):
        pool = processes(workers)
        try:
            # loky fails to shut down if it finds a cancelled future.
            return _on_executor(waiting, pool, finish, report, cancel=False)
        except WorkersError as error:
            killed = isinstance(error.__cause__, BrokenExecutor)  # perhaps for want of memory
            if attempt == _POOL_ATTEMPTS or not killed:
                raise
        finally:
            pool.shutdown(kill_workers=bool(waiting))  # to kill, loky needs psutil
