"""Measures the noise variance at each intensity, from blocks grouped by their mean."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from napari_mind.core.arrays import Array, ramp
from napari_mind.noise.blocks import (
    MOST_OVERLAP,
    Blocks,
    BlockVariances,
    pervasive_variance,
)
from napari_mind.noise.correlation import Correlation

# Groups are cut at even steps of the logit of the blocks' ranks. So they are large at the
# common intensities, and small at both ends, where they have this many independent blocks.
_STEP, _SMALLEST_GROUP = 0.55, 6
# A block is flat if its coarse variance is under this multiple of the group's fine variance.
_FLAT = 1.5
# This share of a group's blocks is flat in any case, and at least this many. A block with only
# a few photons is also flat under this multiple of its own fine variance.
_LEAST_FLAT_SHARE, _FEWEST_FLAT, _FLAT_SPARSE = 0.15, 4, 1.2
# The flat blocks and their variance are found in turn, this many times.
_ROUNDS = 3
#: A block's variance is an outlier if it exceeds this quantile by `FENCE` times the distance
#: from the median to the quantile.
UPPER_QUANTILE, FENCE = 0.85, 4
# Every variance has this relative error besides that of chance.
_LEAST_ERROR = 0.02
# Sharp edges put about this share of their coarse power into the finest coefficients.
_EDGE_LEAK = 0.03
# The same for strongly correlated noise, which falls with frequency much as texture does.
_CORRELATED_LEAK = 0.2
# A block shows a sharp structure if its fine variance is this multiple of what most of its own
# pixels have, and of what this share of the blocks stay under.
_SHARP, _QUIET = 30, 0.1
# From shell to shell, the power of detail falls at least to this share.
_SLOWEST_FALL = 0.8
# What a shell has more than the finer ones counts as its error, this many times.
_EXCESS_ERROR = 2
# All blocks replace the flat ones as the ratio of the two errors rises over this range.
_MORE_PRECISE = (1, 2)


class IntensityGroups(NamedTuple):
    """The measured variance at each intensity. A model is fitted to these points."""

    intensity: Array
    variance: Array
    #: The relative error of each variance, from chance and from the specimen's detail.
    error: Array
    #: The share of each group's pixels that sit on the lowest value.
    at_floor: Array
    #: The share of all blocks that are darker than the group.
    rank: Array
    #: The sample's lowest value.
    floor: float


def measure_groups(blocks: Blocks, correlation: Correlation) -> IntensityGroups:
    variances = blocks.variances(correlation)
    order, rows = np.argsort(blocks.means, kind="stable"), []
    order = order[~_sharp(blocks, variances, correlation)[order]]
    cuts = _cuts(len(order), _SMALLEST_GROUP * min(blocks.overlap, MOST_OVERLAP))
    for first, members in zip([0, *cuts], np.split(order, cuts), strict=True):
        flat = _flat(blocks, variances, members)
        if not variances.fine[flat].any():
            continue
        point = _point(blocks, variances, members, flat)
        if 2 * len(flat) < len(members):
            # Detail that the optics have blurred leaves the finest shell to the noise. All
            # blocks then give a smaller error than the few flat ones, as in sparse spots.
            whole = _point(blocks, variances, members, members)
            share = ramp(point[2] / whole[2], *_MORE_PRECISE) * (1 - variances.smooth)
            point += share * (whole - point)
        rows.append((*point, first / len(order)))
    intensity, variance, error, at_floor, rank = np.reshape(rows, (-1, 5)).T
    return IntensityGroups(intensity, variance, error, at_floor, rank, blocks.floor)


def _sharp(
    blocks: Blocks, variances: BlockVariances, correlation: Correlation
) -> Array:
    """Mark the blocks whose finest detail is a bright streak or edge, which the optics left."""
    coarse, fine = variances.coarse, variances.fine
    sharp = (fine > _EDGE_LEAK * coarse) & (fine > _SHARP * np.quantile(fine, _QUIET))
    sharp &= blocks.pixels.shape[1] > 1
    pervasive = pervasive_variance(blocks.noise[sharp], correlation)
    sharp[sharp] = fine[sharp] > _SHARP * pervasive
    return sharp


def _cuts(count: int, least: float) -> Array:
    """Return the ranks at which groups begin."""
    if count < 3 * least:
        return np.empty(0, int)
    # With as many more blocks at each end, the outermost groups have the least size.
    beyond = least / math.expm1(_STEP)
    reach = math.log(count / beyond + 1)
    logits = np.linspace(-reach, reach, max(round(2 * reach / _STEP), 2) + 1)[1:-1]
    return np.rint(special.expit(logits) * (count + 2 * beyond) - beyond).astype(int)


def _flat(blocks: Blocks, variances: BlockVariances, members: Array) -> Array:
    """Return a group's flat blocks. Choosing by coarse variance does not bias the fine."""
    coarse, fine = variances.coarse[members], variances.fine
    least = np.quantile(
        coarse, min(max(_LEAST_FLAT_SHARE, _FEWEST_FLAT / len(members)), 1)
    )
    # A single photon raises the coarse and the fine variance equally.
    least = np.maximum(least, _FLAT_SPARSE * fine[members] * blocks.sparse[members])
    kept = members
    for _ in range(_ROUNDS):
        kept = members[coarse <= np.maximum(_FLAT * fine[kept].mean(), least)]
        ranked = np.sort(fine[kept])
        middle, upper = ranked[len(kept) // 2], ranked[int(UPPER_QUANTILE * len(kept))]
        kept = kept[fine[kept] <= upper + FENCE * (upper - middle)]
    return kept


def _point(
    blocks: Blocks, variances: BlockVariances, members: Array, used: Array
) -> Array:
    """Return a group's intensity, variance, error and share on the floor, from some blocks.

    Each shell of frequencies estimates the variance. The specimen's detail adds to the lower
    shells more than to the higher ones, so a shell counts less the more it exceeds those.
    """
    unit = variances.fine[used].mean()
    shells = variances.shells[:, used] / unit
    levels = np.maximum(shells.mean(axis=1), 1e-9)
    errors = np.maximum(shells.std(axis=1) / levels, np.sqrt(2 / variances.freedom))
    errors *= math.sqrt(min(blocks.overlap, MOST_OVERLAP) / len(used))
    ceilings = np.minimum.accumulate((levels * (1 + errors))[::-1])[::-1]
    # In a group without texture, the shells differ by chance alone.
    texture = variances.coarse[members].sum() / variances.fine[members].sum()
    excess = np.maximum(levels / ceilings - 1, 0) * ramp(texture, 1, 2)
    weights = 1 / (np.square(errors) + np.square(_EXCESS_ERROR * excess))
    level = weights @ levels / weights.sum()
    own, overall = (
        np.median(variances.coarse[which]) / unit - _FLAT * level
        for which in (used, members)
    )
    leak = min(_EDGE_LEAK * own, _left_in_finest(levels, errors))
    leak += variances.smooth * (_CORRELATED_LEAK * overall - leak)
    error = math.hypot(weights.sum() ** -0.5, max(leak, 0) / level, _LEAST_ERROR)
    intensity, at_floor = blocks.means[used].mean(), blocks.at_floor[used].mean()
    return np.array([intensity, unit * level, error, at_floor])


def _left_in_finest(levels: Array, errors: Array) -> float:
    """Return the detail in the finest shell, if it falls by the same factor at each step."""
    first, second = np.maximum(-np.diff(levels), 0)
    second += errors[-1] * levels[-1] / 2
    fall = min(second / max(first, 1e-9), _SLOWEST_FALL)
    return second * fall / (1 - fall)
