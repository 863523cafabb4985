"""Bins each volume, so that the haze of a wide PSF is solved once for all of its tiles."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array, Region
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.estimation.constraint.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.haze import Haze, haze_of
from napari_mind.estimation.deconvolution.observation import (
    Observation,
    OutOfFocusLight,
    leaves_out_hot_pixels,
)
from napari_mind.estimation.deconvolution.parameters import DeconvolutionParameters
from napari_mind.noise.validity import REACH
from napari_mind.noise.window import Window
from napari_mind.optics.splitting import FarPsf
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.last_check import guarded
from napari_mind.pipeline.prepared import Prepared
from napari_mind.scheduling.grid import Grid, corner
from napari_mind.scheduling.overview import Overview

# Planes are binned in tiles of about this edge, in pixels, which only limits the memory.
_EDGE = 1024


class TileHaze(NamedTuple):
    """The binned haze around a tile."""

    #: For each time point: the raw image's own, and then that of any given specimen.
    volumes: Sequence[Sequence[Haze]]
    #: The tile's pixels in the whole volume, without and with the PSF's margin.
    region: Region
    extended: Region


def observed(
    confidence: ConfidenceSet,
    parameters: DeconvolutionParameters,
    haze: TileHaze | None,
    given: bool = False,
) -> Observation:
    """Return a tile's data with their own haze, or with that of the `given` specimen."""
    if haze is None:
        return Observation(confidence, parameters, None)
    shape, volumes = confidence.volume.shape, [pair[given] for pair in haze.volumes]
    intensity = np.array([one.on(one.intensity, haze.region) for one in volumes])
    misfit = np.array([one.on(one.misfit, haze.region) for one in volumes])
    specimen = np.array([one.on(one.specimen, haze.extended) for one in volumes])
    specimen = np.maximum(specimen, 0).reshape(*shape[:-3], *specimen.shape[1:])
    mismatch = max(one.mismatch for one in volumes)
    out_of_focus = OutOfFocusLight(
        intensity.reshape(shape), misfit.reshape(shape), specimen, mismatch
    )
    return Observation(confidence, parameters, out_of_focus)


def haze_overview(
    image: Prepared,
    given: Sequence[Source],
    criteria: ImageCriteria,
    psfs: Sequence[FarPsf | None],
    binning: int,
) -> Overview:
    """Return the haze of the raw image, and of any deconvolution that is `given`."""
    layout = criteria.layout
    space = Layout.of(layout.shape, layout.axes, "ZYX")
    binned = partial(_binned, image, criteria, space, binning)
    return Overview(
        (binned(), *map(binned, given)),
        space.joint,
        partial(_solved, criteria, psfs, space),
        partial(_around, criteria, space),
        "estimating the haze",
        (0,) * len(layout.shape),
    )


def _solved(
    criteria: ImageCriteria,
    psfs: Sequence[FarPsf | None],
    space: Layout,
    window: Region,
    *blocks: Array,
    monitor: Monitor,
) -> list[Haze]:
    number = space.channel_at(corner(window))
    parameters, noise = criteria.deconvolution[number], criteria.channels[number].law
    if (psf := psfs[number]) is None or noise.kind == "none":
        return []
    raw, *given = map(space.to_volume, blocks)
    with guarded():
        return [
            haze_of(raw, psf, parameters, noise, monitor, one) for one in (None, *given)
        ]


def _around(
    criteria: ImageCriteria, space: Layout, window: Region, *volumes: list[Haze]
) -> TileHaze | None:
    kernel = criteria.deconvolution[space.channel_at(corner(window))].kernel
    region = tuple(window[axis] for axis in space.joint)
    extended = tuple(
        slice(part.start - n // 2, part.stop + n // 2)
        for part, n in zip(region, kernel.shape[-3:], strict=True)
    )
    parts = [[one.around(extended) for one in volume] for volume in volumes if volume]
    return TileHaze(parts, region, extended) if parts else None


def _binned(
    image: Prepared,
    criteria: ImageCriteria,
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
    lazy = image.mapped(grid, partial(_valid, criteria), *given)
    chunks = [
        tuple(-(-n // binning) for n in sizes) if axis in axes else sizes
        for axis, sizes in enumerate(lazy.chunks)
    ]
    mean = partial(_bin_means, axes, binning)
    return lazy.map_blocks(mean, chunks=chunks, meta=np.empty((0,) * lazy.ndim))


def _valid(
    criteria: ImageCriteria, window: Window, given: Array | None = None
) -> Array:
    """Return a window's data, or what is given in their place, with NaN where none are."""
    if given is None:
        mends = leaves_out_hot_pixels(criteria.deconvolution[window.number])
        given = window.mended if mends else window.values
    return np.where(window.missing | ~np.isfinite(given), np.nan, given)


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
