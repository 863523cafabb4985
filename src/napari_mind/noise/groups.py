"""Measures the noise variance at each intensity, from blocks grouped by their mean."""

import math
from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import Blocks, Variances
from napari_mind.noise.correlation import Correlation

_BLOCKS_PER_GROUP, _MOST_GROUPS = 24, 24
# Where the sets of coefficients disagree, texture has leaked in. These shares of the
# disagreement, among the fine sets and with the coarse one, count as error.
_FINE_LEAK, _COARSE_LEAK = 0.5, 0.03
# Strongly correlated noise falls off with frequency much as texture does.
_CORRELATED_COARSE_LEAK = 0.2
# A group with a larger error than this is left out.
_LARGEST_ERROR = 0.2
_LEAST_ERROR = 0.02


class Groups(NamedTuple):
    """The measured variance against intensity: what a model is fitted to."""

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


def measure_groups(blocks: Blocks, correlation: Correlation) -> Groups:
    variances = blocks.variances(correlation)
    overall, rows = variances.fine[0].mean(), []
    for members in _group(blocks):
        kept = _flat(blocks, variances, members)
        if variances.fine[0, kept].mean() > 1e-9 * overall:
            level = _level(variances, members, kept, min(blocks.overlap, 2))
            ends = (share[kept].mean() for share in blocks.extremes)
            rows.append((blocks.means[kept].mean(), *level, *ends))
    groups = Groups(*np.array(rows or [(0, overall, 1, 0, 0)]).T)
    precise = groups.error < _LARGEST_ERROR
    return groups.part(precise) if precise.sum() >= min(3, len(precise) / 2) else groups


def _group(blocks: Blocks) -> list[Array]:
    """Split by intensity, so that both common and rare intensities are covered."""
    order = np.argsort(blocks.means, kind="stable")
    means = blocks.means[order]
    place = np.linspace(0, 1, len(means)) + np.sqrt(
        (means - means[0]) / (np.ptp(means) or 1)
    )
    least = int(_BLOCKS_PER_GROUP * min(blocks.overlap, 2))
    cuts = [0]
    for cut in np.searchsorted(place, np.linspace(0, 2, _MOST_GROUPS + 1)[1:-1]):
        if cut - cuts[-1] >= least and len(means) - cut >= least:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


def _flat(blocks: Blocks, variances: Variances, members: Array) -> Array:
    """Narrow a group to its flat blocks, by coefficients that do not bias the fine."""
    coarse, fine = variances.coarse[members], variances.fine[0]
    least = np.quantile(coarse, 0.15)
    if blocks.sparse[members].mean() > 0.5:
        # A few photons raise both sets alike.
        least = np.maximum(least, 1.2 * fine[members])
    kept = members
    for _ in range(3):
        kept = members[coarse <= np.maximum(1.5 * fine[kept].mean(), least)]
        ranked = np.sort(fine[kept])
        middle, upper = ranked[len(kept) // 2], ranked[int(0.85 * len(kept))]
        kept = kept[fine[kept] <= upper + 4 * (upper - middle)]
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
    if coarse[members].mean() > 1.3 * fine[0, members].mean():
        # Go to higher frequencies for as long as that removes more than chance.
        ceilings = np.where(levels > 0, levels * (1 + 1.2 * errors), np.inf)
        while (ceilings[row + 1 :] < levels[row]).any():
            row += 1
    leak = _FINE_LEAK * max(np.max(levels / levels[row] - 1 - errors), 0)
    share, checked = (
        (_CORRELATED_COARSE_LEAK, members) if strong else (_COARSE_LEAK, kept)
    )
    leak += share * max(np.median(coarse[checked]) / levels[row] - 1.5, 0)
    return levels[row], math.hypot(errors[row], leak)
