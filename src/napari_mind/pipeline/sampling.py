"""Reads a bounded, repeatable sample of a stack of any size."""

import math

import numpy as np

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.noise.missing import unmeasured
from napari_mind.scheduling.tiling import read

_PLANE_EDGE, _PIXELS, _MOST_PLANES = 256, 2**19, 32
# When a sample is mostly padding, further ones are read, up to this many in all.
_ATTEMPTS = 4


def sample_planes(
    source: Source, layout: Layout, channel: Shape, monitor: Monitor
) -> list[Array]:
    """Return float64 crops from all over one channel, NaN where nothing is measured."""
    axes = layout.plane_axes
    size = [1] * len(layout.shape)
    for axis in axes:
        others = math.prod(min(layout.shape[a], _PLANE_EDGE) for a in axes if a != axis)
        pieces = max(layout.shape[axis] // (_PLANE_EDGE**2 // others), 1)
        size[axis] = layout.shape[axis] // pieces
    count = min(max(_PIXELS // math.prod(size), 4), _MOST_PLANES)
    regions = spread_regions(layout, channel, tuple(size), count * _ATTEMPTS)
    planes: list[Array] = []
    for first in range(0, len(regions), count):
        for block in read(source, regions[first : first + count], monitor):
            plane = np.moveaxis(block, axes, range(len(axes))).astype(np.float64)
            plane = np.atleast_2d(plane.reshape(plane.shape[: len(axes)]))
            missing = unmeasured(plane)
            if not missing.all():
                planes.append(np.where(missing, np.nan, plane))
        if sum(np.isfinite(p).sum() for p in planes) >= count * math.prod(size) / 4:
            break
    return planes


def spread_regions(
    layout: Layout, channel: Shape, size: Shape, count: int
) -> list[Region]:
    """Return up to `count` disjoint regions of one channel, evenly spread in any prefix.

    They are the same pixels whatever the order of the axes.
    """
    axes = [layout.axes.index(a) for a in "TZYX" if a in layout.axes]
    cells = [layout.shape[axis] // size[axis] for axis in axes]
    total = math.prod(cells)
    # Steps of the golden ratio visit every cell, and never bunch.
    stride = round(total * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, total) != 1:
        stride += 1
    regions = []
    for number in range(min(count, total)):
        cell = np.unravel_index((total // 2 + number * stride) % total, cells)
        start = dict(zip(layout.channel_axes, channel, strict=True))
        for axis, i, n in zip(axes, cell, cells, strict=True):
            start[axis] = (
                int(i) * size[axis] + (layout.shape[axis] - n * size[axis]) // 2
            )
        regions.append(tuple(slice(start[a], start[a] + n) for a, n in enumerate(size)))
    return regions
