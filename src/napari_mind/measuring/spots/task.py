"""Searches a whole image for spots, tile by tile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import spatial

from napari_mind.core.arrays import FWHM_PER_SD, Array, Shape
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.measuring.spots.finder import SpotShape, Thresholds, spots_in
from napari_mind.measuring.spots.photometry import FIT
from napari_mind.measuring.spots.selection import RESOLVED
from napari_mind.measuring.spots.sizes import SURVEY_SHARE, SizeRange, Sizes, SizeSurvey
from napari_mind.measuring.spots.thresholds import (
    adaptive_threshold,
    strict_threshold,
    with_faint_spots,
)
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.task import Result, Task
from napari_mind.running.tiling import Tile

# The tiles' edges in pixels, by the number of axes. Chosen by hand, to bound the memory.
_TILES = {1: (2**14,), 2: (768, 768), 3: (64, 256, 256)}
# A tile's margin along Z, Y and X, in a spot's standard deviations. In the plane it holds the
# neighbourhood whose texture is measured (12) and the filters around that. Along Z it holds a
# patch (5.5) and the smoothing around that.
_HALO = (8, 22, 22)
# An image needs this many pixels along Y or X: three for a core, and one on each side.
_FEWEST_PIXELS = 5
# A spot reaches this many standard deviations, and at least this many pixels. Chosen by hand.
# A border at two standard deviations cuts off 2.3% of a Gaussian's intensity.
_EXTENT, _LEAST_EXTENT = 2.0, 2.5
# A fitted size may lie outside a given range of sizes by this factor. Chosen by hand.
_SLACK = 1.15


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
    if max(layout.volume_shape[-2:]) < _FEWEST_PIXELS:
        raise ValueError(
            f"The shape {shape} has no room for a place and its surroundings."
        )
    if layout.timed:
        return replace(layout, joint=layout.joint[1:])
    return layout


@dataclass(frozen=True, kw_only=True)
class SpotSearch(Task[Spots]):
    stage = "finding spots"
    bytes_per_pixel = 150
    ignores_hot_pixels = True

    criteria: ImageCriteria
    #: One for each channel.
    sizes: tuple[Sizes, ...]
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
        monitor: Monitor,
        sign: int = 1,
    ) -> "SpotSearch":
        """Measure the size of each channel's spots, and set the threshold for it."""
        layout, settings, sizes = image.layout, image.settings, []
        weights = layout.weights(settings.spacing)
        proportions = SizeSurvey.proportions_for(weights, len(set(weights)) > 1)
        if size and size[0] > max(layout.volume_shape):
            raise ValueError(
                f"A spot of {size[0]:g} pixels does not fit into the shape {layout.shape}."
            )
        for number in range(count := len(image.channels)):
            monitor.progress("measuring the spots' size", number, count)
            sampler = image.sampler(number, monitor)
            survey = SizeSurvey(
                image, sampler, criteria, proportions, sign, settings.alpha
            )
            sizes.append(survey.sizes(size))
        shapes = [shape for channel in sizes for shape in channel.shapes]
        alpha = (1 - SURVEY_SHARE) * settings.alpha
        halos = np.ceil(np.max([shape.sds for shape in shapes], axis=0) * _HALO)
        return cls(
            grid=cls.tiling(layout, settings, tuple(halos.astype(int).tolist())),
            criteria=criteria,
            sizes=tuple(sizes),
            threshold=settings.threshold or strict_threshold(layout, shapes, alpha),
            given=size,
            sign=sign,
        )

    def _thresholds(self, channel: int) -> Thresholds:
        """Only where there are spots at all is it worth fitting the fainter peaks."""
        if self.sizes[channel].seen:
            return with_faint_spots(self.threshold)
        return Thresholds(self.threshold, self.threshold)

    def tile(
        self, window: Window, others: Sequence[Array], overview: None, monitor: Monitor
    ) -> Tile:
        spots, thresholds = np.zeros(0, FIT), self._thresholds(window.number)
        if data := self.criteria.confidence_set(window):
            for shape in self.sizes[window.number].shapes:
                found, _ = spots_in(data, shape, thresholds, self.sign, monitor)
                spots = _merged(spots, found, shape)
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
            own &= self._of_given_size(fits)
            parts.append((at[own], fits[own]))
        positions, fits = map(np.concatenate, zip(*parts, strict=True))
        cuts = np.zeros(len(fits))
        for number, channel in enumerate(layout.channels()):
            own = (positions[:, layout.channel_axes] == channel).all(axis=1)
            cuts[own] = adaptive_threshold(fits["score"][own], self._thresholds(number))
        others = [axis for axis in range(len(layout.shape)) if axis not in layout.joint]
        order = np.lexsort(positions.T[[*others, *layout.joint][::-1]])
        order = order[(fits["score"] >= cuts)[order]]
        margins = (fits["score"] - cuts)[order]
        share = missing / math.prod(layout.shape)
        return Result(Spots(positions[order], fits[order], margins, share))

    def _of_given_size(self, spots: Array) -> Array:
        if not self.given or self.given[0] == self.given[1]:
            return np.ones(len(spots), bool)
        sizes = FWHM_PER_SD * spots["sds"][:, -1]
        return (sizes > self.given[0] / _SLACK) & (sizes < self.given[1] * _SLACK)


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


def _merged(finer: Array, coarser: Array, shape: SpotShape) -> Array:
    """Merge the spots of two sizes. A spot in both lists is kept at the nearer size."""
    if not len(finer):
        return coarser
    tree = spatial.KDTree(finer["place"] / shape.sds)
    within = tree.query_ball_point(coarser["place"] / shape.sds, RESOLVED)
    keep_fine, keep_coarse = np.ones(len(finer), bool), np.ones(len(coarser), bool)
    fine, coarse = (np.abs(spots["log_ratio"][:, 1]) for spots in (finer, coarser))
    for one, others in enumerate(within):
        if len(others) == 1 and coarse[one] < fine[others[0]]:
            keep_fine[others] = False
        elif others:
            keep_coarse[one] = False
    return np.concatenate([finer[keep_fine], coarser[keep_coarse]])
