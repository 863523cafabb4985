"""Measures the offsets that a CMOS camera adds to each row and each column as it reads them.

An offset is too weak to matter to one pixel, but it does not average out along its line. At 1%
of a pixel's variance, it doubles the variance of a region that is 100 pixels wide.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.noise.blending import ramp
from napari_mind.noise.blocks import MEDIAN_SQUARE
from napari_mind.noise.validity import measured_box

# A third difference across rows removes the specimen. Its order is odd, so that skewed
# noise gives it no bias. Its kernel (1, -3, 3, -1) has a squared norm of 20. The squares of
# its autocorrelation add up to 2.31, so that many neighbouring rows count as one.
_ORDER, _SQUARED_NORM, _DEPENDENCE = 3, 20, 2.31
# Pixels are weighted by the variance in a square with this edge, in pixels. Chosen by hand,
# so that a pixel makes up under 0.5% of its own square.
_SQUARE = 15
# In standard deviations, chosen by hand. A row beyond `_OUTLYING` is an edge in the specimen:
# noise takes 1 row in 2,000 that far. An estimate counts as it rises over `_CLEAR`.
# Noise alone reaches the first of those once in 160 images.
_OUTLYING, _CLEAR = 3.5, (2.5, 3.5)
# Fewer rows give no estimate. Chosen by hand: with at most 21 rows, the test against `_CLEAR`
# could hardly pass, as 3² times 2.31 is 20.8.
_FEWEST_ROWS = 32


def line_noise(planes: Sequence[Array]) -> tuple[float, ...]:
    """Return the standard deviations of the columns' and the rows' offsets, or none."""
    variances = _row_variance([plane.T for plane in planes]), _row_variance(planes)
    return tuple(map(math.sqrt, variances)) if any(variances) else ()


def _row_variance(planes: Sequence[Array]) -> float:
    """Return the covariance between the left and the right half of a row. NaN is left out."""
    planes = [plane[measured_box(np.isnan(plane))] for plane in planes]
    usable = [p for p in planes if min(p.shape) > _SQUARE]
    halves = np.concatenate([np.empty((4, 0)), *map(_halves, usable)], axis=1)
    halves = halves[:, (halves[2:] > 0).all(axis=0)]
    if halves.shape[1] < _FEWEST_ROWS:
        return 0.0
    weights = halves[2] * halves[3]
    left, right = halves[:2] / halves[2:]
    squares = np.square(left + right) / (1 / halves[2:]).sum(axis=0)
    kept = squares <= _OUTLYING**2 * np.median(squares) / MEDIAN_SQUARE
    products = (weights * left * right)[kept]
    if not (error := math.sqrt(_DEPENDENCE * np.square(products).sum())):
        return 0.0
    clear = ramp(products.sum() / error, *_CLEAR)
    return float(clear * abs(products.sum()) / weights[kept].sum())


def _halves(plane: Array) -> Array:
    """Return each half row's weighted sum of differences, and then its sum of weights."""
    differences = np.diff(plane, _ORDER, axis=0) / math.sqrt(_SQUARED_NORM)
    known = np.isfinite(differences)
    differences[~known] = 0
    if not differences.any():
        return np.empty((4, 0))
    power, share = (
        ndimage.uniform_filter(part, _SQUARE)
        for part in (np.square(differences), known.astype(np.float64))
    )
    variance = power[known] / share[known]
    weights = np.zeros(known.shape)
    # An area without photons must not get all of the weight.
    weights[known] = 1 / np.maximum(
        variance, np.median(variance[differences[known] != 0]) / 2
    )
    middle = [0, plane.shape[1] // 2]
    sums = [
        np.add.reduceat(part, middle, 1).T for part in (weights * differences, weights)
    ]
    return np.concatenate(sums)
