"""The multiscale test, which keeps only those proposals that noise cannot explain.

A spot's score is the largest of its pixel's contrasts between a core and its surroundings, in
standard errors. The threshold allows for all pixels and all scales, whatever was proposed. So
the rate of false spots does not depend on the detector.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import spatial, special

from napari_mind.core.arrays import ROUNDING, Array
from napari_mind.core.axes import Layout
from napari_mind.measuring.contrasts import RoundAtoms, apply_matrices
from napari_mind.measuring.spots.binning import BinnedVolume, BinShape

#: The cores' SDs in bins, in the plane and along Z. The lateral ones stay under 3.2, so that
#: `RoundAtoms` has an atom at every bin.
LATERAL_SDS, AXIAL_SDS = (0.9, 1.35, 2.0, 3.1), (0.9, 2.2)
# A core is at most this many times as wide as its spot, or it would test what the spot lies on.
_WIDEST_CORE = 1.45
# The variance is evaluated this share of the way from the darker of core and surroundings to
# the brighter. By the third cumulant of the filter's response, the score has a Gaussian's tail
# at 0.55 for photon counts. An EMCCD's tail is heavier, so a higher value was chosen by hand.
_BRIGHTER = 0.7
# In standard errors, chosen by hand. A spot counts as faint up to this much above the strict
# threshold.
_FAINT = 2.0
#: No threshold is lowered under this, which noise exceeds in 1 of 20,000 pixels.
LOWEST = 3.9
#: A spot's neighbourhood has this radius, in bins. Chosen by hand, as about that of a nucleus.
NEIGHBOURHOOD = 48


def scores_at(volume: BinnedVolume, bins: Array, sds: Array) -> Array:
    """Return the scores of spots in these bins, given their lateral SDs."""
    scores, level = np.zeros(len(bins)), np.float64(volume.values.mean())
    values = (volume.values - level).astype(np.float32)
    for deep, wide in _scales(stacked=volume.long[0]):
        rows = np.maximum(_WIDEST_CORE * sds, LATERAL_SDS[0]) >= wide
        if not rows.any():
            continue
        atoms, at = (
            RoundAtoms(values.shape, (0, 0, 0), (deep, wide, wide)),
            (*bins[rows].T,),
        )
        core = apply_matrices(atoms.core, values)[at]
        around = apply_matrices(atoms.around, values)[at]
        inner, outer = volume.variance(core + level), volume.variance(around + level)
        variance = np.minimum(inner, outer) + _BRIGHTER * np.abs(inner - outer)
        if np.ptp(volume.factor):
            variance *= atoms.mean_variance(volume.factor)[at]
        else:
            variance *= volume.factor.flat[0]
        inflation = volume.noise_level((deep, wide, wide), volume.criterion.noise.tail)
        error = atoms.norms[at] * inflation * np.sqrt(variance)
        score = (core - around) / (error + 2 * ROUNDING * np.abs(values).max())
        scores[rows] = np.maximum(scores[rows], score)
    return scores


def _scales(stacked: bool) -> list[tuple[float, float]]:
    return list(itertools.product(AXIAL_SDS if stacked else (1.0,), LATERAL_SDS))


def strict_threshold(
    layout: Layout, bin_shapes: Sequence[BinShape], alpha: float
) -> float:
    """Return the Bonferroni threshold for all of a channel's bins, at all scales."""
    pixels = np.array((1, 1, *layout.volume_shape)[-3:])
    volumes = (
        np.prod(layout.shape, dtype=float) / pixels.prod() / len(layout.channels())
    )
    bins = sum(np.ceil(pixels / shape).prod() for shape in bin_shapes)
    tests = volumes * bins * len(_scales(stacked=pixels[0] > 1))
    return float(-special.ndtri(alpha / tests))


def local_thresholds(
    places: Array, scores: Array, strict: float, planes: int, alpha: float
) -> Array:
    """Return the threshold of each spot in one volume. `places` are in bins.

    Among other faint spots, the threshold is that of Benjamini and Hochberg (JRSS B 57, 1995)
    for the spot's neighbourhood, so up to a share alpha of those may be noise. One of them must
    pass the strict threshold. So noise alone still gives a spot with a chance of at most alpha.
    Bright spots do not lower the threshold.
    """
    cuts = np.full(len(scores), strict)
    faint = np.flatnonzero(scores < strict + _FAINT)
    tests = (
        math.pi
        * NEIGHBOURHOOD**2
        * min(planes, 2 * NEIGHBOURHOOD)
        * len(_scales(planes > 1))
    )
    near = spatial.KDTree(places[faint]).query_ball_point(places, NEIGHBOURHOOD)
    for row, others in enumerate(near):
        ranked = -np.sort(-scores[faint[others]])
        if len(ranked) > 1 and ranked[0] > strict:
            steps = -special.ndtri(alpha * np.arange(1, len(ranked) + 1) / tests)
            cuts[row] = steps[ranked >= steps].min(initial=strict)
    return np.maximum(cuts, min(LOWEST, strict))


def selection_bias(margins: Array) -> Array:
    """Return the mean noise, in standard errors, in scores that passed by these margins.

    A score is a normal variable truncated at the threshold, so this is the inverse Mills ratio.
    """
    return np.exp(-(margins**2) / 2 - special.log_ndtr(margins)) / np.sqrt(2 * np.pi)
