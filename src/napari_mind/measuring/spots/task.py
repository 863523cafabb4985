"""Searches a whole image for spots, tile by tile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import FWHM_PER_SD, Array, Shape
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.measuring.spots import detector
from napari_mind.measuring.spots.binning import BinnedVolume, BinShape
from napari_mind.measuring.spots.finder import FEWEST_PIXELS, spots_in, strongest
from napari_mind.measuring.spots.photometry import FIT
from napari_mind.measuring.spots.significance import (
    LOWEST,
    NEIGHBOURHOOD,
    local_thresholds,
    strict_threshold,
)
from napari_mind.measuring.spots.sizes import (
    BINNING,
    LARGEST,
    SizeRange,
    bin_edges,
    listed_sizes,
    pool_among_neighbours,
)
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.task import Result, Task
from napari_mind.running.tiling import Tile

# The tiles' edges in pixels, by the number of axes. Chosen by hand, to bound the memory,
# and so that a modest image uses two cores.
_TILES = {1: (2**14,), 2: (384, 1024), 3: (64, 256, 256)}
# A tile's margin along Z, Y and X, in bins. It holds the detector's reach, for a spot and for
# the neighbours that are fitted with it.
_HALO = np.add(detector.REACH, (4, 12, 12))
# At a high numerical aperture, a PSF's axial FWHM is about this many times its lateral one.
_ELONGATION = 2.5
# A spot reaches this many standard deviations, and at least this many pixels. Chosen by hand.
# A border at two standard deviations cuts off 2.3% of a Gaussian's intensity.
_EXTENT, _LEAST_EXTENT = 2.0, 2.5


class Spots(NamedTuple):
    """Each array has one row per spot, in the order of their positions."""

    #: In pixels, along all the image's axes.
    positions: Array
    #: As `spots_in` returns them.
    fits: Array
    #: By how many standard errors each passed its threshold.
    margins: Array
    #: The share of the image's pixels that are missing.
    missing: float


def spatial_layout(shape: Shape, settings: Settings) -> Layout:
    """Return the layout in which spots are found: each time point is searched alone."""
    layout = Layout.of(shape, settings.axes, settings.joint_axes)
    if max(layout.volume_shape[-2:]) < FEWEST_PIXELS:
        raise ValueError(
            f"The shape {shape} has no room for a place and its surroundings."
        )
    if layout.timed:
        return replace(layout, joint=layout.joint[1:])
    return layout


@dataclass(frozen=True, kw_only=True)
class SpotSearch(Task[Spots]):
    stage = "finding spots"
    bytes_per_pixel = 300
    ignores_hot_pixels = True

    criteria: ImageCriteria
    #: One for each search, from the finest to the coarsest.
    bin_shapes: tuple[BinShape, ...]
    #: A round spot's extent along Y over that along X, in pixels.
    aspect: float
    threshold: float
    given: SizeRange | None
    #: 1 for bright spots, and -1 for dark ones.
    sign: int

    @classmethod
    def layout(cls, shape: Shape, settings: Settings) -> Layout:
        if "T" in (settings.joint_axes or ""):
            raise ValueError(
                "Spots are found frame by frame. Leave T out of the joint axes."
            )
        return spatial_layout(shape, settings)

    @classmethod
    def tiling(
        cls, layout: Layout, settings: Settings, halos: Shape = (0, 0, 0)
    ) -> Grid:
        ndim = len(layout.joint)
        return Grid.apart(layout, settings.tile, _TILES[ndim], halos[-ndim:])

    @classmethod
    def of(
        cls,
        image: Prepared,
        criteria: ImageCriteria,
        size: SizeRange | None,
        sign: int = 1,
    ) -> "SpotSearch":
        layout, settings = image.layout, image.settings
        if size and size[0] > max(layout.volume_shape):
            raise ValueError(
                f"A spot of {size[0]:g} pixels does not fit into the shape {layout.shape}."
            )
        weights = layout.weights(settings.spacing)
        # A spot's extent in pixels along Z, Y and X, relative to that along X.
        proportions = np.array((0, 0, *weights)[-3:]) / weights[-1]
        if len(set(weights)) > 1:
            proportions[0] *= _ELONGATION
        shapes = [
            tuple(np.rint(edge * proportions).clip(1, edge).astype(int).tolist())
            for edge in bin_edges(size)
        ]
        return cls(
            grid=cls.tiling(layout, settings, tuple((_HALO * shapes[-1]).tolist())),
            criteria=criteria,
            bin_shapes=tuple(shapes),
            aspect=proportions[1] or 1.0,
            threshold=settings.threshold
            or strict_threshold(layout, shapes, settings.alpha),
            given=size,
            sign=sign,
        )

    def tile(
        self, window: Window, others: Sequence[Array], overview: None, monitor: Monitor
    ) -> Tile:
        spots = np.zeros(0, FIT)
        if data := self.criteria.confidence_set(window):
            for bins in self.bin_shapes:
                volume = BinnedVolume.of(data, bins, self.sign)
                aspect = self.aspect * bins[2] / bins[1]
                found = spots_in(volume, min(LOWEST, self.threshold), aspect, monitor)
                spots = (
                    _with_coarser(spots, found, bins[2])
                    if bins != self.bin_shapes[0]
                    else found
                )
            if window.missing.any():
                spots["missing"] = cut_by(window, spots)
            spots["place"] += (0, 0, *data.origin)[-3:]
        return Tile(findings=(spots, window.missing[window.core].sum()))

    def combine(
        self, image: Prepared, solved_tiles: SolvedTiles, monitor: Monitor
    ) -> Result[Spots]:
        layout, parts, missing = image.layout, [], 0
        for index, (fits, absent) in solved_tiles.findings():
            missing += int(absent)
            start, stop = np.transpose(
                [(p.start, p.stop) for p in self.grid.core(index)]
            )
            at = np.tile(start.astype(float), (len(fits), 1))
            at[:, layout.joint] = fits["place"][:, -len(layout.joint) :]
            at = at.clip(-0.499, np.subtract(layout.shape, 0.501))
            own = ((at + 0.5 >= start) & (at + 0.5 < stop)).all(axis=1)
            parts.append((at[own], fits[own]))
        positions, fits = map(np.concatenate, zip(*parts, strict=True))
        others = [axis for axis in range(len(layout.shape)) if axis not in layout.joint]
        order = np.lexsort(positions.T[[*others, *layout.joint][::-1]])
        positions, fits, margins = positions[order], fits[order], np.zeros(len(fits))
        for rows in volumes_of(positions, layout):
            monitor.checkpoint()
            fits[rows], margins[rows] = self._among_neighbours(fits[rows])
        least, most = listed_sizes(self.given)
        sizes = FWHM_PER_SD * fits["sds"][:, -1]
        kept = (margins >= 0) & (sizes > least) & (sizes < most)
        share = missing / math.prod(layout.shape)
        return Result(Spots(positions[kept], fits[kept], margins[kept], share))

    def _among_neighbours(self, spots: Array) -> tuple[Array, Array]:
        """Return one volume's spots with pooled sizes, and by how much each passes its test."""
        bins, criteria = self.bin_shapes[0], self.criteria
        planes = math.ceil((1, 1, *criteria.layout.volume_shape)[-3] / bins[0])
        margins = spots["score"] - local_thresholds(
            spots["place"] / bins,
            spots["score"],
            self.threshold,
            planes,
            criteria.settings.alpha,
        )
        passed = margins >= 0
        spots[passed] = pool_among_neighbours(
            spots[passed], margins[passed], NEIGHBOURHOOD * bins[-1]
        )
        return spots, margins


