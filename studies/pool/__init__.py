"""Workers that run tasks, and skip those that an earlier run finished."""

import json
import math
import os
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from scfde.model.errors import InputError, ScfdeWarning, ToolError, warn
from scfde.studies.pool.checkpoints import Checkpoints, fingerprint
from scfde.studies.pool.executors import Cluster, InProcess, Processes

T = TypeVar("T")
Task = Callable[..., Any]
Progress = Callable[[float, float], None]
MAX_WORKERS = 1024
BATCH_TASKS = 64
BATCH_SECONDS = 0.5
LOOK_AHEAD = 64 * BATCH_TASKS
DIED = "a worker process died, perhaps out of memory; run again with fewer --workers to resume"


@dataclass(slots=True)
class _Entry:
    arguments: Sequence[Any]
    key: str
    result: str | None


class Pool:
    """Workers and checkpoints, as a context manager.

    `workers` local processes run the tasks (by default one per core; 1 means this process), or the
    Dask cluster at `scheduler` does. With `checkpoints`, a folder, results outlive the pool.
    `reused` counts the results that were found there instead of being computed.
    """

    def __init__(
        self,
        workers: int | None = None,
        scheduler: str | None = None,
        checkpoints: Path | str | None = None,
    ) -> None:
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {workers}")
        if workers and scheduler:
            raise InputError("give either --workers or --scheduler; a cluster has its own workers")
        self.workers = workers or cores()
        self.reused = 0
        self._executor: InProcess | None = Cluster(scheduler) if scheduler else None
        self._store = Checkpoints(Path(checkpoints) if checkpoints else None)
        self._warned: set[str] = set()

    def map(
        self, function: Callable[[T], Any], tasks: Iterable[T], progress: Progress | None = None
    ) -> list[Any]:
        """`function(task)` for each task, in order, as it comes back from JSON.

        `function` is defined at the top level of a module, and depends on the task alone.
        `progress(done, total)` counts tasks.
        """
        return self.starmap(function, ([task] for task in tasks), progress)

    def starmap(
        self, function: Task, calls: Iterable[Sequence[Any]], progress: Progress | None = None
    ) -> list[Any]:
        """Like `map`, for a function of several arguments."""
        listed, results = list(calls), []
        for result in self.stream(function, listed):
            results.append(result)
            if progress:
                progress(len(results), len(listed))
        return results

    def stream(
        self, function: Task, calls: Iterable[Sequence[Any]], *, serial: bool = False
    ) -> Iterator[Any]:
        """Like `starmap`, but lazy at both ends. `serial` keeps the work in this process."""
        name = f"{function.__module__}.{function.__qualname__}"
        entries = (self._entry(name, arguments) for arguments in calls)
        window: deque[_Entry] = deque()
        waiting: deque[_Entry] = deque()
        running: dict[Any, list[_Entry]] = {}
        while True:
            for entry in islice(entries, LOOK_AHEAD - len(window)):
                window.append(entry)
                if entry.result is None:
                    waiting.append(entry)
            if not window:
                return
            if window[0].result is None:
                try:
                    self._work(function, serial, waiting, running)
                except BrokenExecutor:
                    raise ToolError(DIED) from None
            while window and (result := window[0].result) is not None:
                window.popleft()
                yield json.loads(result)

    def warn(self, message: str) -> None:
        """Pass on a warning, once however many tasks raise it."""
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def close(self) -> None:
        """Write the last checkpoints and stop the workers."""
        try:
            self._store.close()
        finally:
            if self._executor:
                self._executor.close()
                self._executor = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _entry(self, name: str, arguments: Sequence[Any]) -> _Entry:
        key = fingerprint(name, arguments)
        result = self._store.get(key)
        self.reused += result is not None
        return _Entry(arguments, key, result)

    def _work(
        self, function: Task, serial: bool, waiting: deque[_Entry], running: dict[Any, list[_Entry]]
    ) -> None:
        """Top up the workers, then store whatever comes back first."""
        if not serial and not self._executor and self.workers > 1:
            self._executor = Processes(self.workers)
        executor = InProcess() if serial or not self._executor else self._executor
        slots = executor.slots()
        while waiting and len(running) < slots:
            # Batches shrink towards the end, so that the workers finish together.
            size = min(BATCH_TASKS, math.ceil(len(waiting) / slots))
            batch = [waiting.popleft() for _ in range(size)]
            running[executor.submit(_run_batch, function, [e.arguments for e in batch])] = batch
        done = []
        for future, (results, messages) in executor.finished(running).items():
            batch = running.pop(future)
            for entry, result in zip(batch, results, strict=False):
                entry.result = result
                done.append((entry.key, result))
            waiting.extendleft(reversed(batch[len(results) :]))
            for message in messages:
                self.warn(message)
        self._store.put(done)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@lru_cache(maxsize=1)
def _libraries(_modules: int) -> Any:
    """The BLAS libraries in this process. The search is slow, so only an import repeats it."""
    return ThreadpoolController()


def _run_batch(function: Task, calls: Sequence[Sequence[Any]]) -> tuple[list[str], list[str]]:
    """The results, as JSON, of as many tasks as start within `BATCH_SECONDS`, and any warnings."""
    deadline = time.monotonic() + BATCH_SECONDS
    results = []
    # With one BLAS thread, workers do not compete, and sums do not depend on their number.
    with (
        _libraries(len(sys.modules)).limit(limits=1),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", ScfdeWarning)
        for arguments in calls:
            results.append(json.dumps(function(*arguments), default=lambda array: array.tolist()))
            if time.monotonic() > deadline:
                break
    return results, list(dict.fromkeys(str(warning.message) for warning in caught))
