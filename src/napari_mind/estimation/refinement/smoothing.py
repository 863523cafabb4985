"""Cheap local means over the last two axes, which are taken as periodic."""

import numpy as np

from napari_mind.base.arrays import Array, Shape
from napari_mind.base.compiled import kernel


def smoothed(planes: Array, *steps: int, out: Array | None = None) -> Array:
    """Filter by (1, 2, 1) / 4, with its taps each of these steps apart in turn."""
    source = np.ascontiguousarray(planes, np.float32).reshape(-1, *planes.shape[-2:])
    out = np.empty_like(source) if out is None else out
    _smooth(source, np.array(steps), out.reshape(source.shape))
    return out.reshape(planes.shape)


def nearest(length: int, count: int) -> Array:
    """Return, for `count` even places on a circle, the nearest of `length` such places."""
    return ((2 * np.arange(count) * length + count - 1) // (2 * count)) % length


def resampled(planes: Array, shape: Shape) -> Array:
    for axis, count in zip((-2, -1), shape, strict=True):
        if planes.shape[axis] not in (1, count):
            planes = planes.take(nearest(planes.shape[axis], count), axis)
    return planes


@kernel
def _smooth(source: Array, steps: Array, out: Array) -> None:
    _, height, width = source.shape
    spare, line = np.empty((height, width), np.float32), np.empty(3 * width, np.float32)
    for plane in range(len(source)):
        image = source[plane]
        for turn in range(len(steps)):
            target = out[plane] if (len(steps) - turn) % 2 else spare
            down, across = steps[turn] % height, steps[turn] % width
            middle, right = line[across:], line[2 * across :]
            for y in range(height):
                above, here, below = image[y - down], image[y], image[y + down - height]
                for x in range(width):
                    middle[x] = above[x] + here[x] + here[x] + below[x]
                for x in range(across):
                    line[x], middle[width + x] = middle[width - across + x], middle[x]
                row = target[y]
                for x in range(width):
                    total = line[x] + middle[x] + middle[x] + right[x]
                    row[x] = total * np.float32(1 / 16)
            image = target
