"""Measures the noise variance at each intensity, from blocks grouped by their mean."""

import math
from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import MOST_OVERLAP, Blocks, Variances
from napari_mind.noise.correlation import Correlation

# The scores in quotation marks are errors from `benchmarks/suites/noise.py`.

# A group has at least this many blocks, and there are at most this many groups. Half or double
# of either changes "detectors" by 0.6 at most.
_BLOCKS_PER_GROUP, _MOST_GROUPS = 24, 24
#: Groups are left out only if this many remain. Two always lie on a line, so three is the least
#: that can test one.
FEWEST_GROUPS = 3
# If the sets of coefficients disagree, texture has leaked into them. These shares of the
# disagreement count as error: among the fine sets, and with the coarse set. Half or double
# changes "detectors" by 0.1 at most.
_FINE_LEAK, _COARSE_LEAK = 0.5, 0.03
# The second share for strongly correlated noise, which falls with frequency much as texture
# does. It is a judgement: half or double does not change "correlation".
_CORRELATED_COARSE_LEAK = 0.2
# A group with a larger relative error is left out. Half raises "detectors" by 1.1, and double
# changes nothing.
_LARGEST_ERROR = 0.2
# A fit adds this relative error to each group's own. Half or double changes "sharp" by 0.3 at
# most.
_LEAST_ERROR = 0.02
# A group is saturated if over this share of its pixels has the highest value. Half or double
# changes "detectors" by 0.1 at most.
_SATURATED = 0.005
# A block is flat if its coarse variance is under this multiple of the group's fine variance. At
# 1.2, "detectors" rises by 0.6. At 3, it falls by 1.1, but "sharp" rises by 0.5.
_FLAT = 1.5
# This share of a group's blocks is flat in any case. A block with only a few photons is also
# flat under this multiple of its own fine variance. Half or double of either changes
# "detectors" by 0.1 at most.
_LEAST_FLAT_SHARE, _FLAT_SPARSE = 0.15, 1.2
# The flat blocks and their variance are found in turn, this many times. With 1 or 6,
# "detectors" changes by 0.5 at most.
_ROUNDS = 3
#: A block's variance is an outlier if it exceeds this quantile by `FENCE` times the distance
#: from the median to the quantile. A quantile of 0.75 or 0.95, or half or double the fence,
#: changes "detectors" by 0.1 at most.
UPPER_QUANTILE, FENCE = 0.85, 4
# A group has texture if its coarse variance is over this multiple of its fine variance. Higher
# frequencies are then used, if they lower the variance by this many standard errors. A multiple
# of 1 or 2.6, or half or double the errors, changes "detectors" by 0.6 at most.
_TEXTURED, _DROP_ERRORS = 1.3, 1.2


class Groups(NamedTuple):
    """The measured variance at each intensity. A model is fitted to these points."""

    intensity: Array
    variance: Array
    #: The relative standard error of each variance.
    error: Array
    #: The share of each group's pixels that sit on the lowest or the highest value.
    at_floor: Array
    at_ceiling: Array

    @property
    def uncertainty(self) -> Array:
        """The relative error that a fit assumes, which is never quite zero."""
        return np.hypot(self.error, _LEAST_ERROR)

    def part(self, which: Array) -> "Groups":
        return Groups(*(column[which] for column in self))

    def unsaturated(self) -> "Groups":
        """Return the groups without saturated pixels, or else the least saturated ones."""
        return self.part(self.at_ceiling <= max(_SATURATED, self.at_ceiling.min()))


def measure_groups(blocks: Blocks, correlation: Correlation) -> Groups:
    variances = blocks.variances(correlation)
    overall, rows = variances.fine[0].mean(), []
    for members in _group(blocks):
        kept = _flat(blocks, variances, members)
        if variances.fine[0, kept].mean() > 1e-9 * overall:
            level = _level(variances, members, kept, min(blocks.overlap, MOST_OVERLAP))
            ends = (share[kept].mean() for share in blocks.extremes)
            rows.append((blocks.means[kept].mean(), *level, *ends))
    groups = Groups(*np.array(rows or [(0, overall, 1, 0, 0)]).T)
    precise = groups.error < _LARGEST_ERROR
    return (
        groups.part(precise)
        if precise.sum() >= min(FEWEST_GROUPS, len(precise) / 2)
        else groups
    )


def _group(blocks: Blocks) -> list[Array]:
    """Split by intensity, so that both common and rare intensities are covered."""
    order = np.argsort(blocks.means, kind="stable")
    means = blocks.means[order]
    place = np.linspace(0, 1, len(means)) + np.sqrt(
        (means - means[0]) / (np.ptp(means) or 1)
    )
    least = int(_BLOCKS_PER_GROUP * min(blocks.overlap, MOST_OVERLAP))
    cuts = [0]
    for cut in np.searchsorted(place, np.linspace(0, 2, _MOST_GROUPS + 1)[1:-1]):
        if cut - cuts[-1] >= least and len(means) - cut >= least:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


def _flat(blocks: Blocks, variances: Variances, members: Array) -> Array:
    """Return a group's flat blocks. Choosing by coarse variance does not bias the fine."""
    coarse, fine = variances.coarse[members], variances.fine[0]
    least = np.quantile(coarse, _LEAST_FLAT_SHARE)
    if blocks.sparse[members].mean() > 0.5:
        # A single photon raises the coarse and the fine variance equally.
        least = np.maximum(least, _FLAT_SPARSE * fine[members])
    kept = members
    for _ in range(_ROUNDS):
        kept = members[coarse <= np.maximum(_FLAT * fine[kept].mean(), least)]
        ranked = np.sort(fine[kept])
        middle, upper = ranked[len(kept) // 2], ranked[int(UPPER_QUANTILE * len(kept))]
        kept = kept[fine[kept] <= upper + FENCE * (upper - middle)]
    return kept


def _level(
    variances: Variances, members: Array, kept: Array, overlap: float
) -> tuple[float, float]:
    """Return a group's variance and its relative error."""
    coarse, fine, freedom, strong = variances
    levels = fine[:, kept].mean(axis=1)
    spreads = np.maximum(fine[:, kept].std(axis=1) / levels[0], np.sqrt(2 / freedom))
    errors = spreads * math.sqrt(overlap / len(kept))
    row = 0
    if coarse[members].mean() > _TEXTURED * fine[0, members].mean():
        # Go to higher frequencies for as long as that lowers the variance significantly.
        ceilings = np.where(levels > 0, levels * (1 + _DROP_ERRORS * errors), np.inf)
        while (ceilings[row + 1 :] < levels[row]).any():
            row += 1
    leak = _FINE_LEAK * max(np.max(levels / levels[row] - 1 - errors), 0)
    share, checked = (
        (_CORRELATED_COARSE_LEAK, members) if strong else (_COARSE_LEAK, kept)
    )
    leak += share * max(np.median(coarse[checked]) / levels[row] - _FLAT, 0)
    return levels[row], math.hypot(errors[row], leak)
