"""Explicit SIMD for compiled code: vectors of 16 float32, which take + - * / and `abs`.

LLVM vectorises only a loop's innermost level, keeps no sums in registers across it, and
ends each short row with scalar code. With explicit vectors, a small matrix product is
several times as fast as with BLAS. A machine with narrower registers splits each vector.

The functions here say in NumPy what `lowering.py` makes them do when compiled. Arrays
must be float32 and contiguous along their last axis. Nothing checks an index. numba's cache
watches only a function's own file, so delete `__pycache__` after changing what they share.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled

LANES = 16
#: The functions that compiled code may call.
SUBROUTINES: list[Callable[..., Any]] = []

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: Columns in a batch. A few dozen rows of them fit the first-level cache.
BATCH = 8 * LANES


def load(array: Array, at: tuple[int, ...], count: int) -> Array:
    """Return the values from an index on. Lanes beyond the first `count` are zero."""
    values = array[at[:-1]][at[-1] :][: min(max(count, 0), LANES)]
    return np.pad(values, (0, LANES - len(values)))


def store(array: Array, at: tuple[int, ...], count: int, values: Array) -> None:
    """Write at most the first `count` lanes, from an index on."""
    count = min(max(count, 0), LANES)
    array[at[:-1]][at[-1] :][:count] = values[:count]


def spread(value: float) -> Array:
    return np.full(LANES, value, np.float32)


def larger(a: Array, b: Array | float) -> Array:
    return np.maximum(a, b)


def smaller(a: Array, b: Array | float) -> Array:
    return np.minimum(a, b)


def root(values: Array) -> Array:
    return np.sqrt(values)


def logarithm(values: Array) -> Array:
    """Return the natural logarithm of positive, normal numbers."""
    return np.log(values)


def doubled(values: Array) -> Array:
    """Give each of the first half of the lanes two, as factors for complex numbers."""
    return values[np.arange(LANES) // 2]


def subroutine(function: _Function) -> _Function:
    """Let vectorised functions call this function."""
    SUBROUTINES.append(function)
    return function


@subroutine
def aligned(rows: int, columns: int) -> Array:
    """Return an array of ones that starts on a cache line, so that no vector straddles two."""
    room = np.ones(rows * columns + LANES, np.float32)
    start = -np.int64(room.ctypes.data // 4) % LANES
    return room[start : start + rows * columns].reshape(rows, columns)


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled`, for a function that uses vectors. numba is imported on first use."""
    inner = compiled(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        _register(len(SUBROUTINES))
        return inner(*arguments)

    return call


@functools.cache
def _register(count: int) -> None:
    lowering = importlib.import_module(f"{__package__}.lowering")
    for function in SUBROUTINES[:count]:
        lowering.register(function)


@subroutine
def fill(batch: Array, source: Array, start: int) -> None:
    """Copy the columns of `source` from `start` on."""
    for row in range(len(source)):
        for x in range(0, BATCH, LANES):
            values = load(source, (row, start + x), source.shape[1] - start - x)
            store(batch, (row, x), LANES, values)


@subroutine
def multiply(matrix: Array, batch: Array, out: Array, least: float) -> None:
    """Write a matrix times a batch, raised to `least`.

    Four rows of two vectors at a time are eight sums, which keep the multipliers busy.
    """
    last = len(matrix) - 1
    for a in range(0, len(matrix), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for x in range(0, BATCH, 2 * LANES):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = spread(0)
            for k in range(matrix.shape[1]):
                left = load(batch, (k, x), LANES)
                right = load(batch, (k, x + LANES), LANES)
                a0, a1 = a0 + matrix[a, k] * left, a1 + matrix[a, k] * right
                b0, b1 = b0 + matrix[b, k] * left, b1 + matrix[b, k] * right
                c0, c1 = c0 + matrix[c, k] * left, c1 + matrix[c, k] * right
                d0, d1 = d0 + matrix[d, k] * left, d1 + matrix[d, k] * right
            store(out, (a, x), LANES, larger(a0, least))
            store(out, (b, x), LANES, larger(b0, least))
            store(out, (c, x), LANES, larger(c0, least))
            store(out, (d, x), LANES, larger(d0, least))
            store(out, (a, x + LANES), LANES, larger(a1, least))
            store(out, (b, x + LANES), LANES, larger(b1, least))
            store(out, (c, x + LANES), LANES, larger(c1, least))
            store(out, (d, x + LANES), LANES, larger(d1, least))
