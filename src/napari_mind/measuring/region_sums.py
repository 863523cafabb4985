"""Sums over the regions of an image, tile by tile.

The variance of a region's sum is the sum of the covariances of all pairs of its pixels.
A pair's is taken as r * s1 * s2 * (v1 + v2) / 2, where r is the correlation at their
distance, and s and v are the `scale` and `unscaled` of `Variances`. Each pixel thus adds its
own v times a weight, and tiles add up exactly. Two pixels of one row or column also share
that line's offset. Tiles hold whole rows. Where they cut a region's columns into n pieces,
the pieces' pairs count n times, which is exact for equal pieces and otherwise too much.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, along
from napari_mind.core.axes import Layout
from napari_mind.measuring.labels import (
    renumber,
    require_not_negative,
)
from napari_mind.measuring.tables import Table
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.validity import REACH
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid

# Pixels in a tile. Its arrays in float64 then take about 100 MB at their peak.
_TILE_PIXELS = 2**20
# In pixels. A longer row is taken for a mosaic of several fields of view. It has no common
# offset, so it may be cut. Chosen by hand.
_LONGEST_ROW = 2**13

_KEYS = [("label", "u8"), ("frame", "i8"), ("channel", "i8")]
_TOTALS = [
    *((name, "i8") for name in ("pixels", "missing", "saturated")),
    # "hot" is what hot pixels add to the sum, and "columns" what the columns' offsets add to
    # its variance. The last three are the arguments of `sum_margins`, with the gain times the
    # pixels.
    *((name, "f8") for name in ("sum", "hot", "covariance", "columns")),
    *((name, "f8") for name in ("variance", "least", "gain")),
]
#: A record for a region in one frame and channel. The background has the label 0, and
#: "covariance" is that between the region's sum and the background's.
SUMS = np.dtype(_KEYS + _TOTALS)
# A tile counts the pixels at its highest value, "top", as saturated. "clips" says whether that
# value looks like the camera's limit. Only the whole channel can confirm it.
_TILE_SUMS = np.dtype([*_KEYS, *_TOTALS, ("top", "f8"), ("clips", "?")])


def region_places(rows: Array, layout: Layout, dtype: np.dtype[Any]) -> Table:
    """Return the columns that say which region, frame and channel each record is."""
    # Labels become signed integers if they fit, so that subtracting them cannot wrap around.
    fits = rows["label"].max() <= np.iinfo(np.int64).max
    table = {"label": rows["label"].astype(np.int64 if fits else dtype)}
    if "T" in layout.axes:
        table["T"] = rows["frame"].copy()
    positions = np.array(layout.channels(), np.int64)[rows["channel"]]
    for axis, column in zip(layout.channel_axes, positions.T, strict=True):
        table[layout.axes[axis]] = column
    return table


def region_tiles(layout: Layout, models: Sequence[NoiseModel]) -> Grid:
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
    reaches = [list(map(len, _correlation(one, layout))) for one in models]
    halo = np.max([[0] * len(tile), *reaches], axis=0)
    halo[list(layout.plane_axes)] = halo[list(layout.plane_axes)].clip(REACH)
    return Grid(layout.shape, tuple(tile), tuple(halo.tolist()), blended=False)


def _correlation(model: NoiseModel, layout: Layout) -> Correlation:
    """A region lies within one frame, so there is none along T."""
    return model.correlation_along(layout.axes.replace("T", " "))


def window_sums(window: Window, labels: Array, background: Array | None) -> Array:
    """Return the records of a window's core, for `merged_sums`."""
    require_not_negative(labels, "labels")
    pixels = _NoisyPixels(window)
    if background is None:
        return pixels.sums(labels, 0.0)
    require_not_negative(background, "background")
    mask = background != 0
    shared = pixels.covariance_with(mask)
    own = pixels.sums(mask, shared)
    own["label"] = 0
    return np.concatenate([own, pixels.sums(labels, shared)])


