"""Finds the spots of one size in a volume."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.measuring.spots.binning import BinnedVolume
from napari_mind.measuring.spots.candidates import (
    drawn,
    peaks,
    significance,
    without_peaks,
)
from napari_mind.measuring.spots.photometry import FIT, Photometer
from napari_mind.measuring.spots.selection import RESOLVED, WIDEST
from napari_mind.measuring.spots.texture import texture
from napari_mind.multiscale.confidence import ConfidenceSet

# The fit repeats the filter's test, with fibres, edges and neighbours in the model. On an empty
# background the two scores differ by chance, so the fit needs only this share of the threshold.
# Chosen by hand.
_FIT_SHARE = 0.85
# The model with the spot must have a chi-squared this much lower than the null model's. In
# simulated networks of fibres, 19 of 20 true spots pass, and under 1 in 10 crossings and ends.
_DELTA_CHI2 = 18.0
# An isolated spot needs only this much, which is three standard errors.
_ISOLATED_DELTA_CHI2 = 9.0
# A spot is isolated if no peak within `_ISOLATION` SDs stays under `_NO_SPOT` in chi-squared,
# as a fibre or an edge does. Both were chosen by hand.
_ISOLATION, _NO_SPOT = 25.0, 4.5
# The steepest background under a spot, in its heights per SD. At 0.6, a Gaussian's own
# steepest slope, a spot makes no peak but only a shoulder. The rims of real nuclei make such
# shoulders from about this slope on.
_STEEPEST = 0.35
# To save time, a peak is not fitted if it reaches under `_SCREENING` of the threshold, given a
# rough estimate of the texture. The very first estimate includes the spots, so only
# `_FIRST_SCREENING` is required then. Both were chosen by hand.
_SCREENING, _FIRST_SCREENING = 0.8, 0.4
# Texture under this multiple of the noise is not estimated again, which saves time. Chosen by
# hand.
_WEAK_TEXTURE = 1.2
# A fit that ends more than this many SDs from its start has found another object. Chosen by
# hand.
_LARGEST_SHIFT = 2.6
# Along Z, a spot may be wider than expected by this factor. `WIDEST` is the same in the plane.
# Chosen by hand.
_WIDEST_AXIAL = 2.2
# A hidden neighbour's plane is searched for within this many SDs along Z. Chosen by hand:
# further away, a spot has 1% of its height, and would not have been seen in the projection.
_AXIAL_SEARCH = 3
# Two fits within this share of `RESOLVED` are the same spot. Chosen by hand.
_DUPLICATE = 0.8
# The texture is measured at most this many times, each time without the spots that passed.
# Chosen by hand.
_TEXTURE_ITERATIONS = 3


@dataclass(frozen=True)
class SpotShape:
    """The spots that are looked for.

    Attributes
    ----------
    sds
        The standard deviations along Z, Y and X, in pixels.
    spread
        How much the logarithm of the standard deviation varies between spots, along Z and
        in the plane.
    """

    sds: tuple[float, float, float]
    spread: tuple[float, float]


class Thresholds(NamedTuple):
    """The thresholds on a spot's score, in standard errors."""

    #: The threshold that controls the family-wise error rate. It applies to texture too.
    strict: float
    #: The least score of a spot that is returned.
    lowest: float

    def beside_texture(self, scores: Array, ratios: Array) -> Array:
        """Lower the scores for texture that varies `ratios` times as much as the noise."""
        return np.sqrt(np.maximum(scores**2 - self.strict**2 * (ratios**2 - 1), 0))


