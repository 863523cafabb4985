"""Finds the commonest size of a channel's spots, in a bounded sample of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from napari_mind.base.arrays import Array, Shape
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.spots.binning import bin_steps
from napari_mind.estimation.spots.finder import SPOT, SpotShape, spots_in
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.sampling import Sampler
from napari_mind.scheduling.reading import read
from napari_mind.settings.fields import positive

#: A Gaussian's full width at half maximum (FWHM), over its standard deviation.
FWHM = math.sqrt(8 * math.log(2))
#: The share of alpha that is spent on the choice of a size.
SURVEY_SHARE = 0.1
# The standard deviations, in pixels, that are tried without a size. With the tolerance of
# each, they cover a FWHM of 1.3 to 13 pixels. A sample without spots gets the second.
_TRIED = (0.9, 1.35, 2.1, 3.3)
# A sample narrower than this is a single pixel, which is a defect of the sensor.
_NARROWEST = 0.55
# A range of sizes is searched in steps of at most this ratio, and a single size may be
# corrected by it.
_RATIO = 1.5
# Behind a high aperture, a PSF is about this many times as long as it is wide.
_ELONGATION = 2.5
# For the logarithm of a width: its spread where nothing is known, and the spread that a
# population is expected to have, with the weight of that many spots.
_UNKNOWN, _USUAL, _USUAL_WEIGHT = 0.25, 0.1, 2
# A sample has windows of these edges, by the number of axes. More are read, up to the
# second count, until it has that many spots. So many peaks are fitted at a time.
_WINDOWS = {1: (2**14,), 2: (256, 256), 3: (48, 128, 128)}
_FIRST_WINDOWS, _MOST_WINDOWS, _ENOUGH, _FITTED = 4, 16, 40, 300

#: The least and the greatest FWHM, in pixels. They are equal for a single size.
SizeRange = tuple[float, float]


class Sizes(NamedTuple):
    """The shapes that a channel is searched for, and how many spots they were taken from."""

    shapes: tuple[SpotShape, ...]
    seen: int


def size_range(size: Any) -> SizeRange | None:
    """Check the argument `size`."""
    if size is None:
        return None
    values = [positive("size", value) for value in np.atleast_1d(size).tolist()]
    if len(values) not in (1, 2) or values[0] > values[-1]:
        raise ValueError(
            f"size must be one FWHM, or the least and the greatest, not {size}."
        )
    if values[-1] < FWHM * _NARROWEST:
        raise ValueError(
            f"size is a FWHM in pixels, and {values[-1]:g} is too small to tell a spot from "
            "a hot pixel. Divide a size in micrometres by the pixel size."
        )
    return max(values[0], FWHM * _NARROWEST), values[-1]


def threshold_for(
    pixels: Shape, count: int, shapes: Sequence[SpotShape], alpha: float
) -> float:
    """Return Bonferroni's threshold for all bins of `count` volumes, for all these shapes."""
    pixels = (1, 1, *pixels)[-3:]
    bins = sum(np.prod(np.ceil(pixels / bin_steps(np.array(s.widths)))) for s in shapes)
    return float(-special.ndtri(alpha / (count * bins)))