class _NoisyPixels:
    """A window's pixels with their noise. Only those of its core are summed."""

    def __init__(self, window: Window) -> None:
        self._window, self._layout = window, window.layout
        self._core = window.core
        self._correlation = _correlation(window.uniform_noise, window.layout)
        self._measured = ~window.missing
        self._values = np.where(self._measured, window.raw, 0).astype(np.float64)
        # A missing pixel adds nothing to a sum, and so has no covariance with any other.
        self._scale = window.variances.scale
        if window.missing.any():
            self._scale = self._scale * self._measured
        self._top = self._values.max(where=self._measured, initial=-np.inf)
        # The variance of the offsets that columns and rows share, by the axis along them.
        axes, variances = (
            window.layout.plane_axes,
            np.square(window.uniform_noise.lines),
        )
        self._lines = dict(zip(axes, variances, strict=False)) if len(axes) > 1 else {}

    def covariance_with(self, mask: Array) -> Array:
        """Return each pixel's covariance with the sum over a mask."""
        unscaled, correlated = self._window.variances.unscaled, self._correlated
        inside = self._spatial(mask * self._scale)
        total = (
            self._scale
            * (unscaled * correlated(inside) + correlated(unscaled * inside))
            / 2
        )
        for axis, variance in self._lines.items():
            in_line = (mask & self._measured).sum(axis, keepdims=True)
            total = total + variance * in_line * self._measured
        return total

    def sums(self, labels: Array, covariance: Array | float) -> Array:
        """Return a record for each label and frame of the core."""
        window, layout, shape = self._window, self._layout, self._values.shape
        numbers, indices = renumber(labels)
        time = layout.axes.find("T")
        frames = along(np.arange(shape[time]), time, len(shape)) if time >= 0 else 0
        inside = np.broadcast_to(labels != 0, shape)[self._core]

        def picked(values: Array | float) -> Array:
            return np.broadcast_to(values, shape)[self._core][inside]

        keys, region = renumber(picked(indices + len(numbers) * frames))
        sums = np.zeros(len(keys), _TILE_SUMS)
        sums["label"] = numbers[keys % len(numbers)]
        if time >= 0:
            sums["frame"] = keys // len(numbers) + window.region[time].start
        sums["channel"] = window.number
        sums["top"], sums["clips"] = self._top, window.saturated.any()
        weights = picked(self._weights(indices + 1, numbers))
        values, measured = picked(self._values), picked(self._measured)
        unscaled, least, gain, _ = window.variances
        terms = {
            "pixels": None,
            "missing": ~measured,
            "saturated": measured & (values == self._top),
            "sum": values,
            "hot": picked(
                np.subtract(
                    window.values,
                    window.mended,
                    out=np.zeros(shape),
                    where=window.hot & ~window.saturated,
                )
            ),
            "covariance": picked(covariance),
            "variance": weights * picked(unscaled),
            "least": weights * picked(least),
            "gain": weights * picked(gain),
        }
        for name, term in terms.items():
            sums[name] = np.bincount(region, term, len(keys))
        for axis, variance in self._lines.items():
            lines = picked(self._line_numbers(axis))[measured]
            shared = variance * _pairs_in_lines(region[measured], lines, len(keys))
            along_rows = axis == layout.plane_axes[-1]
            for name in ("variance", "least") if along_rows else ("columns",):
                sums[name] += shared
        return sums

    def _line_numbers(self, axis: int) -> Array:
        """Return a number for each of the window's lines along an axis."""
        shape = [1 if a == axis else n for a, n in enumerate(self._values.shape)]
        return np.arange(math.prod(shape)).reshape(shape)

    def _correlated(self, values: Array) -> Array:
        """Multiply by the correlation matrix of the pixels."""
        for axis, lags in enumerate(self._correlation):
            if lags and values.shape[axis] > 1:
                weights = [*lags[::-1], 1, *lags]
                values = ndimage.correlate1d(values, weights, axis, mode="constant")
        return values

    def _weights(self, indices: Array, numbers: Array) -> Array:
        """Return the factor on each pixel's variance in that of its own region's sum."""
        if not any(self._correlation):
            return np.square(self._scale)
        indices, scale = np.broadcast_arrays(self._spatial(indices), self._scale)
        weights = np.zeros(indices.shape)
        for index, box in enumerate(ndimage.find_objects(indices)):
            if numbers[index]:
                inside = (indices[box] == index + 1) * scale[box]
                weights[box] += inside * self._correlated(inside)
        return weights

    def _spatial(self, values: Array) -> Array:
        """Repeat values along the window's Z, Y and X, but not along its frames."""
        sizes = zip(self._layout.axes, self._values.shape, values.shape, strict=True)
        return np.broadcast_to(
            values, [n if a in "ZYX" else own for a, n, own in sizes]
        )


def _pairs_in_lines(region: Array, line: Array, count: int) -> Array:
    """Return how many ordered pairs of each region's pixels lie in the same line."""
    pieces, piece = renumber(region + count * line)
    return np.bincount(pieces % count, np.square(np.bincount(piece)), count)


def merged_sums(parts: Array, column_pieces: int) -> Array:
    """Return records of `SUMS`, sorted by label, frame and channel, from those of the tiles.

    Tiles cut a column into so many pieces.
    """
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
    sums["columns"] *= np.minimum(np.diff(starts, append=len(parts)), column_pieces)
    for name in ("variance", "least"):
        sums[name] += sums["columns"]
    return sums
