"""Splits a stack along Z or T into octaves, so that the rest can work on planes."""

import math
from functools import lru_cache

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.denoising.filter.pyramid import between
from napari_mind.denoising.simd.lanes import (
    BATCH,
    LANES,
    aligned,
    fill,
    load,
    multiply,
    store,
    vectorised,
)
from napari_mind.noise.blocks import dct_matrix


@lru_cache(maxsize=32)
def levels_for(length: int) -> tuple[Array, ...]:
    """Return a wavelet transform for a mirrored axis, from its mean to its finest octave.

    It preserves energy, so its transpose inverts it. Each level is a matrix of (place, part,
    sample). The mean has one part. An octave has a cosine and a sine part, which together
    distinguish a structure that tilts one way from one that tilts the other way.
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


def combine_slices(matrix: Array, stack: Array, onto: Array | None = None) -> Array:
    """Return the sums of a stack's slices with the weights on the matrix's last axis.

    They are added `onto` a contiguous float32 array, if one is given.
    """
    shape = math.prod(matrix.shape[:-1]), math.prod(stack.shape[1:])
    rows = np.ascontiguousarray(matrix, np.float32).reshape(shape[0], len(stack))
    slices = np.ascontiguousarray(stack, np.float32).reshape(len(stack), shape[1])
    out = np.empty(shape, np.float32) if onto is None else onto.reshape(shape)
    _combine(rows, slices, out, onto is not None)
    return out.reshape(*matrix.shape[:-1], *stack.shape[1:])


@vectorised
def _combine(matrix: Array, slices: Array, out: Array, adding: bool) -> None:
    given, made = aligned(len(slices), BATCH), aligned(len(matrix), BATCH)
    for start in range(0, slices.shape[1], BATCH):
        fill(given, slices, start)
        multiply(matrix, given, made, -np.inf)
        for row in range(len(matrix)):
            for x in range(0, BATCH, LANES):
                at, count = (row, start + x), slices.shape[1] - start - x
                values = load(made, (row, x), LANES)
                store(
                    out, at, count, values + load(out, at, count) if adding else values
                )
