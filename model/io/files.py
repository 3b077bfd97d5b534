"""Writing output files so that nothing is lost: whole or not at all, and by one run at a time.

Every output goes through `atomic` or `remove`. `ownership.py` says which files they may touch.
"""

import hashlib
import os
import re
import shutil
import stat
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from scfde.model.errors import CheckError, InputError, quantity, warn
from scfde.model.io.ownership import LEDGER, Ledger, Ownership, keep_copy

# How long to wait for a lock. One that is being cleared away is held for an instant.
OUTPUT_SECONDS, LEDGER_SECONDS = 0.2, 60
_SCRATCH = re.compile(r"\.[0-9a-f]{12}\.part(\.[^.]*)?")
_LOCK = ".scfde-lock"

# The scratch file that is to replace each path; None deletes the path.
Pending = dict[Path, Path | None]


@dataclass
class _WritingRun:
    """A command, or one call from Python. It holds each output's scratch folder until it ends."""

    held: ExitStack
    inputs: list[Path] = field(default_factory=list)
    scratch_folders: dict[Path, Path] = field(default_factory=dict)
    ownership: Ownership = field(default_factory=Ownership)
    pending: Pending | None = None


_run: ContextVar[_WritingRun | None] = ContextVar("run", default=None)


@contextmanager
def guarding() -> Iterator[_WritingRun]:
    """One run, unless one has begun: it replaces no input, and no other run takes its outputs."""
    if run := _run.get():
        yield run
        return
    with ExitStack() as held:
        run = _WritingRun(held)
        held.callback(_run.reset, _run.set(run))
        yield run


def protect(*paths: Path | str) -> None:
    """Mark these files as inputs, until the `guarding` block ends."""
    if run := _run.get():
        run.inputs += map(Path, paths)


def is_input(path: Path) -> bool:
    """Whether `path` is a protected file, under any of its names."""
    inputs = run.inputs if (run := _run.get()) else []
    if not path.exists():
        return os.path.realpath(path) in map(os.path.realpath, inputs)
    return any(given.exists() and path.samefile(given) for given in inputs)


def reserve(*paths: Path | None, beside: Path | None = None) -> list[Path]:
    """Take these outputs for this run, and return them.

    It refuses an input, a link, a special or read-only file, one file twice, and an output of
    another run. `beside` is one more output, whose name the user did not give.
    """
    named = [path for path in (*paths, beside) if path]
    for path in named:
        if obstacle := _obstacle(path):
            raise InputError(f"the output would overwrite {obstacle} {path}; choose another name")
    if len({path.resolve() for path in named}) < len(named):
        raise InputError(f"the outputs must be different files, not {', '.join(map(str, named))}")
    with guarding() as run:
        if beside:
            run.ownership.companions.add(beside)
        for path in named:
            scratch_folder(path)
    return named


def check_outputs(*paths: Path | None, beside: Path | None = None) -> None:
    """`reserve` these outputs, and refuse any that would replace a file that is not ours.

    Every write makes this check. A command makes it first too, so that no work is wasted.
    """
    with guarding() as run:
        run.ownership.review(dict.fromkeys(reserve(*paths, beside=beside)))


def scratch_folder(path: Path) -> Path:
    """A hidden folder beside the output `path`, which lasts until the `guarding` block ends."""
    with guarding() as run:
        if (key := path.resolve()) not in run.scratch_folders:
            for folder in reversed([each for each in path.parents if not each.exists()]):
                folder.mkdir(exist_ok=True)
                run.held.callback(_remove_if_empty, folder)
            try:
                with blamed_on(path):
                    scratch = run.held.enter_context(_locked_scratch(path, OUTPUT_SECONDS))
            except Timeout:
                raise InputError(
                    f"another run of scfde is writing {path}; wait for it, or choose another --out"
                ) from None
            run.scratch_folders[key] = scratch
        return run.scratch_folders[key]


@contextmanager
def all_or_none() -> Iterator[Pending]:
    """Hold back the files that the block writes or removes until it has succeeded."""
    with guarding() as run:
        if run.pending is not None:
            yield run.pending
            return
        run.pending = {}
        try:
            yield run.pending
            _commit(run.pending, run.ownership)
        finally:
            run.pending = None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the name of `path`, which replaces it if the block succeeds."""
    with all_or_none() as pending, blamed_on(path):
        reserve(path)
        scratch = scratch_folder(path) / path.name
        scratch.unlink(missing_ok=True)  # A run that was killed may have left it.
        yield scratch
        _sync(scratch)
        pending[path] = scratch


def remove(path: Path) -> None:
    """Delete an earlier run's output, if it is as scfde wrote it."""
    if path.exists() and not _obstacle(path):
        with all_or_none() as pending:
            reserve(path)
            pending[path] = None


