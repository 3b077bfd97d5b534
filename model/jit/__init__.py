"""Compiling numerical kernels with numba, cached between runs."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from scfde.model.digest import layers_up_to, source_digest
from scfde.model.errors import warn

F = TypeVar("F", bound=Callable[..., Any])
_NO_ALLOC = {"fastmath": {"contract"}, "_nrt": False}


def kernel(function: F) -> F:
    """Compile `function`, and keep its type for the checker."""
    return _compiled(function, forceinline=False)


def no_alloc_kernel(function: F) -> F:
    """A kernel that allocates no array, and so need not count references to any."""
    return _compiled(function, **_NO_ALLOC, forceinline=False)


def inline_kernel(function: F) -> F:
    """A `no_alloc_kernel` that merges into its caller, whose loop can then unroll or vectorise."""
    return _compiled(function, **_NO_ALLOC, forceinline=True)


def method(name: str) -> Callable[..., Any]:
    """A function with which a kernel calls the `no_alloc_kernel` of that name of a NamedTuple.

    With `adapt = method("adapt")`, `adapt(rule, …)` stands for `rule.adapt(…)`. So one loop over
    blocks serves every trainer and every update rule, and is compiled and cached for each.
    """

    def call(owner: Any, *arguments: Any) -> Any:
        return getattr(owner, name)(*arguments)

    def source(owner: Any, *_: Any) -> Any:
        return getattr(owner.instance_class, name).py_func

    options: Any = {**_NO_ALLOC, "error_model": "numpy", "forceinline": True}
    overload(call, jit_options=options, strict=False)(source)
    return call


def _compiled(function: F, **options: Any) -> F:
    options |= {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    try:
        compiled._cache = _forgiving_cache(function)
    except RuntimeError:
        _uncached("no folder for its cache is writable; set NUMBA_CACHE_DIR to one")
    except (ImportError, AttributeError):
        _uncached(f"scfde does not know the cache of numba {numba.__version__}")
    return cast(F, compiled)


def _forgiving_cache(function: Callable[..., Any]) -> Any:
    """numba's cache of a kernel, where what cannot be read or written is simply compiled.

    This is the one place that uses numba's private attributes.
    """
    from numba.core.caching import FunctionCache

    store: Any = FunctionCache(function)
    # numba drops a cached kernel only when its own file changes, which misses the kernels that
    # it calls. It compares the version before it unpickles classes that may be gone.
    index, load, save = store._cache_file, store.load_overload, store.save_overload
    package, _, rest = function.__module__.partition(".")
    if package == "scfde":  # The digest covers the kernel's own file, whatever its date.
        digest, index._source_stamp = source_digest(*layers_up_to(rest.partition(".")[0])), None
    else:
        digest = source_digest()
    index._version = f"{index._version} {digest}"

    def load_overload(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                store.flush()
            return None

    def save_overload(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    store.load_overload, store.save_overload = load_overload, save_overload
    return store


@cache
def _uncached(reason: str) -> None:
    warn(f"numba compiles anew in every run: {reason}")
