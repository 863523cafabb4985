"""The decorator that compiles a function with numba."""

import functools
import threading
from collections.abc import Callable
from typing import Any

# Without "nnan" and "ninf": some functions compare against infinite bounds.
_FAST_MATH = {"reassoc", "contract", "arcp", "afn", "nsz"}
OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
_LOCK = threading.Lock()
_compilations = 0


def compiling() -> bool:
    """Tell whether numba is compiling just now, as opposed to loading from its cache."""
    return _compilations > 0


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Counter(event.Listener):
        def on_start(self, _: Any) -> None:
            global _compilations
            _compilations += 1

        def on_end(self, _: Any) -> None:
            global _compilations
            _compilations -= 1

    event.register("numba:compile", Counter())
    return numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, serial and without the GIL.

    Parallelism is Dask's job: numba's own threads can abort Python when two Dask
    threads enter them. numba is imported on the first call, so that listing the
    options is fast. If the cache cannot be read or written, it is not used.
    """
    versions: dict[bool, Any] = {}
    cached = True

    def compile_(cache: bool) -> Any:
        with _LOCK:
            if cache not in versions:
                versions[cache] = _numba().njit(cache=cache, **OPTIONS)(function)
        return versions[cache]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal cached
        if cached:
            try:
                return (versions.get(True) or compile_(True))(*arguments)
            except MemoryError:
                raise
            except Exception:
                # A damaged cache raises whatever unpickling raises. An error in the
                # function itself comes again below.
                cached = False
        return (versions.get(False) or compile_(False))(*arguments)

    return call