def write_text(path: Path, text: str) -> None:
    """Replace `path` with UTF-8 `text`, whole or not at all."""
    with atomic(path) as scratch:
        # The text may hold the name of a file, which need not be UTF-8.
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


@contextmanager
def verdict_in(*paths: Path) -> Iterator[None]:
    """Run a check that saves its verdict in `paths`. If it fails first, no earlier pass stays."""
    with guarding():
        check_outputs(*paths)
        earlier = {path: path.stat().st_ino for path in paths if path.exists()}
        try:
            yield
        except CheckError:
            for path, inode in earlier.items():
                if path.exists() and path.stat().st_ino == inode:
                    remove(path)
            raise


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Let an error of the system name the output, in place of nothing or of a scratch file."""
    try:
        yield
    except OSError as error:
        if error.filename is None or any(map(_SCRATCH.fullmatch, Path(error.filename).parts)):
            error.filename = str(path)
        raise


def _obstacle(path: Path) -> str | None:
    if is_input(path):
        return "the input"
    try:
        mode = path.lstat().st_mode
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(mode):
        kinds = {stat.S_IFLNK: "the link", stat.S_IFDIR: "the folder", stat.S_IFIFO: "the pipe"}
        return kinds.get(stat.S_IFMT(mode), "the special file")
    # The mode counts even for root, whom the system lets write anywhere.
    return None if mode & 0o222 and os.access(path, os.W_OK) else "the read-only file"


def _commit(pending: Pending, ownership: Ownership) -> None:
    """All that can fail for lack of space comes before the first file is replaced."""
    written = {path: scratch for path, scratch in pending.items() if scratch}
    unrecorded = ownership.review(written)
    stale = [path for path in pending if path not in written and ownership.may_delete(path)]
    unrecorded += [path for path in stale if not Ledger(path.parent).owns(path)]
    for path in pending.keys() - {*written, *stale}:
        warn(f"{path} is no part of this result; it stays, as it may be yours")
    if copies := sorted({str(keep_copy(path)) for path in unrecorded}):
        files = quantity(len(unrecorded), "earlier file")
        warn(f"scfde cannot tell whether {files} had been edited; see {', '.join(copies)}")
    for folder in dict.fromkeys(path.parent for path in written):
        _record(folder, written)
        _clear_leftovers(folder)
    for path in stale:
        path.unlink(missing_ok=True)
    for path, scratch in written.items():
        scratch.replace(path)


def _record(folder: Path, written: dict[Path, Path]) -> None:
    """Runs that write different files may share a folder, so they take turns at its ledger."""
    main = next(iter(written))
    with blamed_on(folder / LEDGER), _locked_scratch(folder / LEDGER, LEDGER_SECONDS) as work:
        ledger = Ledger(folder)
        for path in (path for path in written if path.parent == folder):
            ledger.enter(path, written[path], main)
        (work / LEDGER).write_text(ledger.text(written), encoding="ascii")
        _sync(work / LEDGER)
        (work / LEDGER).replace(ledger.path)


def _locked_scratch(path: Path, seconds: float) -> AbstractContextManager[Path]:
    """The scratch folder's name follows from that of `path`, so that all runs meet at its lock."""
    name = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
    return _locked(path.with_name(f".{name}.part"), seconds)


@contextmanager
def _locked(folder: Path, seconds: float) -> Iterator[Path]:
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=seconds)
        yield folder
    finally:
        # A signal may have come while the folder was being made, before the lock was held.
        with suppress(Timeout), lock.acquire(timeout=0):
            # The lock goes last: once it is gone, another run may begin to fill the folder.
            for entry in folder.iterdir():
                if entry.is_dir():
                    shutil.rmtree(entry, ignore_errors=True)
                elif entry.name != _LOCK:
                    entry.unlink(missing_ok=True)
            (folder / _LOCK).unlink(missing_ok=True)
            _remove_if_empty(folder)
        lock.release(force=True)


def _clear_leftovers(folder: Path) -> None:
    """Delete the scratch files of runs that were killed. Those of a live run are locked."""
    for entry in folder.glob(".*.part*"):
        if _SCRATCH.fullmatch(entry.name) and not entry.is_symlink():
            if entry.is_dir():
                with suppress(OSError), _locked(entry, 0):
                    pass
            else:
                entry.unlink(missing_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
