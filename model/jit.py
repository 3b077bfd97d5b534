"""Compiling numerical kernels with numba, cached between runs."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function`, keeping its type for the checker.

    numba drops a cached kernel only when its own file changes, so it would miss a change in a
    function or constant from a neighbouring file. This stamps the cache with the whole folder.
    """
    return _compiled(function, _stamp(Path(inspect.getfile(function)).parent))


def lean(function: F) -> F:
    """A floating-point kernel of the model that allocates nothing, and so counts no references."""
    stamp = _lean_stamp(Path(inspect.getfile(function)).resolve().parent)
    return _compiled(function, stamp, fastmath={"contract"}, _nrt=False)


def inlined(function: F) -> F:
    """A `lean` kernel that merges into its caller, whose loop can then unroll or vectorise."""
    stamp = _lean_stamp(Path(inspect.getfile(function)).resolve().parent)
    return _compiled(function, stamp, fastmath={"contract"}, _nrt=False, forceinline=True)


def _compiled(function: F, stamp: int, **options: Any) -> F:
    compiled: Any = numba.njit(cache=True, error_model="numpy", nogil=True, **options)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled._cache._cache_file._source_stamp = stamp
    return cast(F, compiled)


@cache
def _stamp(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


@cache
def _lean_stamp(folder: Path) -> int:
    """Covers the vector type, and the lean kernels of this folder and of those above it."""
    model = Path(__file__).resolve().parent
    folders = [folder, *(parent for parent in folder.parents if model in parent.parents)]
    sources = [path.read_bytes() for each in folders for path in sorted(each.glob("*.py"))]
    kernels = [source for source in sources if b"\n@lean" in source]
    return zlib.crc32(b"".join([(model / "lanes.py").read_bytes(), *kernels]))