def spots_in(
    data: ConfidenceSet,
    shape: SpotShape,
    thresholds: Thresholds,
    sign: int,
    monitor: Monitor,
    most: int | None = None,
) -> tuple[Array, float]:
    """Return a `FIT` in pixels for each bright spot, or with a `sign` of -1 each dark one.

    If there are more than `most` peaks, only an evenly spaced sample of them is fitted. The
    second result is the share of the peaks that was fitted.
    """
    volume = BinnedVolume.of(data, np.array(shape.sds), sign)
    scores = significance(volume)
    bins, ratios = _screened_peaks(volume, scores, thresholds)
    if not len(bins):
        return np.zeros(0, FIT), 1.0
    stride = -(-len(bins) // (most or len(bins)))
    bins, ratios = bins[::stride], ratios[::stride]
    photometer = Photometer(volume, shape.spread)
    spots, pairs = photometer.fit(bins, ratios, monitor)
    # Beside fibres and edges, a faint peak is more likely one of them than a spot.
    others = bins[spots["delta_chi2"] < _NO_SPOT] / volume.sds
    isolated = spots["alone"] & (
        spatial.KDTree(others).query(bins / volume.sds)[0] > _ISOLATION
    )
    least = np.where(isolated, thresholds.lowest, thresholds.strict)
    kept = _are_spots(spots, bins, volume, _FIT_SHARE * least, isolated) & (
        scores[*bins.T] > least
    )
    # The guarantee rests on the filter's score, and the texture is measured on its scale.
    spots["score"] = scores[*bins.T]
    spots = spots[kept]
    if most is None and len(pairs):
        pairs[:, 0] = _in_their_planes(pairs[:, 0], volume, scores)
        hidden, beside = _unlisted(pairs, spots, volume).transpose(1, 0, 2)
        nearest = spatial.KDTree(bins).query(beside)[1]
        more, _ = photometer.fit(hidden, ratios[nearest], monitor, beside)
        spots = np.append(
            spots, more[_are_spots(more, hidden, volume, thresholds.strict)]
        )
    spots = spots[
        _non_maximum_suppression(spots["place"] / volume.sds, spots["delta_chi2"])
    ]
    spots = _above_texture(spots, volume, thresholds)
    spots["place"], spots["sds"] = volume.in_pixels(spots["place"], spots["sds"])
    return spots, 1 / stride


def _screened_peaks(
    volume: BinnedVolume, scores: Array, thresholds: Thresholds
) -> tuple[Array, Array]:
    """Return the filter's peaks that may stand out from the texture, and that texture.

    Crowded spots look like texture, and so do fibres once their peaks are subtracted. So
    the texture is measured with and without the peaks, and the lower value is used.
    """
    bins = peaks(scores, thresholds.lowest)
    if not len(bins):
        return bins, np.zeros(0)
    ratios = whole = texture(volume, volume.values, bins)
    for share in (_FIRST_SCREENING, _SCREENING):
        kept = (
            thresholds.beside_texture(scores[*bins.T] / share, ratios)
            > thresholds.lowest
        )
        bins, whole, ratios = bins[kept], whole[kept], ratios[kept]
        if ratios.max(initial=1) < _WEAK_TEXTURE:
            break
        rest = without_peaks(volume, bins)
        ratios = np.minimum(texture(volume, rest, bins), whole)
    kept = (
        thresholds.beside_texture(scores[*bins.T] / _SCREENING, ratios)
        > thresholds.lowest
    )
    return bins[kept], ratios[kept]


def _are_spots(
    fits: Array,
    starts: Array,
    volume: BinnedVolume,
    least: Array | float,
    isolated: Array | bool = False,
) -> Array:
    inside = (fits["place"] > -1) & (fits["place"] < volume.values.shape)
    moved = np.linalg.norm((fits["place"] - starts) / volume.sds, axis=1)
    return (
        (fits["score"] > least)
        & (fits["delta_chi2"] > np.where(isolated, _ISOLATED_DELTA_CHI2, _DELTA_CHI2))
        & (fits["slope"] < _STEEPEST)
        & (fits["intensity"] > 0)
        & (fits["log_ratio"] < np.log((_WIDEST_AXIAL, WIDEST))).all(axis=1)
        & (fits["log_ratio"][:, 1] > -np.log(WIDEST))
        & inside.all(axis=1)
        & (moved < _LARGEST_SHIFT)
    )


def _in_their_planes(places: Array, volume: BinnedVolume, scores: Array) -> Array:
    """Move places that were found in a projection along Z, to a maximum of the score."""
    bins, last = volume.nearest(places), len(scores) - 1
    for _ in range(math.ceil(_AXIAL_SEARCH * volume.sds[0]) * (last > 0)):
        planes = (bins[:, :1] + (0, -1, 1)).clip(0, last)
        best = scores[planes, bins[:, 1:2], bins[:, 2:]].argmax(axis=1)
        bins[:, 0] = planes[np.arange(len(bins)), best]
    return np.column_stack([bins[:, 0], places[:, 1:]])


def _unlisted(pairs: Array, spots: Array, volume: BinnedVolume) -> Array:
    """Keep one pair for each spot that lies too near another to be a peak of its own."""
    unit = volume.sds
    places = pairs[:, 0] / unit
    away, _ = spatial.KDTree(spots["place"] / unit).query(places)
    pairs, places = pairs[away > RESOLVED], places[away > RESOLVED]
    return pairs[
        _non_maximum_suppression(
            places, -np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1)
        )
    ]


def _non_maximum_suppression(places: Array, ranks: Array) -> Array:
    """Tell which places have none of higher rank nearby. They are in units of the SD."""
    pairs = spatial.KDTree(places).query_pairs(
        _DUPLICATE * RESOLVED, output_type="ndarray"
    )
    kept = np.ones(len(places), bool)
    kept[np.where(ranks[pairs[:, 0]] < ranks[pairs[:, 1]], *pairs.T)] = False
    return kept


def _above_texture(spots: Array, volume: BinnedVolume, thresholds: Thresholds) -> Array:
    """Keep the spots that stand out from the texture, measured with the spots subtracted."""
    scores, ratios = spots["score"], np.ones(len(spots))
    # At first, peaks of the texture are subtracted as spots, so it is underestimated.
    for _ in range(_TEXTURE_ITERATIONS):
        if not len(spots):
            break
        image = drawn(volume, spots["place"], spots["sds"], spots["height"])
        ratios = texture(volume, volume.values - image, volume.nearest(spots["place"]))
        scores = thresholds.beside_texture(spots["score"], ratios)
        kept = scores > thresholds.lowest
        spots, scores, ratios = spots[kept], scores[kept], ratios[kept]
        if kept.all():
            break
    spots["score"] = scores
    # Texture also makes the background under a spot less certain.
    spots["error"] = np.sqrt(
        spots["error"] ** 2 + spots["noise"] ** 2 * (ratios**2 - 1)
    )
    return spots
