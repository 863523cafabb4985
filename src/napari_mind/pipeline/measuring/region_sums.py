"""Sums over the regions of an image, tile by tile.

The variance of a region's sum is the sum of the covariances of all pairs of its pixels.
A pair's is taken as r * s1 * s2 * (v1 + v2) / 2, where r is the correlation at their
distance, and s and v are the `scale` and `law` of `Variances`. Each pixel thus adds its
own v times a weight, and tiles add up exactly. Two pixels of one row also share that
row's offset, so tiles hold whole rows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array, Region, Shape, along
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.noise.validity import saturated
from napari_mind.pipeline.measuring.labels import (
    LabelImage,
    renumbered,
    require_not_negative,
)
from napari_mind.pipeline.measuring.pixel_noise import PixelNoise
from napari_mind.scheduling.grid import Grid, corner, extent, relative
from napari_mind.scheduling.streaming import stream
from napari_mind.scheduling.tiling import Tile, TiledMap

# Pixels in a tile. Its arrays in float64 then take about 100 MB at their peak.
_TILE_PIXELS = 2**20
# In pixels. A longer row is taken for a mosaic of several fields of view. It has no common
# offset, so it may be cut. Chosen by hand.
_LONGEST_ROW = 2**13

_KEYS = [("label", "u8"), ("frame", "i8"), ("channel", "i8")]
_TOTALS = [
    *((name, "i8") for name in ("pixels", "missing", "saturated")),
    # The last three are the arguments of `sum_margins`, with the gain times the pixels.
    *((name, "f8") for name in ("sum", "covariance", "variance", "least", "gain")),
]
#: A record for a region in one frame and channel. The background has the label 0, and
#: "covariance" is that between the region's sum and the background's.
SUMS = np.dtype(_KEYS + _TOTALS)
# A tile counts the pixels at its highest value, "top", as saturated. "clips" says whether that
# value looks like the camera's limit. Only the whole channel can confirm it.
_TILE_SUMS = np.dtype([*_KEYS, *_TOTALS, ("top", "f8"), ("clips", "?")])

#: A label's number, or an image whose pixels other than 0 are the background.
Background = int | LabelImage | None


def region_sums(
    source: Source,
    layout: Layout,
    labels: LabelImage,
    background: Background,
    noises: Sequence[PixelNoise],
    monitor: Monitor,
) -> Array:
    """Return records of `SUMS`, sorted by label, frame and channel."""
    images = (labels, background) if isinstance(background, LabelImage) else (labels,)
    number = background if isinstance(background, int) else None
    sources = (source, *(image.data for image in images))
    sums = partial(_tile_sums, layout, number, noises)
    ledger = stream(
        _Tiles(sources, _grid(layout, noises), sums), None, monitor, "measuring"
    )
    return _merged(np.concatenate([part for _, part in ledger.findings()]))


def _grid(layout: Layout, noises: Sequence[PixelNoise]) -> Grid:
    """Return tiles of one channel: several small frames, or a part of a large one."""
    tile = [
        n if a in "ZYX" else 1 for a, n in zip(layout.axes, layout.shape, strict=True)
    ]
    while math.prod(tile) > _TILE_PIXELS:
        sides = zip(layout.axes, tile, strict=True)
        cuttable = [n * (a != "X" or n > _LONGEST_ROW) for a, n in sides]
        longest = cuttable.index(max(cuttable))
        tile[longest] = -(-tile[longest] // 2)
    if (time := layout.axes.find("T")) >= 0:
        tile[time] = min(_TILE_PIXELS // math.prod(tile), layout.shape[time])
    halo = np.max([noise.halo(layout) for noise in noises], axis=0).tolist()
    return Grid(layout.shape, tuple(tile), tuple(halo), blended=False)


class _Tiles(TiledMap):
    """Tiles whose function is given their core too."""

    def solve(self, index: Shape, *blocks: Any, monitor: Monitor) -> Tile:
        window, core = self.grid.window(index), self.grid.core(index)
        return self.function(window, core, *blocks, monitor=monitor)


def _tile_sums(
    layout: Layout,
    number: int | None,
    noises: Sequence[PixelNoise],
    window: Region,
    core: Region,
    block: Array,
    labels: Array,
    background: Array | None = None,
    *,
    monitor: Monitor,
) -> Tile:
    noise = noises[layout.channel_at(corner(core))]
    noise = replace(noise, sensor=noise.sensor.part(window))
    require_not_negative(labels, "labels")
    if number is not None:
        background = labels == number
    tile = _Tile(layout, noise, window, core, block)
    if background is None:
        return Tile(findings=tile.sums(labels, 0.0))
    require_not_negative(background, "background")
    mask = background != 0
    shared = tile.covariance_with(mask)
    own = tile.sums(mask, shared)
    own["label"] = 0
    return Tile(findings=np.concatenate([own, tile.sums(labels, shared)]))


class _Tile:
    """A window's pixels with their noise. Only those of its core are summed."""

    def __init__(
        self,
        layout: Layout,
        noise: PixelNoise,
        window: Region,
        core: Region,
        block: Array,
    ) -> None:
        self._layout, self._noise, self._window = layout, noise, window
        self._core = relative(core, window)
        self._measured = noise.measured(block)
        self._values = np.where(self._measured, block, 0).astype(np.float64)
        self._variances = noise.variances(self._values, self._measured)
        # A missing pixel adds nothing to a sum, and so has no covariance with any other.
        self._scale = self._variances.scale
        self._top, self._clips = -np.inf, False
        if not self._measured.all():
            self._scale = self._scale * self._measured
        if self._measured.any():
            self._top = self._values[self._measured].max()
            self._clips = bool(saturated(block, ~self._measured).any())

    def covariance_with(self, mask: Array) -> Array:
        """Return each pixel's covariance with the sum over a mask."""
        law, correlated = self._variances.law, self._noise.correlated
        inside = self._spatial(mask * self._scale)
        near = self._scale * (law * correlated(inside) + correlated(law * inside)) / 2
        if not (variance := self._noise.row_variance):
            return near
        in_row = (mask & self._measured).sum(
            self._layout.axes.index("X"), keepdims=True
        )
        return near + variance * in_row * self._measured

    def sums(self, labels: Array, covariance: Array | float) -> Array:
        """Return a record for each label and frame of the core."""
        layout, shape = self._layout, self._values.shape
        numbers, indices = renumbered(labels)
        time = layout.axes.find("T")
        frames = along(np.arange(shape[time]), time, len(shape)) if time >= 0 else 0
        inside = np.broadcast_to(labels != 0, shape)[self._core]

        def picked(values: Array | float) -> Array:
            return np.broadcast_to(values, shape)[self._core][inside]

        keys, region = renumbered(picked(indices + len(numbers) * frames))
        sums = np.zeros(len(keys), _TILE_SUMS)
        sums["label"] = numbers[keys % len(numbers)]
        if time >= 0:
            sums["frame"] = keys // len(numbers) + self._window[time].start
        sums["channel"] = layout.channel_at(corner(self._window))
        sums["top"], sums["clips"] = self._top, self._clips
        weights = picked(self._weights(indices + 1, numbers))
        values, measured = picked(self._values), picked(self._measured)
        law, least, gain, _ = self._variances
        terms = {
            "pixels": None,
            "missing": ~measured,
            "saturated": measured & (values == self._top),
            "sum": values,
            "covariance": picked(covariance),
            "variance": weights * picked(law),
            "least": weights * picked(least),
            "gain": weights * picked(gain),
        }
        for name, term in terms.items():
            sums[name] = np.bincount(region, term, len(keys))
        if variance := self._noise.row_variance:
            pairs = _pairs_in_rows(
                region[measured], picked(self._rows())[measured], len(keys)
            )
            sums["variance"] += variance * pairs
            sums["least"] += variance * pairs
        return sums

    def _rows(self) -> Array:
        """Return a number for each of the window's rows along X."""
        sizes = zip(self._layout.axes, self._values.shape, strict=True)
        shape = [1 if a == "X" else n for a, n in sizes]
        return np.arange(math.prod(shape)).reshape(shape)

    def _weights(self, indices: Array, numbers: Array) -> Array:
        """Return the factor on each pixel's variance in that of its own region's sum."""
        if not any(self._noise.correlation):
            return np.square(self._scale)
        indices, scale = np.broadcast_arrays(self._spatial(indices), self._scale)
        weights = np.zeros(indices.shape)
        for index, box in enumerate(ndimage.find_objects(indices)):
            if numbers[index]:
                inside = (indices[box] == index + 1) * scale[box]
                weights[box] += inside * self._noise.correlated(inside)
        return weights

    def _spatial(self, values: Array) -> Array:
        """Repeat values along the window's Z, Y and X, but not along its frames."""
        sizes = zip(self._layout.axes, extent(self._window), values.shape, strict=True)
        return np.broadcast_to(
            values, [n if a in "ZYX" else own for a, n, own in sizes]
        )


def _pairs_in_rows(region: Array, row: Array, count: int) -> Array:
    """Return how many ordered pairs of each region's pixels lie in the same row."""
    pieces, piece = renumbered(region + count * row)
    return np.bincount(pieces % count, np.square(np.bincount(piece)), count)


def _merged(parts: Array) -> Array:
    """Add up the tiles' records of each region."""
    for channel in np.unique(parts["channel"]):
        own = parts["channel"] == channel
        highest = own & (parts["top"] == parts["top"][own].max())
        parts["saturated"][own & ~(highest & parts["clips"][highest].any())] = 0
    names = [name for name, _ in _KEYS]
    order = np.lexsort([parts[name] for name in names[::-1]])
    keys, first = parts[names][order], np.ones(len(parts), bool)
    first[1:] = keys[1:] != keys[:-1]
    starts = np.flatnonzero(first)
    sums = np.zeros(len(starts), SUMS)
    sums[names] = keys[starts]
    for name, _ in _TOTALS:
        sums[name] = np.add.reduceat(parts[name][order], starts)
    return sums