def volumes_of(positions: Array, layout: Layout) -> list[Array]:
    """Return the rows of each frame and channel that has spots, given sorted positions."""
    others = np.delete(positions, layout.joint, axis=1)
    starts = np.flatnonzero(np.diff(others, axis=0).any(axis=1)) + 1
    return np.split(np.arange(len(positions)), starts) if len(positions) else []


def cut_by(window: Window, spots: Array) -> list[np.bool_]:
    """Tell for each spot in a window whether it has a missing pixel."""
    missing = window.layout.to_volume(window.missing)
    places, reach = (
        part[:, -missing.ndim :] for part in (spots["place"], extent_of(spots))
    )
    starts, stops = np.ceil([(places - reach).clip(0), places + reach]).astype(int)
    return [
        missing[*map(slice, *ends)].any() for ends in zip(starts, stops, strict=True)
    ]


def extent_of(spots: Array) -> Array:
    """Return how far each spot reaches along Z, Y and X, in pixels."""
    return np.maximum(_EXTENT * spots["sds"], (0.5, _LEAST_EXTENT, _LEAST_EXTENT))


def _with_coarser(finer: Array, coarser: Array, edge: int) -> Array:
    """Add the spots that were too wide for the finer search. None is listed twice."""
    coarser = coarser[
        FWHM_PER_SD * coarser["sds"][:, -1] > 0.7 * LARGEST * edge / BINNING
    ]
    both = np.concatenate([finer, coarser])
    return both[strongest(both["place"], both["sds"], both["sds"][:, -1])]
