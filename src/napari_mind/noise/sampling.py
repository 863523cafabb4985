"""Reads bounded, repeatable samples of a stack of any size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.axes import Layout
from napari_mind.core.chunks import read
from napari_mind.core.monitor import Monitor
from napari_mind.core.sources import Source
from napari_mind.noise.defects import spikes
from napari_mind.noise.sensor import Sensor
from napari_mind.noise.window import Channel, Window

# A sample has crops of about this edge, this many pixels in all, and at most this many crops.
# These limit the time. From half a million pixels, chance moves a variance by only 0.2%.
_PLANE_EDGE, _PIXELS, _MOST_PLANES = 256, 2**19, 32
# When a sample is mostly padding, further ones are read, up to this many in all.
_ATTEMPTS = 4


@dataclass(frozen=True)
class Sampler:
    """Reads crops of one channel's planes, in float64.

    They have NaN where a pixel says nothing about the noise: where it is missing, saturated or
    a spike, which alone would outweigh the rest of a sum of squares.
    """

    source: Source
    layout: Layout
    channel: Shape
    monitor: Monitor
    sensor: Sensor = field(default_factory=Sensor)

    def read(self, regions: Sequence[Region]) -> list[Array]:
        planes = []
        blocks = read(self.source, regions, self.monitor)
        for region, block in zip(regions, blocks, strict=True):
            window = Window.of(self.layout, region, Channel(sensor=self.sensor), block)
            invalid = window.missing | window.saturated
            values = np.where(invalid, np.nan, window.corrected.astype(np.float64))
            planes.append(plane := self.layout.to_planes(values)[0])
            plane[spikes(plane)] = np.nan
        return planes

    def spread(self, share: float = 1.0) -> tuple[list[Region], list[Array]]:
        """Return crops from all over the channel, for a share of the usual pixels."""
        layout, axes = self.layout, self.layout.plane_axes
        size = [1] * len(layout.shape)
        for axis in axes:
            others = math.prod(
                min(layout.shape[a], _PLANE_EDGE) for a in axes if a != axis
            )
            pieces = max(layout.shape[axis] // (_PLANE_EDGE**2 // others), 1)
            size[axis] = layout.shape[axis] // pieces
        count = min(max(int(share * _PIXELS) // math.prod(size), 4), _MOST_PLANES)
        candidates = self.regions(tuple(size), count * _ATTEMPTS)
        regions, planes = [], []
        for first in range(0, len(candidates), count):
            batch = candidates[first : first + count]
            for region, plane in zip(batch, self.read(batch), strict=True):
                if np.isfinite(plane).any():
                    regions.append(region)
                    planes.append(plane)
            if sum(np.isfinite(p).sum() for p in planes) >= count * math.prod(size) / 4:
                break
        return regions, planes

    def regions(self, size: Shape, count: int) -> list[Region]:
        """Return up to `count` disjoint regions, evenly spread in any prefix.

        They are the same pixels whatever the order of the axes.
        """
        layout = self.layout
        axes = [layout.axes.index(a) for a in "TZYX" if a in layout.axes]
        cells = [layout.shape[axis] // size[axis] for axis in axes]
        total = math.prod(cells)
        # Increments of the golden ratio visit every cell, and never bunch.
        stride = round(total * (math.sqrt(5) - 1) / 2)
        while math.gcd(stride, total) != 1:
            stride += 1
        regions = []
        for number in range(min(count, total)):
            cell = np.unravel_index((total // 2 + number * stride) % total, cells)
            start = dict(zip(layout.channel_axes, self.channel, strict=True))
            for axis, i, n in zip(axes, cell, cells, strict=True):
                spare = layout.shape[axis] - n * size[axis]
                start[axis] = int(i) * size[axis] + spare // 2
            regions.append(
                tuple(slice(start[a], start[a] + n) for a, n in enumerate(size))
            )
        return regions


def move_crop(region: Region, axis: int, place: int) -> Region:
    """Return the same crop at another place along an axis."""
    return (*region[:axis], slice(place, place + 1), *region[axis + 1 :])
