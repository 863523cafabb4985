"""How many standard errors a spot must reach, so that noise alone seldom gives one."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from napari_mind.core.arrays import Array
from napari_mind.core.axes import Layout
from napari_mind.measuring.spots.binning import bin_shape_for
from napari_mind.measuring.spots.finder import SpotShape, Thresholds

# In standard errors, chosen by hand. A spot counts as faint up to `_FAINT` above the strict
# threshold. No threshold is lowered under `_LOWEST`, which noise exceeds in 1 of 20,000 pixels.
_FAINT, _LOWEST = 2.0, 3.9


def strict_threshold(
    layout: Layout, shapes: Sequence[SpotShape], alpha: float
) -> float:
    """Return the Bonferroni threshold for all of a channel's bins, at all these shapes."""
    pixels = np.array((1, 1, *layout.volume_shape)[-3:])
    volumes = (
        np.prod(layout.shape, dtype=float) / pixels.prod() / len(layout.channels())
    )
    bins = sum(np.ceil(pixels / bin_shape_for(np.array(s.sds))).prod() for s in shapes)
    return float(-special.ndtri(alpha / (volumes * bins)))


def with_faint_spots(strict: float) -> Thresholds:
    """Return the thresholds of a search whose results `adaptive_threshold` then cuts."""
    return Thresholds(strict, min(strict, _LOWEST))


def adaptive_threshold(scores: Array, thresholds: Thresholds) -> float:
    """Return the threshold of Benjamini and Hochberg (JRSS B 57, 1995) for the faint spots.

    With k faint spots, noise may exceed it k times as often as the strict threshold. So noise
    alone still gives a spot with a chance of at most alpha. Bright spots do not lower it.
    """
    strict, lowest = thresholds
    faint = -np.sort(-scores[scores < strict + _FAINT])
    chances = special.ndtr(-strict) * np.arange(1, len(faint) + 1)
    cuts = -special.ndtri(np.minimum(chances, 0.5))
    return float(max(cuts[faint >= cuts].min(initial=strict), lowest))


def selection_bias(margins: Array) -> Array:
    """Return the mean noise, in standard errors, in scores that passed by these margins.

    A score is a normal variable truncated at the threshold, so this is the inverse Mills ratio.
    """
    return np.exp(-(margins**2) / 2 - special.log_ndtr(margins)) / np.sqrt(2 * np.pi)
