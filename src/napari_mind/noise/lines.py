"""Measures the offsets that a CMOS camera adds to each row and each column as it reads them.

An offset is too weak to matter to one pixel, but it does not average out along its line. At 1%
of a pixel's variance, it doubles the variance of a region that is 100 pixels wide.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, ramp
from napari_mind.noise.blocks import MEDIAN_SQUARE
from napari_mind.noise.validity import measured_box

# A third difference across rows removes the specimen. Its order is odd, so that skewed
# noise gives it no bias. Its kernel (1, -3, 3, -1) has a squared norm of 20. The squares of
# its autocorrelation add up to 2.31, so that many neighbouring rows count as one.
_ORDER, _SQUARED_NORM, _DEPENDENCE = 3, 20, 2.31
# A row is cut into this many pieces. Two would miss a sensor that is read in two halves.
_PIECES = 4
# Pixels are weighted by the variance in a square with this edge, in pixels. Chosen by hand,
# so that a pixel makes up under 0.5% of its own square.
_SQUARE = 15
# In standard deviations, chosen by hand. A row beyond `_OUTLYING` is an edge in the specimen:
# noise takes 1 row in 2,000 that far. An estimate counts as it rises over `_OFFSET_ERRORS`.
# Noise alone reaches the first of those once in 160 images.
_OUTLYING, _OFFSET_ERRORS = 3.5, (2.5, 3.5)
# Fewer rows give no estimate. Chosen by hand: with at most 21 rows, the test against
# `_OFFSET_ERRORS` could hardly pass, as 3² times 2.31 is 20.8.
_FEWEST_ROWS = 32


def line_noise(planes: Sequence[Array]) -> tuple[float, ...]:
    """Return the standard deviations of the columns' and the rows' offsets, or none."""
    variances = _row_variance([plane.T for plane in planes]), _row_variance(planes)
    return tuple(map(math.sqrt, variances)) if any(variances) else ()


def _row_variance(planes: Sequence[Array]) -> float:
    """Return the covariance between different pieces of a row. NaN is left out."""
    planes = [plane[measured_box(np.isnan(plane))] for plane in planes]
    found = [_pieces(plane) for plane in planes if min(plane.shape) > _SQUARE]
    sums, weights = np.concatenate([np.empty((2, 0, _PIECES)), *found], axis=1)
    measured = np.count_nonzero(weights, axis=1) > 1
    if measured.sum() < _FEWEST_ROWS:
        return 0.0
    squares = np.square(sums[measured].sum(axis=1)) / weights[measured].sum(axis=1)
    edges = squares > _OUTLYING**2 * np.median(squares) / MEDIAN_SQUARE
    kept = ~ndimage.binary_dilation(edges, iterations=_ORDER)
    products, pairs = (
        (np.square(part.sum(axis=1)) - np.square(part).sum(axis=1))[measured][kept]
        for part in (sums, weights)
    )
    if not (error := math.sqrt(_DEPENDENCE * np.square(products).sum())):
        return 0.0
    clear = ramp(products.sum() / error, *_OFFSET_ERRORS)
    return float(clear * abs(products.sum()) / pairs.sum())


def _pieces(plane: Array) -> Array:
    """Return each piece's weighted sum of differences, and then its sum of weights."""
    differences = np.diff(plane, _ORDER, axis=0)
    known = np.isfinite(differences)
    differences[~known] = 0
    per_piece = max(plane.shape[1] // (_PIECES * _SQUARE), 1)
    starts = np.arange(_PIECES * per_piece) * plane.shape[1] // (_PIECES * per_piece)
    sums, power, counts = (
        np.add.reduceat(part, starts, 1, float)
        for part in (differences, np.square(differences), known)
    )
    if not power.any():
        return np.empty((2, 0, _PIECES))
    power, around = ndimage.correlate1d([power, counts], np.ones(_SQUARE), 1)
    variance = power / np.maximum(around, 1) / _SQUARED_NORM
    # An area without photons must not get all of the weight.
    weights = 1 / np.maximum(variance, np.median(variance[variance > 0]) / 2)
    found = np.array([weights * sums / math.sqrt(_SQUARED_NORM), weights * counts])
    return found.reshape(2, -1, _PIECES, per_piece).sum(axis=3)
