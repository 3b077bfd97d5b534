"""Where batches of tasks run: in this process, in local processes, or on a Dask cluster."""

import concurrent.futures
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle

from scfde.model.digest import source_digest
from scfde.model.errors import ToolError
from scfde.version import __version__

CONNECT_SECONDS = 10
POLL_SECONDS = 1.0
# Forked workers start in milliseconds, with the kernels loaded. Only Linux forks safely.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
# A worker holds this between jobs. If it stopped in the middle of sending a result, the parent
# would wait for the rest for ever.
_BETWEEN_JOBS = threading.Lock()


class InProcess:
    """Runs each job at once. The base of the others, which hand out futures of their own kind."""

    def slots(self) -> int:
        """How many jobs to keep in flight."""
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        future.set_result(function(*arguments))
        return future

    def finished(self, futures: Collection[Any]) -> dict[Any, Any]:
        """The results of those `futures` that are done, after a short wait for the first."""
        done, _ = concurrent.futures.wait(futures, POLL_SECONDS, "FIRST_COMPLETED")
        return {future: future.result() for future in done}

    def close(self) -> None:
        """Stop at once, dropping any unfinished job."""


class Processes(InProcess):
    """Local worker processes, which end with this one however it ends."""

    def __init__(self, workers: int) -> None:
        context = multiprocessing.get_context(START_METHOD)
        self._workers = workers
        self._listener, self._stop = context.Pipe(duplex=False)
        self._executor = concurrent.futures.ProcessPoolExecutor(
            workers, context, initializer=_serve, initargs=(self._listener,)
        )

    def slots(self) -> int:
        return 2 * self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._executor.submit(_stoppable, function, *arguments)

    def close(self) -> None:
        self._stop.send_bytes(b"")
        self._executor.shutdown(cancel_futures=True)
        self._stop.close()
        self._listener.close()


class Cluster(InProcess):
    """An existing Dask cluster. Its scheduler gives a lost worker's jobs to the others.

    Workers come and go, so every job first checks that its worker has the source of this process.
    """

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ToolError("--scheduler needs Dask: pip install 'scfde[dask]'") from None
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._dask: Any = distributed
        self._address = address
        self._threads = 1
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise ToolError(
                f"no Dask scheduler answers at {address}; check the address (tcp://HOST:8786)"
            ) from None
        try:
            self._checked(self._client.run(_job(lambda: None)).values())
        except ToolError:
            self.close()
            raise

    def slots(self) -> int:
        try:
            threads: int = sum(self._client.nthreads().values())
        except Exception as error:  # Dask has no one error for a scheduler that is gone
            raise self._lost() from error
        if self._threads and not threads:
            logging.getLogger(__name__).info("Waiting for a worker to join %s", self._address)
        self._threads = threads
        return 2 * max(1, threads)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(_job(function, *arguments), pure=False)

    def finished(self, futures: Collection[Any]) -> dict[Any, Any]:
        # Dask's own `wait` needs the default client, which is the user's to choose.
        deadline = time.monotonic() + POLL_SECONDS
        while not any(future.done() for future in futures) and time.monotonic() < deadline:
            time.sleep(0.005)
        try:
            done = [future for future in futures if future.done()]
            return dict(zip(done, self._checked(f.result() for f in done), strict=True))
        except (concurrent.futures.CancelledError, self._dask.KilledWorker) as error:
            raise self._lost() from error

    def close(self) -> None:
        self._client.close()

    def _lost(self) -> ToolError:
        return ToolError(f"the Dask cluster at {self._address} broke down; run again to resume")

    def _checked(self, answers: Iterable[tuple[str | None, Any]]) -> list[Any]:
        results = []
        for stranger, result in answers:
            if stranger:
                raise ToolError(
                    f"the Dask worker {stranger} does not run this very scfde {__version__}; "
                    "install the same source there, and restart the worker"
                )
            results.append(result)
        return results


def _job(function: Callable[..., Any], *arguments: Any) -> Callable[[], tuple[str | None, Any]]:
    """A call that gives (None, the result), or (its worker's name, None) where scfde differs.

    It travels by value and unpacks the work only after the check, so any worker can answer.
    """
    expected, work = source_digest(), cloudpickle.dumps((function, arguments))

    def job() -> tuple[str | None, Any]:
        import os
        import pickle
        import socket

        try:
            from scfde.model.digest import source_digest

            same = source_digest() == expected
        except ImportError:
            same = False
        if not same:
            return f"on {socket.gethostname()} (process {os.getpid()})", None
        call, given = pickle.loads(work)
        return None, call(*given)

    return job


def _stoppable(function: Callable[..., Any], *arguments: Any) -> Any:
    _BETWEEN_JOBS.release()
    try:
        return function(*arguments)
    finally:
        _BETWEEN_JOBS.acquire()


def _serve(stop: Connection) -> None:
    """Leave Ctrl-C to the parent, and exit when it says so or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if callable(signal.getsignal(number)):  # the parent's handler
            signal.signal(number, signal.SIG_DFL)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        wait([stop, parent.sentinel])
        while parent.is_alive() and not _BETWEEN_JOBS.acquire(timeout=0.05):
            pass
        os._exit(0)

    _BETWEEN_JOBS.acquire(blocking=False)
    threading.Thread(target=watch, daemon=True).start()
