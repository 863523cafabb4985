"""The stages that find the spots of one window, in their order.

1. A neural network proposes spots and their sizes (`detector.py`).
2. The multiscale test keeps those that noise cannot explain (`significance.py`).
3. Gaussians are fitted to the raw data (`photometry.py`), and a proposal that its fit does not
   bear out is dropped.

`task.py` then does what needs a spot's neighbours, which may lie in other tiles: it sets the
threshold for faint spots, and pools the sizes. docs/method-measuring.md has the equations.
"""

import numpy as np
from scipy import ndimage, spatial

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.measuring.spots import detector
from napari_mind.measuring.spots.binning import BinnedVolume
from napari_mind.measuring.spots.model import SpotModel
from napari_mind.measuring.spots.photometry import fit_spots
from napari_mind.measuring.spots.significance import AXIAL_SDS, LATERAL_SDS, scores_at

# A peak of the detector's output is a proposal from this height on. The value is empirical.
_LIKELY = 0.15
# A fitted intensity must reach the first number of standard errors, and up to the second more
# as the detector's chance falls to zero. Where only noise lies around the spot, the test has
# already decided, and from none up to the third are needed. The values are empirical.
_BORNE_OUT, _DOUBT, _DOUBT_ALONE = 3.0, 7.0, 6.5
# A fibre along Z still has this share of its score, this many SDs above and below. That SD is
# of the spot after the test's smoothing, so a spot has a seventh of its score there.
_COLUMN_SHARE, _COLUMN_SDS = 0.6, 2
# The fit's updates before and after unclear proposals are dropped. The values are empirical.
_FIRST_UPDATES, _LAST_UPDATES = 4, 2
# Two places within this many SDs are one spot. Two spots show a dip between them from two on.
_SAME = 1.2
# On a line, the core with the best score is about this many times as wide as its spot.
_CORE_PER_SD = 1.4
# A plane with a shorter side is searched as lines are. A core has three pixels, and needs one
# more on each side.
FEWEST_PIXELS = 5


def spots_in(
    volume: BinnedVolume, threshold: float, aspect: float, monitor: Monitor
) -> Array:
    """Return a `FIT` in pixels for each spot that scores above the threshold.

    `aspect` is a round spot's extent along Y over that along X, in bins.
    """
    if min(volume.values.shape[1:]) >= FEWEST_PIXELS:
        bins, sds, chances = _proposals(volume, monitor)
    else:
        bins, sds, chances = _peaks_of_lines(volume, threshold)
    scores = _scores_of_spots(volume, bins, sds)
    sds = sds * (1, aspect**0.5, aspect**-0.5)
    rows = np.flatnonzero(scores > threshold)
    model = SpotModel(volume.values.shape, bins[rows], sds[rows])
    spots = fit_spots(volume, model, _FIRST_UPDATES, monitor)
    kept = _borne_out(spots, chances[rows])
    spots = fit_spots(volume, model.only(kept), _LAST_UPDATES, monitor)
    spots["score"] = scores[rows[kept]]
    return spots[spots["intensity"] > 0]


def _borne_out(spots: Array, chances: Array) -> Array:
    """Tell which fits are clear enough, given the detector's chances."""
    doubts = 1 - chances
    needed = np.where(
        spots["alone"], _DOUBT_ALONE * doubts, _BORNE_OUT + _DOUBT * doubts
    )
    return spots["prominence"] > needed


def _proposals(volume: BinnedVolume, monitor: Monitor) -> tuple[Array, ...]:
    """Return the bins that the detector takes for spots' centres, their SDs and chances."""
    maps = detector.features(
        volume.values, lambda v: volume.factor * volume.variance(v)
    )
    chances, log_sds = detector.detect(maps, monitor)
    bins = _maxima(chances, _LIKELY)
    sds = np.exp(log_sds[*bins.T][:, [0, 1, 1]], dtype=float)
    kept = strongest(bins, sds, chances[*bins.T])
    # Doubt about a spot's place lowers its peak once for each axis. This allows for a third
    # axis.
    power = 2 / np.count_nonzero(volume.long)
    return bins[kept], sds[kept], chances[*bins[kept].T] ** power


def _scores_of_spots(volume: BinnedVolume, bins: Array, sds: Array) -> Array:
    """Return the test's scores, or zero for a fibre that runs through the planes."""
    depths = np.hypot(sds[:, 0], AXIAL_SDS[-1])
    shifts = np.ceil(_COLUMN_SDS * depths).astype(int) * np.array([[0], [-1], [1]])
    planes, places = bins[:, 0] + shifts, np.tile(bins, (3, 1))
    inside = (planes >= 0) & (planes < len(volume.values))
    places[:, 0] = np.where(inside, planes, bins[:, 0]).ravel()
    scores, *beside = scores_at(volume, places, np.tile(sds[:, -1], 3)).reshape(3, -1)
    column = inside[1:].any(axis=0) & (np.minimum(*beside) > _COLUMN_SHARE * scores)
    return np.where(column, 0, scores)


def _peaks_of_lines(volume: BinnedVolume, threshold: float) -> tuple[Array, ...]:
    """A line has no shapes to tell apart, so every significant peak is proposed."""
    every = np.argwhere(np.ones(volume.values.shape))
    by_size = np.array(
        [scores_at(volume, every, np.full(len(every), sd)) for sd in LATERAL_SDS]
    ).reshape(-1, *volume.values.shape)
    best = by_size.max(axis=0)
    bins = _maxima(best, threshold)
    sds = np.take(LATERAL_SDS, by_size.argmax(axis=0)[*bins.T])[:, None] * np.ones(3)
    kept = strongest(bins, 2 * sds, best[*bins.T])
    return bins[kept], sds[kept] / _CORE_PER_SD, np.ones(kept.sum())


def _maxima(values: Array, least: float) -> Array:
    return np.argwhere((values > least) & (values == ndimage.maximum_filter(values, 3)))


def strongest(places: Array, sds: Array, ranks: Array) -> Array:
    """Tell which spots have none of a higher rank in the same place."""
    kept = np.ones(len(places), bool)
    if len(places):
        tree = spatial.KDTree(places / sds.max(axis=0))
        first, second = tree.query_pairs(_SAME, output_type="ndarray").T
        offsets = (places[first] - places[second]) / np.minimum(sds[first], sds[second])
        weaker = np.where(ranks[first] < ranks[second], first, second)
        kept[weaker[np.linalg.norm(offsets, axis=1) < _SAME]] = False
    return kept
