"""Finds the commonest size of a channel's spots, in a bounded sample of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from napari_mind.core.arrays import FWHM_PER_SD, Array
from napari_mind.core.settings import positive
from napari_mind.measuring.spots.finder import SpotShape, Thresholds, spots_in
from napari_mind.measuring.spots.photometry import FIT
from napari_mind.measuring.spots.thresholds import (
    adaptive_threshold,
    selection_bias,
    strict_threshold,
    with_faint_spots,
)
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sampling import Sampler

# The constants below were chosen by hand, unless their comments give another origin.

#: The share of alpha that is spent on the choice of a size.
SURVEY_SHARE = 0.1
#: The greatest FWHM, in pixels, that is chosen automatically. Larger objects are mostly nuclei.
LARGEST = 10
# Among such objects, a spot must be smaller than they are by this factor. Real nuclei shrink
# by a factor of 2.5 when they divide.
_SMALLER = 3
# The standard deviations, in pixels, that are tried if no size is given. Neighbours differ by
# less than the factor `selection.WIDEST` that a fit tolerates. A sample without spots gets
# the second.
_TRIED = (0.9, 1.35, 2.1, 3.3, 5.5)
# The least standard deviation, in pixels: a FWHM of 1.3. Anything narrower is an isolated
# pixel, which is a defect of the sensor.
_NARROWEST = 0.55
# The sizes that cover a given range differ by at most this ratio. A single given size may be
# corrected by it.
_RATIO = 1.5
# At a high numerical aperture, a PSF's axial FWHM is about this many times its lateral one.
_ELONGATION = 2.5
# Spreads of the logarithm of a spot's standard deviation: where nothing is known, and the prior
# for a population of spots. That prior weighs as much as `_USUAL_WEIGHT` spots. The values are
# empirical.
_UNKNOWN, _USUAL, _USUAL_WEIGHT = 0.25, 0.1, 2
# The size is fitted up to this many times, until it changes by less than this share. The values
# are empirical.
_ITERATIONS, _SETTLED = 3, 0.04
# Selection makes a faint spot seem narrower. In simulations with Gaussian, shot and EMCCD
# noise, the logarithm of its standard deviation falls by its own variance. It also falls by
# this share of its standard error, for each standard error by which noise raised the score.
_NARROWING = 0.6
# The edges of a sample's windows in pixels, by the number of axes.
_WINDOWS = {1: (2**14,), 2: (256, 256), 3: (48, 128, 128)}
# Those edges hold spots up to this standard deviation, in pixels. Larger spots get a multiple.
_SD_PER_WINDOW = 8
# Windows are read in batches of `_FIRST_WINDOWS`, up to `_MOST_WINDOWS`, until they hold
# `_ENOUGH` spots. About `_FITTED` peaks are fitted in one pass. These only limit the time.
_FIRST_WINDOWS, _MOST_WINDOWS, _ENOUGH, _FITTED = 4, 16, 40, 300
# The bandwidth of the density estimate whose mode is the commonest size, in its logarithm. The
# value is empirical.
_BANDWIDTH = 0.2
# The usual constant of Tukey's biweight, for 95% efficiency with Gaussian errors.
_TUKEY = 4.685
# The robust mean is reweighted this many times. Each time, the spread is chosen among
# `_SPREADS` values from `_LEAST_SPREAD` on, which lie 11% apart.
_REWEIGHTINGS, _SPREADS, _LEAST_SPREAD = 8, 40, 0.01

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
    if values[-1] < FWHM_PER_SD * _NARROWEST:
        raise ValueError(
            f"size is a FWHM in pixels, and {values[-1]:g} is too small to tell a spot from "
            "a hot pixel. Divide a size in micrometres by the pixel size."
        )
    return max(values[0], FWHM_PER_SD * _NARROWEST), values[-1]


@dataclass(frozen=True)
class SizeSurvey:
    """Estimates the size of one channel's spots.

    Attributes
    ----------
    proportions
        The first guess at a spot's standard deviations along Z, Y and X, relative to that
        along X. They are zero along the axes that a volume lacks.
    sign
        1 for bright spots, and -1 for dark ones.
    """

    image: Prepared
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
            tried = (np.geomspace(given[0], given[1], count) / FWHM_PER_SD).tolist()
        shapes = [self._shape(sd * self.proportions) for sd in tried]
        unknown = Sizes(tuple(shapes if given else shapes[1:2]), 0)
        windows, spots, weights = self._sampled(shapes)
        largest = math.inf if given else _largest(spots["sds"], weights)
        kept = spots["sds"][:, -1] <= largest
        if not kept.any():
            return unknown
        sds = _commonest(spots["sds"][kept], weights[kept])
        if len(tried) > 1 and given:
            ratios = sds / sds[-1]
            return Sizes(tuple(self._shape(w * ratios) for w in tried), len(spots))
        limits = (tried[0] / _RATIO, tried[0] * _RATIO) if given else (0, math.inf)
        shape, seen = self._refined(windows, self._shape(sds), *limits)
        if shape.sds[-1] > largest:
            return unknown
        return Sizes((shape,), seen)

    def _refined(
        self,
        windows: Sequence[ConfidenceSet],
        shape: SpotShape,
        least: float,
        most: float,
    ) -> tuple[SpotShape, int]:
        """Refit the size to the spots that are found with it. Also return their number."""
        thresholds = with_faint_spots(
            strict_threshold(self.sampler.layout, [shape], self.alpha)
        )
        for _ in range(_ITERATIONS):
            spots, _ = self._found(windows, [shape], thresholds)
            margins = spots["score"] - adaptive_threshold(spots["score"], thresholds)
            spots, margins = spots[margins >= 0], margins[margins >= 0]
            if not len(spots):
                break
            shifts, spread = np.transpose(
                [_pooled(spots, margins, side) for side in (0, 1)]
            )
            sds = np.exp(shifts)[[0, 1, 1]] * shape.sds
            sds *= np.clip(sds[-1], least, most) / sds[-1]
            shape = self._shape(sds, spread.tolist())
            if np.abs(shifts).max() < _SETTLED:
                break
        return shape, len(spots)

    def _shape(
        self, sds: Array, spread: Sequence[float] = (_UNKNOWN,) * 2
    ) -> SpotShape:
        z, y, x = np.where(self.proportions, np.maximum(sds, _NARROWEST), 1).tolist()
        return SpotShape((z, y, x), (spread[0], spread[1]))

    def _sampled(
        self, shapes: Sequence[SpotShape]
    ) -> tuple[list[ConfidenceSet], Array, Array]:
        """Return the windows that were needed, and their spots with a weight for each."""
        layout, monitor = self.sampler.layout, self.sampler.monitor
        size, wide = [1] * len(layout.shape), max(s.sds[-1] for s in shapes)
        for axis, edge in zip(layout.joint, _WINDOWS[len(layout.joint)], strict=True):
            edge *= math.ceil(wide / _SD_PER_WINDOW)
            size[axis] = layout.shape[axis] // max(layout.shape[axis] // edge, 1)
        alpha = SURVEY_SHARE * self.alpha / len(layout.channels())
        strict = strict_threshold(layout, shapes, alpha)
        regions = self.sampler.regions(tuple(size), _MOST_WINDOWS)
        windows, spots, weights = [], np.zeros(0, FIT), np.zeros(0)
        for first in range(0, len(regions), _FIRST_WINDOWS):
            batch = regions[first : first + _FIRST_WINDOWS]
            read = self.image.windows(batch, monitor)
            more = list(filter(None, map(self.criteria.confidence_set, read)))
            found, shares = self._found(more, shapes, Thresholds(strict, strict))
            windows += more
            spots, weights = np.append(spots, found), np.append(weights, shares)
            if len(spots) >= _ENOUGH:
                break
        return windows, spots, weights

    def _found(
        self,
        windows: Sequence[ConfidenceSet],
        shapes: Sequence[SpotShape],
        thresholds: Thresholds,
    ) -> tuple[Array, Array]:
        spots, weights = [np.zeros(0, FIT)], [np.zeros(0)]
        for window in windows:
            for shape in shapes:
                most = _FITTED // len(shapes) // len(windows) + 1
                found, share = spots_in(
                    window,
                    shape,
                    thresholds,
                    self.sign,
                    self.sampler.monitor,
                    most,
                )
                spots.append(found)
                weights.append(np.full(len(found), 1 / share))
        return np.concatenate(spots), np.concatenate(weights)


def _largest(sds: Array, weights: Array) -> float:
    """Return the greatest standard deviation of a spot, given all the round objects found.

    If most of them are large, as nuclei are, the smallest of those must not count as spots.
    """
    if len(sds) and FWHM_PER_SD * (usual := _commonest(sds, weights)[-1]) > LARGEST:
        return min(LARGEST / FWHM_PER_SD, usual / _SMALLER)
    return LARGEST / FWHM_PER_SD


def _commonest(sds: Array, weights: Array) -> Array:
    """Return the typical standard deviations of the spots near the commonest lateral size."""
    logarithms = np.log(sds)
    lateral = logarithms[:, -1]
    nearness = np.exp(-0.5 * ((lateral[:, None] - lateral) / _BANDWIDTH) ** 2) * weights
    return np.exp(np.average(logarithms, 0, nearness[nearness.sum(axis=1).argmax()]))


def _pooled(spots: Array, margins: Array, side: int) -> tuple[float, float]:
    """Return a robust mean and spread of the logarithm of the spots' standard deviations.

    The spread is what the spots' own errors leave unexplained (a random-effects model),
    together with the error of the mean.
    """
    variance = 1 / spots["precision"][:, side].clip(1e-6)
    error = np.minimum(np.sqrt(variance), _UNKNOWN)
    log_ratio = spots["own_log_ratio"][:, side] + side * error * (
        error + _NARROWING * selection_bias(margins)
    )
    mean, spread = 0.0, _USUAL
    spreads = np.geomspace(_LEAST_SPREAD, 2 * _UNKNOWN, _SPREADS)
    for _ in range(_REWEIGHTINGS):
        total = variance + spread**2
        # Tukey's biweight leaves out pairs and other objects that are far wider than the rest.
        scores = (log_ratio - mean) / np.sqrt(total)
        weights = np.maximum(1 - (scores / _TUKEY) ** 2, 1e-3) ** 2 / total
        mean = float(np.average(log_ratio, weights=weights))
        medians = np.median(
            np.abs(log_ratio - mean) / np.sqrt(variance + spreads[:, None] ** 2), axis=1
        )
        measured = spreads[np.abs(medians - special.ndtri(0.75)).argmin()]
        spread = math.sqrt(
            np.average([measured**2, _USUAL**2], weights=[len(spots), _USUAL_WEIGHT])
        )
    unsure = 1 / weights.sum()
    shrunk = mean * _UNKNOWN**2 / (_UNKNOWN**2 + unsure)
    return shrunk, min(math.sqrt(spread**2 + unsure), _UNKNOWN)
