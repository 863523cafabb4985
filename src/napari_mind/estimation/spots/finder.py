"""Finds the spots of one size in a volume."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import spatial

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.spots.binning import BinnedVolume
from napari_mind.estimation.spots.candidates import (
    drawn,
    peaks,
    significance,
    without_peaks,
)
from napari_mind.estimation.spots.fitting import RESOLVED
from napari_mind.estimation.spots.photometry import FIT, Photometer
from napari_mind.estimation.spots.texture import texture

#: A spot that was found: a `FIT` with its lengths in pixels, and by how many standard
#: errors it passed the nearest of its tests.
SPOT: Any = np.dtype([*FIT.descr, ("margin", float)])
# The fit repeats the filter's test with fibres, edges and neighbours allowed for. On an
# empty background the two differ by chance, so this share of the threshold is enough.
_REPEATED = 0.85
# A peak is not fitted if it falls short of this share of the threshold beside a first
# estimate of the texture. An estimate under the second number needs no closer look.
_HOPELESS, _CALM = 0.7, 1.2
# A fit that ends further than this many widths from its start has found something else.
_WANDERING = 2.0
# Patches are fitted in batches of this many, which bounds the memory.
_BATCH = 256


@dataclass(frozen=True)
class SpotShape:
    """The spots that are looked for.

    Attributes
    ----------
    widths
        The standard deviations along Z, Y and X, in pixels.
    spread
        How much the logarithm of the width varies between spots, along Z and in the plane.
    """

    widths: tuple[float, float, float]
    spread: tuple[float, float]


#: A spot may be wider than expected by these factors, along Z and in the plane. It may be
#: narrower by the same in the plane.
TOLERATED = (2.2, 1.7)


def spots_in(
    data: ConfidenceSet,
    shape: SpotShape,
    threshold: float,
    sign: int,
    monitor: Monitor,
    most: int | None = None,
) -> tuple[Array, float]:
    """Return the bright `SPOT`s, or with a `sign` of -1 the dark ones.

    Of more than `most` peaks, only an even sample is fitted. Its share is returned too.
    """
    volume = BinnedVolume.of(data, np.array(shape.widths), sign)
    scores = significance(volume)
    bins, ratios = _promising(volume, scores, threshold)
    if not len(bins):
        return np.zeros(0, SPOT), 1.0
    stride = -(-len(bins) // (most or len(bins)))
    bins, ratios = bins[::stride], ratios[::stride]
    fitted = partial(_fitted, Photometer(volume, shape.spread), threshold, monitor)
    spots, pairs = fitted(bins, ratios, scores=scores[*bins.T])
    if most is None and len(pairs):
        hidden, beside = _unlisted(pairs, spots, volume).transpose(1, 0, 2)
        nearest = spatial.KDTree(bins).query(beside)[1]
        spots = np.append(spots, fitted(hidden, ratios[nearest], beside=beside)[0])
    spots = spots[distinct(spots["place"] / volume.widths, spots["score"])]
    spots = _above_texture(spots, volume, threshold)
    spots["place"], spots["widths"] = volume.in_pixels(spots["place"], spots["widths"])
    return spots, 1 / stride


def _promising(
    volume: BinnedVolume, scores: Array, threshold: float
) -> tuple[Array, Array]:
    """Return the filter's peaks that may stand out from the texture, and that texture.

    Crowded spots pass for texture, and so do fibres once their peaks are subtracted. So it
    is measured with and without the peaks, and the lesser counts.
    """
    bins = peaks(scores, threshold)
    if not len(bins):
        return bins, np.zeros(0)
    ratios = whole = texture(volume, volume.values, bins)
    for share in (_HOPELESS / 2, _HOPELESS):
        kept = scores[*bins.T] > share * threshold * ratios
        bins, whole, ratios = bins[kept], whole[kept], ratios[kept]
        if ratios.max(initial=1) < _CALM:
            break
        rest = without_peaks(volume, bins)
        ratios = np.minimum(texture(volume, rest, bins), whole)
    kept = scores[*bins.T] > _HOPELESS * threshold * ratios
    return bins[kept], ratios[kept]


def _fitted(
    photometer: Photometer,
    threshold: float,
    monitor: Monitor,
    starts: Array,
    ratios: Array,
    beside: Array | None = None,
    scores: Array | None = None,
) -> tuple[Array, Array]:
    """Return the fits that are spots, and the further spots that those have revealed.

    A place without a filter's score must reach the whole threshold in its fit.
    """
    spots, pairs = np.zeros(len(starts), SPOT), [np.empty((0, 2, 3))]
    for first in range(0, len(starts), _BATCH):
        monitor.checkpoint()
        part = slice(first, first + _BATCH)
        fits, found = photometer.fit(
            starts[part], ratios[part], None if beside is None else beside[part]
        )
        spots[list(FIT.names)][part] = fits
        pairs.append(found)
    volume = photometer.volume
    spots["margin"] = (spots["score"] if scores is None else scores) - threshold
    inside = (spots["place"] > -1) & (spots["place"] < volume.values.shape)
    moved = np.linalg.norm((spots["place"] - starts) / volume.widths, axis=1)
    kept = (
        (spots["margin"] > 0)
        & (spots["score"] > _REPEATED * threshold)
        & (spots["intensity"] > 0)
        & (spots["excess"] < np.log(TOLERATED)).all(axis=1)
        & (spots["excess"][:, 1] > -np.log(TOLERATED[1]))
        & inside.all(axis=1)
        & (moved < _WANDERING)
    )
    return spots[kept], np.concatenate(pairs)


def _unlisted(pairs: Array, spots: Array, volume: BinnedVolume) -> Array:
    """Keep one pair for each spot that lies too near another to be a peak of its own."""
    # A projection shows the spots of planes that lie several widths away.
    unit = volume.widths * (3, 1, 1)
    places = pairs[:, 0] / unit
    away, _ = spatial.KDTree(spots["place"] / unit).query(places)
    pairs, places = pairs[away > RESOLVED], places[away > RESOLVED]
    return pairs[distinct(places, -np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1))]


def distinct(places: Array, ranks: Array) -> Array:
    """Mark the places without a higher ranked one nearby. They are in units of a width."""
    pairs = spatial.KDTree(places).query_pairs(0.8 * RESOLVED, output_type="ndarray")
    kept = np.ones(len(places), bool)
    kept[np.where(ranks[pairs[:, 0]] < ranks[pairs[:, 1]], *pairs.T)] = False
    return kept


def _above_texture(spots: Array, volume: BinnedVolume, threshold: float) -> Array:
    """Keep the spots that stand out from what is left around them without the spots."""
    # Peaks of the texture are taken for spots at first, which makes it seem calmer.
    for _ in range(3):
        if not len(spots):
            break
        bins = (
            np.rint(spots["place"])
            .astype(int)
            .clip(0, np.array(volume.values.shape) - 1)
        )
        ratio = texture(
            volume,
            volume.values
            - drawn(volume, spots["place"], spots["widths"], spots["height"]),
            bins,
        )
        margin = spots["score"] - _REPEATED * threshold * ratio
        spots["margin"] = np.where(
            ratio > 1, np.minimum(spots["margin"], margin), spots["margin"]
        )
        if (margin > 0).all():
            break
        spots = spots[margin > 0]
    return spots
