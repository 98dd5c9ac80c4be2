"""Run chains side by side, with a progress bar and a working Ctrl-C, for any sampler."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array
from bayesvol.errors import check_count
from bayesvol.inference.progress import ProgressBar
from bayesvol.limits import MOST_CHAINS, MOST_DRAWS, MOST_PATH_VALUES, check_size
from bayesvol.results.outcome import Chains
from bayesvol.results.seeds import stream

_PATH_VALUES = 5_000_000
"""By default, at most this many latent values (40 MB) and 1,000 paths are kept."""


class Run(NamedTuple):
    """What every estimation method is told, beside its own options."""

    title: str
    seed: int
    progress: bool | None


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Plan:
    """How much to sample. ``paths`` is about how many latent paths to keep, over all chains."""

    days: int
    draws: int
    tune: int
    chains: int
    cores: int | None
    paths: int | None = None

    def __post_init__(self) -> None:
        check_count("draws", self.draws)
        check_count("tune", self.tune, least=0, most=MOST_DRAWS)
        check_count("chains", self.chains, most=MOST_CHAINS)
        check_size("draws × chains", self.draws * self.chains, MOST_DRAWS, bytes_each=250)
        if self.cores is not None:
            check_count("cores", self.cores)
        if self.paths is not None:
            kept = min(check_count("paths", self.paths), self.draws * self.chains)
            check_size("paths × days", kept * self.days, MOST_PATH_VALUES, bytes_each=16)

    @property
    def path_step(self) -> int:
        paths = self.paths or min(1_000, _PATH_VALUES // self.days)
        return -(-self.draws // max(1, paths // self.chains))

    @property
    def paths_per_chain(self) -> int:
        return -(-self.draws // self.path_step)


@dataclass
class Trace:
    """One chain's share of a `Chains`; the arrays have no chain axis."""

    params: dict[str, Array]
    state: dict[str, Array] = field(default_factory=dict)
    paths: dict[str, Array] = field(default_factory=dict)
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    tuning: dict[str, Array] = field(default_factory=dict)


class Cancelled(Exception):
    """Raised inside a chain to end it, after Ctrl-C or a failure in another chain."""


class Chain:
    """What a running chain gets: its number, its random stream, and a way to report."""

    def __init__(self, number: int, rng: np.random.Generator, stop: threading.Event) -> None:
        self.number, self.rng, self.done, self._stop = number, rng, 0, stop

    def check(self) -> None:
        """End the chain if the run was cancelled. Call it several times a second."""
        if self._stop.is_set():
            raise Cancelled

    def batches(self, sweeps: int, days: int) -> Iterator[tuple[int, int]]:
        """Cut ``sweeps`` into (start, stop) ranges of some tens of milliseconds, and count them."""
        size = max(1, 400_000 // days)
        for start in range(0, sweeps, size):
            self.check()
            stop = min(start + size, sweeps)
            yield start, stop
            self.done += stop - start


def run_chains(
    sample: Callable[[Chain], Trace], plan: Plan, run: Run, prepare: Callable[[], object]
) -> Chains:
    """Call ``prepare`` once, to compile, and then ``sample`` once per chain, in threads.

    A chain's random stream depends on the seed and its number alone, so ``cores`` changes no draw.
    """
    stop = threading.Event()
    chains = [Chain(i, stream(run.seed, "chain", i), stop) for i in range(plan.chains)]
    waiting = iter(chains)
    traces: dict[int, Trace] = {}
    seconds: list[float] = []

    def work() -> None:
        for chain in waiting:
            started = time.perf_counter()
            traces[chain.number] = sample(chain)
            seconds.append(time.perf_counter() - started)

    workers = min(plan.chains, plan.cores or available_cores())
    with ProgressBar(run.title, plan.chains * (plan.tune + plan.draws), run.progress) as bar:
        _in_threads(prepare, 1, stop, lambda: bar.update(0, "compiling"))
        _in_threads(work, workers, stop, lambda: bar.update(sum(chain.done for chain in chains)))

    def stacked(part: str) -> dict[str, np.ndarray]:
        parts: list[Mapping[str, np.ndarray]] = [getattr(traces[c.number], part) for c in chains]
        return {name: np.stack([arrays[name] for arrays in parts]) for name in parts[0]}

    return Chains(
        params=stacked("params"),
        state=stacked("state"),
        paths=stacked("paths"),
        stats=stacked("stats"),
        tuning=stacked("tuning"),
        path_step=plan.path_step,
        tune=plan.tune,
        seconds=sum(seconds),
    )


def _in_threads(
    work: Callable[[], object], count: int, stop: threading.Event, tick: Callable[[], None]
) -> None:
    """Keep the calling thread free for Ctrl-C. A compiler cannot be stopped, hence daemons."""
    errors: list[BaseException] = []

    def guarded(finished: threading.Event) -> None:
        try:
            work()
        except Cancelled:
            pass
        except BaseException as error:
            errors.append(error)
            stop.set()
        finally:
            finished.set()

    events = [threading.Event() for _ in range(count)]
    try:
        for finished in events:
            threading.Thread(target=guarded, args=(finished,), daemon=True).start()
        for finished in events:
            while not finished.wait(0.1):
                tick()
        tick()
    except BaseException:
        stop.set()
        deadline = time.monotonic() + 0.8
        for finished in events:
            finished.wait(max(0.0, deadline - time.monotonic()))
        raise
    if errors:
        raise errors[0]
