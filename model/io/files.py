"""Writing files so that nothing is lost."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from scfde.model.errors import InputError

HEAD_BYTES = 4096

_inputs: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)
# The scratch file that is to replace each path; None deletes the path.
_pending: ContextVar[dict[Path, Path | None] | None] = ContextVar("pending", default=None)


@contextmanager
def guarding() -> Iterator[None]:
    """Within this block, no output replaces a file that was given to `protect`."""
    token = _inputs.set([*(_inputs.get() or [])])
    try:
        yield
    finally:
        _inputs.reset(token)


def protect(*paths: Path | str) -> None:
    """Mark these files as inputs, until the `guarding` block ends."""
    if (inputs := _inputs.get()) is not None:
        inputs += map(Path, paths)


def is_input(path: Path) -> bool:
    """Whether `path` is a protected file, under any of its names."""
    inputs = _inputs.get() or []
    if not path.exists():
        return os.path.realpath(path) in map(os.path.realpath, inputs)
    return any(given.exists() and path.samefile(given) for given in inputs)


def check_outputs(*paths: Path | None) -> None:
    """Refuse to write to an input, a link, a special or read-only file, or one file twice.

    Every write makes this check. A command makes it first too, so that no work is wasted.
    """
    named = [path for path in paths if path]
    for path in named:
        if obstacle := _obstacle(path):
            raise InputError(f"the output would overwrite {obstacle} {path}; choose another name")
    if len({path.resolve() for path in named}) < len(named):
        raise InputError(f"the outputs must be different files, not {', '.join(map(str, named))}")


def check_companion(path: Path, mark: bytes) -> None:
    """Check an output that the user did not name. It may replace only a file with this `mark`."""
    check_outputs(path)
    with suppress(FileNotFoundError), path.open("rb") as file:
        if (head := file.read(HEAD_BYTES)) and mark not in head:
            raise InputError(
                f"{path} goes beside --out, but a file of that name is not from this command; "
                "move it, or choose another --out"
            )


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


@contextmanager
def all_or_none() -> Iterator[None]:
    """Hold back the files that the block writes or removes until it has succeeded."""
    if _pending.get() is not None:
        yield
        return
    pending: dict[Path, Path | None] = {}
    token = _pending.set(pending)
    try:
        yield
        for path, scratch in pending.items():
            if scratch:
                scratch.replace(path)
            else:
                path.unlink(missing_ok=True)
    finally:
        _pending.reset(token)
        for scratch in filter(None, pending.values()):
            scratch.unlink(missing_ok=True)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the suffix of `path`, which replaces it if the block succeeds."""
    check_outputs(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        _commit(path, scratch)
    except BaseException as error:
        scratch.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.filename in (None, str(scratch)):
            error.filename = str(path)
        raise


def remove(path: Path) -> None:
    """Delete an earlier run's output, unless it is a file that no output may replace."""
    if not _obstacle(path):
        _commit(path, None)


def _commit(path: Path, scratch: Path | None) -> None:
    with all_or_none():
        pending = _pending.get()
        assert pending is not None
        if earlier := pending.get(path):
            earlier.unlink()
        pending[path] = scratch


def write_text(path: Path, text: str) -> None:
    """Replace `path` with UTF-8 `text`, whole or not at all."""
    with atomic(path) as scratch:
        # The text may hold the name of a file, which need not be UTF-8.
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")
