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
    compiled: Any = numba.njit(cache=True, error_model="numpy", nogil=True)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled._cache._cache_file._source_stamp = _stamp(Path(inspect.getfile(function)).parent)
    return cast(F, compiled)


@cache
def _stamp(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))
