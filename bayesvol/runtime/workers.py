"""Worker processes, which end with their parent."""

import os
import signal
import threading
import time
from typing import Any

_WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Or loky takes a compiler's memory for a leak, and replaces the worker that has just compiled.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9",
}


def processes(count: int) -> Any:
    """An executor. loky's workers neither fork nor import a script, so it needs no main guard."""
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        count, initializer=_follow_parent, initargs=(os.getpid(),), env=_WORKER_ENVIRONMENT
    )


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()
