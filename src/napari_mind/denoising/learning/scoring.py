"""How much a network's correction helps, measured without the ground truth."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Shape
from napari_mind.denoising.learning.examples import Example

# Pixels are held out, and errors are taken as independent, in squares of this many pixels a
# side. That is well beyond the reach of a detector's correlation.
_BLOCK = 16
# The share of the squares that is held out. A tenth is the customary size of a validation set.
_HELD_OUT = 0.1
# An improvement counts if it exceeds this many standard errors: a one-sided test at 2.3%.
_SIGNIFICANT = 2.0


class Score(NamedTuple):
    """Weighted sums over pixels, in units of the noise's variance.

    A share s of the correction lowers the squared error by 2 s `agreement` - s^2 `size`.
    """

    #: The correction times the target, the variance of that sum, and the correction squared.
    agreement: float = 0.0
    variance: float = 0.0
    size: float = 0.0

    @classmethod
    def of(cls, examples: Sequence[Example], corrections: Sequence[Array]) -> "Score":
        """Score the corrections for several splits of one volume."""
        pairs = list(zip(examples, corrections, strict=True))
        blocks = sum(one.weight * one.target * change for one, change in pairs)
        for axis in (-2, -1):
            starts = range(0, np.shape(blocks)[axis], _BLOCK)
            blocks = np.add.reduceat(blocks, starts, axis, np.float64)
        size = sum(np.sum(one.weight * change**2, dtype=float) for one, change in pairs)
        return cls(float(np.sum(blocks)), float(np.sum(np.square(blocks))), float(size))

    @classmethod
    def total(cls, scores: Sequence["Score"]) -> "Score":
        return cls(*map(math.fsum, zip(*scores, strict=True)))

    def best_share(self, most: float = 1.0) -> float:
        """Return the share of least error, or zero unless the improvement is significant."""
        if not self.agreement > _SIGNIFICANT * math.sqrt(self.variance):
            return 0.0
        return min(round(self.agreement / self.size, 2), most)

    def saved(self, share: float) -> float:
        return 2 * share * self.agreement - share**2 * self.size


def held_out(shape: Shape, rng: np.random.Generator) -> Array:
    """Return a mask of random squares, whose targets the network never sees."""
    counts = (*shape[:-2], *(-(-n // _BLOCK) for n in shape[-2:]))
    chosen = (rng.random(counts) < _HELD_OUT).repeat(_BLOCK, -2).repeat(_BLOCK, -1)
    return chosen[..., : shape[-2], : shape[-1]]


def default_error(first: Example, second: Example) -> float:
    """Return about the default's weighted squared error, from two splits of one volume.

    The error of a posterior mean is the noise's variance times the share of the noise
    that it lets through. That share shows in how the two pictures differ.
    """
    maps, weight = first.maps, first.weight
    passed = (maps.picture - second.maps.picture) / maps.sigma
    change = passed + maps.residual - second.maps.residual
    through, whole, noise = (
        np.sum(weight * values, dtype=float)
        for values in (passed * change, change**2, maps.residual**2)
    )
    return float(noise * through / max(whole - through, 1e-30))
