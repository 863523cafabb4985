"""Splits a stack along Z or T into octaves, so that the rest can work on planes."""

from functools import lru_cache

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel
from napari_mind.estimation.refinement.frame import between
from napari_mind.noise.blocks import dct_matrix

# Multiplications in one piece of a matrix product.
_PRODUCT = 2**17


@lru_cache(maxsize=32)
def levels_for(length: int) -> tuple[Array, ...]:
    """Return a tight frame for a mirrored axis, from its mean to its finest octave.

    Each level is a matrix of (place, part, sample). The mean has one part. An octave
    has a cosine and a sine part, which together tell a structure that leans one way
    from one that leans the other.
    """
    frequency = np.arange(length) / length
    windows = [between(frequency, n) for n in range((length - 1).bit_length() + 1)]
    levels = [dct_matrix(length)[:1, None]]
    for window in reversed(windows):
        if len(used := np.flatnonzero(window[1:] > 1e-6) + 1):
            count = -(-len(used) // 2)
            phase = np.pi * np.outer(np.arange(count) + 0.5, used) / count
            waves = np.stack([np.cos(phase), np.sin(phase)], axis=1) * window[used]
            levels.append(waves @ dct_matrix(length)[used] / np.sqrt(count))
    return tuple(level.astype(np.float32) for level in levels)


def combined(matrix: Array, stack: Array, onto: Array | None = None) -> Array:
    """Return the sums of a stack's slices with the weights on the matrix's last axis.

    They are added `onto` a contiguous float32 array, if one is given.
    """
    rows = np.ascontiguousarray(matrix.reshape(-1, len(stack)), np.float32)
    slices = np.ascontiguousarray(stack, np.float32).reshape(len(stack), -1)
    shape = (len(rows), slices.shape[1])
    out = np.zeros(shape, np.float32) if onto is None else onto.reshape(shape)
    _multiply(rows, slices, out)
    return out.reshape(*matrix.shape[:-1], *stack.shape[1:])


@kernel
def _multiply(matrix: Array, slices: Array, out: Array) -> None:
    """Add a matrix product, in pieces too small for BLAS to start threads of its own."""
    width = min(max(_PRODUCT // matrix.size // 16, 1) * 16, 1024)
    given = np.zeros((len(slices), width), np.float32)
    made = np.empty((len(matrix), width), np.float32)
    for start in range(0, slices.shape[1], width):
        count = min(width, slices.shape[1] - start)
        for row in range(len(slices)):
            source, target = slices[row, start:], given[row]
            for x in range(count):
                target[x] = source[x]
        np.dot(matrix, given, made)
        for row in range(len(matrix)):
            source, target = made[row], out[row, start:]
            for x in range(count):
                target[x] += source[x]
