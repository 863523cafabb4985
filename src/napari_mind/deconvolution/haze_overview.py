"""Bins each volume, so that the haze of a wide PSF is solved once for all of its tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_mind.core.arrays import Array, Region, corner
from napari_mind.core.axes import Layout
from napari_mind.core.last_check import guarded
from napari_mind.core.monitor import Monitor
from napari_mind.core.sources import Source
from napari_mind.deconvolution.haze import Haze, haze_of
from napari_mind.deconvolution.observation import (
    TileHaze,
    leaves_out_hot_pixels,
)
from napari_mind.deconvolution.optics.splitting import FarPsf
from napari_mind.deconvolution.parameters import DeconvolutionParameters
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.validity import REACH
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid
from napari_mind.running.overview import Overview
from napari_mind.running.task import Task
from napari_mind.running.tiling import Tile

# Planes are binned in tiles of about this edge, in pixels, which only limits the memory.
_EDGE = 1024


def haze_overview(
    image: Prepared,
    given: Sequence[Source],
    parameters: Sequence[DeconvolutionParameters],
    psfs: Sequence[FarPsf | None],
    binning: int,
) -> Overview:
    """Return the haze of the raw image, and of any deconvolution that is `given`."""
    layout = image.layout
    space = Layout.of(layout.shape, layout.axes, "ZYX")
    binned = partial(_binned, image, parameters, space, binning)
    noise = [model.uniform() for model in image.noise]
    return Overview(
        (binned(), *map(binned, given)),
        space.joint,
        partial(_solved, parameters, noise, psfs, space),
        partial(_around, parameters, space),
        "estimating the haze",
        (0,) * len(layout.shape),
    )


def _solved(
    parameters: Sequence[DeconvolutionParameters],
    noise: Sequence[NoiseModel],
    psfs: Sequence[FarPsf | None],
    space: Layout,
    window: Region,
    *blocks: Array,
    monitor: Monitor,
) -> list[Haze]:
    number = space.channel_at(corner(window))
    if (psf := psfs[number]) is None or noise[number].kind == "none":
        return []
    raw, *given = map(space.to_volume, blocks)
    with guarded():
        return [
            haze_of(raw, psf, parameters[number], noise[number], monitor, one)
            for one in (None, *given)
        ]


def _around(
    parameters: Sequence[DeconvolutionParameters],
    space: Layout,
    window: Region,
    *volumes: list[Haze],
) -> TileHaze | None:
    kernel = parameters[space.channel_at(corner(window))].kernel
    region = tuple(window[axis] for axis in space.joint)
    extended = tuple(
        slice(part.start - n // 2, part.stop + n // 2)
        for part, n in zip(region, kernel.shape[-3:], strict=True)
    )
    parts = [[one.around(extended) for one in volume] for volume in volumes if volume]
    return TileHaze(parts, region, extended) if parts else None


def _binned(
    image: Prepared,
    parameters: Sequence[DeconvolutionParameters],
    space: Layout,
    binning: int,
    *given: Source,
) -> Source:
    """Return the lazy means over bins, of the image or of what is given in its place."""
    axes, tile, halo = space.joint[1:], [1] * len(space.shape), [0] * len(space.shape)
    for axis in axes:
        pieces = -(-space.shape[axis] // _EDGE)
        tile[axis] = binning * -(-space.shape[axis] // (pieces * binning))
        halo[axis] = REACH
    tile[space.joint[0]] = max(_EDGE**2 // math.prod(tile), 1)
    edges = tuple(map(min, tile, space.shape))
    grid = Grid(space.shape, edges, tuple(halo), blended=False)
    lazy = (
        _ValidPixels(grid=grid, others=given, parameters=parameters).tiles(image).lazy()
    )
    chunks = [
        tuple(-(-n // binning) for n in sizes) if axis in axes else sizes
        for axis, sizes in enumerate(lazy.chunks)
    ]
    mean = partial(_bin_means, axes, binning)
    return lazy.map_blocks(mean, chunks=chunks, meta=np.empty((0,) * lazy.ndim))


@dataclass(frozen=True, kw_only=True)
class _ValidPixels(Task[None]):
    """Gives the data, or what is given in their place, with NaN where there are none."""

    marks_missing = True

    parameters: Sequence[DeconvolutionParameters]

    def tile(
        self, window: Window, others: Sequence[Array], overview: None, monitor: Monitor
    ) -> Tile:
        if others:
            values = others[0]
        elif leaves_out_hot_pixels(self.parameters[window.number]):
            values = window.mended
        else:
            values = window.values
        return Tile(np.where(window.missing | ~np.isfinite(values), np.nan, values))


def _bin_means(axes: Sequence[int], binning: int, block: Array) -> Array:
    """A bin's mean leaves out NaN, and is NaN if nothing else is in it."""
    count = ~np.isnan(block)
    total = np.where(count, block, 0)
    for axis in axes:
        starts = np.arange(0, block.shape[axis], binning)
        total, count = (
            np.add.reduceat(x, starts, axis, np.float64) for x in (total, count)
        )
    return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
