"""Cheap local means over the last two axes, which are taken as periodic."""

from functools import lru_cache

import numpy as np

from napari_mind.core.arrays import Array, Shape
from napari_mind.denoising.simd.lanes import (
    LANES,
    load,
    store,
    subroutine,
    vectorised,
)


def smooth_by_strides(planes: Array, *strides: int) -> Array:
    """Filter by (1, 2, 1) / 4, with its taps each of these strides apart in turn."""
    source = np.ascontiguousarray(planes, np.float32).reshape(-1, *planes.shape[-2:])
    out = np.empty_like(source)
    _smooth_planes(source, np.array(strides), out)
    return out.reshape(planes.shape)


@lru_cache(maxsize=256)
def nearest(length: int, count: int) -> Array:
    """Return, for `count` even places on a circle, the nearest of `length` such places."""
    return ((2 * np.arange(count) * length + count - 1) // (2 * count)) % length


def resampled(planes: Array, shape: Shape) -> Array:
    for axis, count in zip((-2, -1), shape, strict=True):
        if planes.shape[axis] not in (1, count):
            planes = planes.take(nearest(planes.shape[axis], count), axis)
    return planes


@subroutine
def smooth(image: Array, stride: int, out: Array) -> None:
    """Filter one plane once, into another."""
    height, width = image.shape
    down, across = stride % height, stride % width
    # A line is filtered across one turn after it was written, when its stores have landed.
    lines = np.empty((2, width + 2 * across), np.float32)
    for y in range(height + 1):
        new, old = y % 2, 1 - y % 2
        if y < height:
            above = y - down + (height if y < down else 0)
            below = y + down - (height if y + down >= height else 0)
            for x in range(0, width, LANES):
                count = width - x
                sides = load(image, (above, x), count) + load(image, (below, x), count)
                total = sides + 2 * load(image, (y, x), count)
                store(lines, (new, across + x), count, total)
            for x in range(across):
                lines[new, x] = lines[new, width + x]
                lines[new, width + across + x] = lines[new, across + x]
        if y > 0:
            for x in range(0, width, LANES):
                count = width - x
                sides = load(lines, (old, x), count)
                sides += load(lines, (old, x + 2 * across), count)
                total = sides + 2 * load(lines, (old, x + across), count)
                store(out, (y - 1, x), count, total / 16)


@vectorised
def _smooth_planes(source: Array, strides: Array, out: Array) -> None:
    spare = np.empty(source.shape[1:], np.float32)
    for plane in range(len(source)):
        image = source[plane]
        for turn in range(len(strides)):
            target = out[plane] if (len(strides) - turn) % 2 else spare
            smooth(image, strides[turn], target)
            image = target
