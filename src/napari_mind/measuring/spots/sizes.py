"""Spots' sizes: which are searched for, and how neighbours make a faint spot's more certain."""

import math
from typing import Any

import numpy as np
from scipy import spatial

from napari_mind.core.arrays import FWHM_PER_SD, Array
from napari_mind.core.settings import positive
from napari_mind.measuring.spots.model import SIZE_PRIOR
from napari_mind.measuring.spots.significance import selection_bias

#: The greatest FWHM that the detector knows, in bins. Larger objects are mostly nuclei.
LARGEST = 10
#: Each coarser search bins the image by this factor more. Its spots then span 3.3 to 10 bins.
BINNING = 3
# The least standard deviation, in pixels: a FWHM of 1.3. Anything narrower is an isolated
# pixel, which is a defect of the sensor.
_NARROWEST = 0.55
# A fitted size may lie outside a range of sizes by the first factor, and differ from a single
# size by the second. Both were chosen by hand.
_SLACK, _SINGLE_SLACK = 1.15, 2.0
# A size is pooled with those of this many neighbours, if their logarithms differ by under the
# second number. Chosen by hand, so that another kind of object takes no part.
_POOLED, _ALIKE = 24, 0.6
# The usual spread of the logarithm of the size among spots, and the number of spots that this
# guess weighs as much as. The values are empirical.
_USUAL_SPREAD, _USUAL_WEIGHT = 0.08, 2
# A spot whose size is more than this many standard errors from its neighbours' is pooled less.
# Chosen by hand: 1.2% of ordinary spots are that far out.
_OUTLYING = 2.5
# Selection makes a faint spot seem narrower. In simulations with Gaussian, shot and EMCCD
# noise, the logarithm of its standard deviation falls by its own variance. It also falls by
# this share of its standard error, for each standard error by which noise raised the score.
_NARROWING = 0.6

#: The least and the greatest FWHM, in pixels. They are equal for a single size.
SizeRange = tuple[float, float]


def size_range(size: Any) -> SizeRange | None:
    """Check the argument `size`."""
    if size is None:
        return None
    values = [positive("size", value) for value in np.atleast_1d(size).tolist()]
    if len(values) not in (1, 2) or values[0] > values[-1]:
        raise ValueError(
            f"size must be one FWHM, or the least and the greatest, not {size}."
        )
    if values[-1] < FWHM_PER_SD * _NARROWEST:
        raise ValueError(
            f"size is a FWHM in pixels, and {values[-1]:g} is too small to tell a spot from "
            "a hot pixel. Divide a size in micrometres by the pixel size."
        )
    return max(values[0], FWHM_PER_SD * _NARROWEST), values[-1]


def listed_sizes(given: SizeRange | None) -> SizeRange:
    """Return the least and the greatest FWHM of a spot that is listed."""
    least, most = given or (0, LARGEST)
    slack = _SINGLE_SLACK if least == most else _SLACK
    return least / slack, most * slack


def bin_edges(given: SizeRange | None) -> list[int]:
    """Return the pixels along a bin's edge, for each search that these sizes need."""
    least, most = listed_sizes(given)
    first, last = (
        max(math.ceil(math.log(max(size, 1) / LARGEST, BINNING) - 1e-9), 0)
        for size in (least, most / _SLACK)
    )
    return [BINNING**power for power in range(first, last + 1)]


def pool_among_neighbours(spots: Array, margins: Array, radius: float) -> Array:
    """Draw each size towards those within a radius in pixels, and let the intensity follow.

    Most spots are as wide as the microscope's PSF, and a faint one shows its own width poorly.
    This is a random-effects model: the sizes have a local mean and spread, and each is measured
    with its own error. The spots are those of one volume.
    """
    places = spots["place"]
    _, near = spatial.KDTree(places).query(
        places, [*range(2, _POOLED + 2)], distance_upper_bound=radius
    )
    near = np.where(near < len(spots), near, -1)
    fitted, variance = np.log(spots["sds"][:, ::2]), 1 / spots["precision"].clip(1e-3)
    error = np.minimum(np.sqrt(variance), SIZE_PRIOR)
    narrowing = error * (error + _NARROWING * selection_bias(margins)[:, None])
    own = spots["own_size"] + narrowing * (0, 1)
    alike = (near >= 0) & (np.abs(fitted[near, 1] - fitted[:, 1:]) < _ALIKE)
    spread = np.full(own.shape, _USUAL_SPREAD**2)
    weights = alike[..., None] / (variance[near] + spread[:, None])
    for _ in range(4):
        total = weights.sum(axis=1) + 1e-9
        mean = (weights * own[near]).sum(axis=1) / total
        squares = (own[near] - mean[:, None]) ** 2
        # Each neighbour's estimate of the spread is weighted by its inverse variance.
        usual = _USUAL_WEIGHT / _USUAL_SPREAD**4
        excess = (weights**2 * (squares - variance[near])).sum(axis=1).clip(0)
        spread = (excess + usual * _USUAL_SPREAD**2) / (
            (weights**2).sum(axis=1) + usual
        )
        expected = variance[near] + spread[:, None]
        weights = alike[..., None] / np.maximum(expected, squares / _OUTLYING**2)
    prior = spread + 1 / total
    prior += np.maximum((own - mean) ** 2 - _OUTLYING**2 * (variance + prior), 0)
    # Without neighbours that tell more than the detector's guess, the fit stays as it is.
    pooled = np.where(
        prior < SIZE_PRIOR**2,
        (own * prior + mean * variance) / (prior + variance),
        fitted,
    )
    doubt = 1 / (1 / variance + 1 / np.minimum(prior, SIZE_PRIOR**2))
    change = np.where(spots["precision"] > 0, pooled - fitted, 0)
    spots, factor = spots.copy(), np.exp((spots["slope"] * change).sum(axis=1))
    spots["sds"] *= np.exp(change)[:, [0, 1, 1]]
    spots["intensity"] *= factor
    spots["noise"] *= factor
    from_size = spots["intensity"] ** 2 * (spots["slope"] ** 2 * doubt).sum(axis=1)
    spots["error"] = np.sqrt(spots["noise"] ** 2 + from_size)
    return spots
