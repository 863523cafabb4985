"""Finds the centres of spots among round atoms, and keeps one size of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from napari_mind.base.arrays import Array
from napari_mind.dictionaries.contrasts import Rounds

# Peaks of widths within this ratio may be one spot, seen at two sizes.
_ALIKE = 2.3


class Peaks(NamedTuple):
    """Each array has one row per peak."""

    #: In pixels, to a fraction of one.
    places: Array
    widths: Array
    #: The contrast over its bound, and the part of it that is certain. Both have its sign.
    heights: Array
    certain: Array

    def part(self, which: Array) -> "Peaks":
        return Peaks(*(column[which] for column in self))


def peaks_in(rounds: Rounds, contrast: Array, bound: Array) -> Peaks:
    """Return the local extremes that exceed their bound."""
    heights = contrast / bound
    sizes = np.abs(heights)
    found = sizes > 1
    if found.any():
        found &= sizes == ndimage.maximum_filter(sizes, 3, mode="nearest")
    at, places = np.nonzero(found), []
    for axis, lattice in enumerate(rounds.places):
        before, after = (
            sizes[
                (
                    *at[:axis],
                    np.clip(at[axis] + way, 0, len(lattice) - 1),
                    *at[axis + 1 :],
                )
            ]
            for way in (-1, 1)
        )
        bend = np.maximum(2 * sizes[at] - before - after, 1e-9)
        top = at[axis] + (after - before) / (2 * bend)
        places.append(np.interp(top, np.arange(len(lattice)), lattice))
    return Peaks(
        np.column_stack(places),
        np.full(len(at[0]), rounds.width),
        heights[at],
        contrast[at] - np.sign(contrast[at]) * bound[at],
    )


def distinct(bands: Sequence[Peaks]) -> Peaks:
    """Drop each peak that a higher one of its sign accounts for."""
    peaks = Peaks(*map(np.concatenate, zip(*bands, strict=True)))
    places, widths, heights, _ = peaks
    kept = np.ones(len(widths), bool)
    nearby = spatial.KDTree(places).query_ball_point(places, 1.5 * widths)
    for one, others in enumerate(nearby):
        for other in others:
            if widths[other] > widths[one] or heights[one] * heights[other] < 0:
                continue
            if (abs(heights[other]), other) > (abs(heights[one]), one):
                kept[one] = False
            elif other != one and widths[one] < _ALIKE * widths[other]:
                kept[other] &= (
                    np.linalg.norm(places[one] - places[other]) > 1.5 * widths[other]
                )
    return peaks.part(kept)
