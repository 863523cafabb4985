"""Weighs the candidates by Stein's unbiased estimate of their squared error.

The error's one unknown term is the covariance between an estimate and the noise. It
is measured by adding a little simulated noise and estimating again (Ramani, Blu and
Unser, IEEE Trans. Image Process. 17, 2008). Weights are fitted in overlapping
neighbourhoods, so they follow the content and owe nothing to a tile's extent.
"""

from functools import cache

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array, Shape, along
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.refinement.candidates import Candidates, Proposer
from napari_mind.noise.correlation import coloured

_PROBE_STRENGTH = 0.1
_RIDGE, _SHRINKAGE = 50, 0.05
# Sums are taken over cells of this edge, and smoothed over neighbouring cells.
_CELL = {1: 512, 2: 16, 3: 8, 4: 8}
_NEIGHBOURHOOD = 1.5
_PATTERN_EDGE = {1: 4096, 2: 128, 3: 32, 4: 16}


def best_mix(
    confidence: ConfidenceSet, proposer: Proposer, candidates: Candidates
) -> Array:
    """Return the picture, moved along each direction as far as lowers its risk."""
    noisy, picture = proposer.noisy, candidates.picture
    correlation, origin = confidence.criterion.correlation, confidence.origin
    variance, present = proposer.variance(picture), ~confidence.missing
    # The variance at the measured value is the unbiased one when photons are few.
    probe = (
        present
        * np.sqrt(proposer.variance(noisy))
        * coloured(_signs(noisy.shape, origin), correlation)
    )
    probed = proposer.propose(noisy + _PROBE_STRENGTH * probe)
    probe /= _PROBE_STRENGTH
    cells = _Cells(noisy.shape, origin)
    residual, count = noisy - picture, len(candidates.directions)
    gram, gain = np.empty((*cells.shape, count, count)), np.empty((*cells.shape, count))
    for i, direction in enumerate(candidates.directions):
        counted = direction * present
        gain[..., i] = cells.sums(
            counted * residual - probe * (probed.directions[i] - direction)
        )
        for j in range(i + 1):
            gram[..., i, j] = gram[..., j, i] = cells.sums(
                counted * candidates.directions[j]
            )
    # A ridge holds a weight near zero where the data say little about it.
    ridge = _RIDGE * cells.sums(variance) / cells.sums(np.ones_like(variance))
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += ridge[..., None] + _SHRINKAGE * diagonal
    weights = np.linalg.solve(gram, gain[..., None])[..., 0]
    mixed = picture.copy()
    for i, direction in enumerate(candidates.directions):
        mixed += direction * cells.spread(weights[..., i])
    return mixed


@cache
def _pattern(ndim: int) -> Array:
    shape = (_PATTERN_EDGE[ndim],) * ndim
    return np.random.default_rng(0).choice(np.array([-1, 1], np.float32), shape)


def _signs(shape: Shape, origin: Shape) -> Array:
    """Return random signs that depend on the position alone, so that tiles agree."""
    signs = _pattern(len(shape))
    for axis, (n, start) in enumerate(zip(shape, origin, strict=True)):
        signs = signs.take(range(start, start + n), axis, mode="wrap")
    return signs


class _Cells:
    """A coarse grid, aligned with the whole image's."""

    def __init__(self, shape: Shape, origin: Shape) -> None:
        edge = _CELL[len(shape)]
        self._starts = [
            np.unique(np.append(0, np.arange(-start % edge, n, edge)))
            for n, start in zip(shape, origin, strict=True)
        ]
        self._lengths = shape
        self.shape = tuple(map(len, self._starts))

    def sums(self, values: Array) -> Array:
        """Return the sum over each cell's neighbourhood, weighted by distance."""
        for axis, starts in enumerate(self._starts):
            values = np.add.reduceat(values, starts, axis)
        smooth = ndimage.gaussian_filter(
            values.astype(np.float64), _NEIGHBOURHOOD, mode="constant"
        )
        return smooth * (2 * np.pi * _NEIGHBOURHOOD**2) ** (values.ndim / 2)

    def spread(self, values: Array) -> Array:
        """Interpolate linearly from the cells' centres to every pixel."""
        values = values.astype(np.float32)
        for axis in reversed(range(values.ndim)):
            starts, n = self._starts[axis], self._lengths[axis]
            centres = (starts + np.append(starts[1:], n) - 1) / 2
            place = np.interp(np.arange(n), centres, np.arange(len(starts)))
            low = place.astype(int)
            slope = np.diff(values, axis=axis, append=values.take([-1], axis))
            share = along((place - low).astype(np.float32), axis, values.ndim)
            values = values.take(low, axis) + share * slope.take(low, axis)
        return values
