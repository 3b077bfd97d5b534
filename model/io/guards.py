"""The limits on users' files, and the one-line errors and warnings about what they hold."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from scfde.model.errors import InputError, ScfdeError, ScfdeWarning, ToolError

MAX_LOADED_VALUES = 1 << 27
ALWAYS_UNPACKED_BYTES = 1 << 30
MAX_EXPANSION = 100


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an `InputError`."""
    if not path.is_file():
        cause = "it is not a regular file" if path.exists() else "there is no such file"
        raise InputError(f"cannot read {path}: {cause}")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty; save it again")
    try:
        yield
    except (ScfdeError, ScfdeWarning):
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # The parsers raise a dozen unrelated types on damaged input.
        detail = (str(error).splitlines() or [type(error).__name__])[0][:120]
        raise InputError(
            f"{path} is truncated, damaged or not {kind} ({detail}); save or copy it again"
        ) from error


def optional_library(name: str, path: Path, kind: str) -> ModuleType:
    """Import a module of the extra `files`, which `path` needs because it is of that `kind`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ToolError(
            f"{path} is {kind}, which needs an extra: pip install 'scfde[files]'"
        ) from None


def check_unpacked(path: Path, size: int) -> None:
    """Refuse a compressed file that claims to unpack to `size` bytes, if no signal would."""
    if size > max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path} claims to unpack to {size / 2**30:.3g} GiB, past the limit of 1 GiB or "
            f"{MAX_EXPANSION} times its own size; save it uncompressed"
        )


def check_loadable(path: Path, values: int) -> None:
    """Refuse to hold more than `MAX_LOADED_VALUES` numbers in memory."""
    if values > MAX_LOADED_VALUES:
        raise InputError(
            f"{path} has {values:,} values, past the limit of {MAX_LOADED_VALUES:,} for what is "
            "read whole; shorten it, or save a recording as SigMF or .npy"
        )
