"""The command as a process: it outlives its reader, and cleans up when it is told to stop."""

import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

# New objects between two searches for garbage. Python's own figure is 700 before version 3.13.
COLLECTION_THRESHOLD = 50_000


class StopSignal(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or SIGHUP arrived. The stack unwinds, so that no scratch file stays."""

    def __init__(self, number: int) -> None:
        self.number = number


def signal_of(interrupt: BaseException | None) -> int:
    """The signal that raised `interrupt`."""
    return interrupt.number if isinstance(interrupt, StopSignal) else signal.SIGINT


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Raise `StopSignal` for the signals that end a command, whatever the code makes of it.

    Interrupted in the middle of a compilation, numba fails with errors of its own.
    """
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        raise StopSignal(number)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    stack.callback(signal.signal, number, signal.signal(number, stop))
            stack.enter_context(_repeating_lost_signals())
        try:
            yield
        except Exception as error:
            if received:
                raise StopSignal(received[0]) from error
            raise


@contextmanager
def _repeating_lost_signals() -> Iterator[None]:
    """Send a signal again if its exception fell into a finalizer or a callback from C.

    Python drops an exception there, and the command would go on. Numba runs many of both.
    """
    earlier, main_thread = sys.unraisablehook, threading.get_ident()

    def hook(lost: "sys.UnraisableHookArgs") -> None:
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            earlier(lost)
            return
        # Sent at once, it would be lost again, in this hook.
        timer = threading.Timer(0.05, signal.pthread_kill, (main_thread, signal_of(lost.exc_value)))
        stack.callback(timer.cancel)
        timer.start()

    with ExitStack() as stack:
        stack.callback(setattr, sys, "unraisablehook", earlier)
        sys.unraisablehook = hook
        yield


def release_quietly(interrupt: BaseException | None) -> None:
    """Free what the interrupted code held. An object left half built may fail in its finalizer."""
    earlier, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        while interrupt:
            traceback.clear_frames(interrupt.__traceback__)
            interrupt = interrupt.__context__
        gc.collect()
    finally:
        sys.unraisablehook = earlier


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """Search for garbage less often. Imports, compilers, cores and figures make many objects."""
    thresholds = gc.get_threshold()
    gc.set_threshold(COLLECTION_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Let the work go on when standard output or error is closed, as by `| head`."""
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            target = stream or stack.enter_context(open(os.devnull, "w"))  # noqa: PTH123
            stack.enter_context(redirect(cast(TextIO, _ForgivingStream(target))))
        yield


class _ForgivingStream:
    """Escapes what the stream cannot encode, and drops what nobody reads."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            try:
                self._stream.write(text)
            except UnicodeEncodeError as error:
                escaped = text.encode(error.encoding, "backslashreplace")
                self._stream.write(escaped.decode(error.encoding))
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python would otherwise fail again on the buffered text as it exits.
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if not isinstance(error, BrokenPipeError):
                raise