@dataclass(frozen=True)
class SizeSurvey:
    """Looks at one channel's spots.

    Attributes
    ----------
    proportions
        The widths along Z, Y and X that a spot is first thought to have, if it is one pixel
        wide. They are zero along the axes that a volume lacks.
    sign
        1 for bright spots, and -1 for dark ones.
    """

    sampler: Sampler
    criteria: ImageCriteria
    proportions: Array
    sign: int
    alpha: float

    @staticmethod
    def proportions_for(weights: Sequence[float], spacing_known: bool) -> Array:
        """`weights` are those of `Layout.weights`: one over the voxel's size."""
        proportions = np.array((0, 0, *weights)[-3:]) / weights[-1]
        if spacing_known:
            proportions[0] *= _ELONGATION
        return proportions

    def sizes(self, given: SizeRange | None) -> Sizes:
        tried: Sequence[float] = _TRIED
        if given:
            count = 1 + math.ceil(math.log(given[1] / given[0], _RATIO))
            tried = np.geomspace(*np.divide(given, FWHM), count).tolist()
        shapes = [self._shape(width * self.proportions) for width in tried]
        windows, spots, weights = self._sampled(shapes)
        if not len(spots):
            return Sizes(tuple(shapes if given else shapes[1:2]), 0)
        widths = _commonest(spots["widths"], weights)
        if given and given[0] < given[1]:
            ratios = widths / widths[-1]
            return Sizes(tuple(self._shape(w * ratios) for w in tried), len(spots))
        shape = self._shape(widths)
        for _ in range(3):
            if given:
                limited = np.clip(
                    shape.widths[-1], tried[0] / _RATIO, tried[0] * _RATIO
                )
                shape = self._shape(
                    np.multiply(shape.widths, limited / shape.widths[-1]), shape.spread
                )
            spots, _ = self._found(windows, [shape])
            if not len(spots):
                break
            shifts, spread = zip(
                *(_pooled(spots, side) for side in (0, 1)), strict=True
            )
            shape = self._shape(np.exp(shifts)[[0, 1, 1]] * shape.widths, spread)
            if np.abs(shifts).max() < 0.03:
                break
        return Sizes((shape,), len(spots))

    def _shape(
        self, widths: Array, spread: Sequence[float] = (_UNKNOWN,) * 2
    ) -> SpotShape:
        z, y, x = np.where(self.proportions, np.maximum(widths, _NARROWEST), 1).tolist()
        return SpotShape((z, y, x), (spread[0], spread[1]))

    def _sampled(
        self, shapes: Sequence[SpotShape]
    ) -> tuple[list[ConfidenceSet], Array, Array]:
        """Return the windows that were needed, and their spots with a weight for each."""
        layout, monitor = self.sampler.layout, self.sampler.monitor
        size, wide = [1] * len(layout.shape), max(s.widths[-1] for s in shapes)
        for axis, edge in zip(layout.joint, _WINDOWS[len(layout.joint)], strict=True):
            edge *= math.ceil(wide / 8)
            size[axis] = layout.shape[axis] // max(layout.shape[axis] // edge, 1)
        regions = self.sampler.regions(tuple(size), _MOST_WINDOWS)
        windows, spots, weights = [], np.zeros(0, SPOT), np.zeros(0)
        for first in range(0, len(regions), _FIRST_WINDOWS):
            batch = regions[first : first + _FIRST_WINDOWS]
            blocks = read(self.sampler.source, batch, monitor)
            more = list(filter(None, map(self.criteria.confidence_set, batch, blocks)))
            found, shares = self._found(more, shapes)
            windows += more
            spots, weights = np.append(spots, found), np.append(weights, shares)
            if len(spots) >= _ENOUGH:
                break
        return windows, spots, weights

    def _found(
        self, windows: Sequence[ConfidenceSet], shapes: Sequence[SpotShape]
    ) -> tuple[Array, Array]:
        layout = self.sampler.layout
        volumes = math.prod(layout.shape) // math.prod(layout.volume_shape)
        threshold = threshold_for(
            layout.volume_shape, volumes, shapes, SURVEY_SHARE * self.alpha
        )
        spots, weights = [np.zeros(0, SPOT)], [np.zeros(0)]
        for window in windows:
            for shape in shapes:
                most = _FITTED // len(shapes) // len(windows) + 1
                found, share = spots_in(
                    window, shape, threshold, self.sign, self.sampler.monitor, most
                )
                spots.append(found)
                weights.append(np.full(len(found), 1 / share))
        return np.concatenate(spots), np.concatenate(weights)


def _commonest(widths: Array, weights: Array) -> Array:
    """Return the typical widths of the spots near the mode of their lateral widths."""
    logarithms = np.log(widths)
    lateral = logarithms[:, -1]
    nearness = np.exp(-0.5 * ((lateral[:, None] - lateral) / 0.2) ** 2) * weights
    return np.exp(np.average(logarithms, 0, nearness[nearness.sum(axis=1).argmax()]))


def _pooled(spots: Array, side: int) -> tuple[float, float]:
    """Return the mean and the spread of the logarithm of the spots' widths, robustly.

    The spread is what the spots' own errors leave unexplained (a random-effects model),
    together with the error of the mean.
    """
    excess, variance = (
        spots["own_excess"][:, side],
        1 / spots["precision"][:, side].clip(1e-6),
    )
    mean, spread = 0.0, _USUAL
    spreads = np.geomspace(0.01, 2 * _UNKNOWN, 40)
    for _ in range(8):
        total = variance + spread**2
        # Tukey's weights leave out pairs and other things that are far wider than the rest.
        scores = (excess - mean) / np.sqrt(total)
        weights = np.maximum(1 - (scores / 4.685) ** 2, 1e-3) ** 2 / total
        mean = float(np.average(excess, weights=weights))
        medians = np.median(
            np.abs(excess - mean) / np.sqrt(variance + spreads[:, None] ** 2), axis=1
        )
        measured = spreads[np.abs(medians - special.ndtri(0.75)).argmin()]
        spread = math.sqrt(
            np.average([measured**2, _USUAL**2], weights=[len(spots), _USUAL_WEIGHT])
        )
    error = 1 / weights.sum()
    shrunk = mean * _UNKNOWN**2 / (_UNKNOWN**2 + error)
    return shrunk, min(math.sqrt(spread**2 + error), _UNKNOWN)
