"""Decides between Gaussian and shot noise where the variances of the flat blocks cannot.

If all flat blocks have about the same intensity, their variances say little about the gain.
Two other signs do. Shot noise is stronger in bright objects, and it is skewed. Both signs need
an image in which the optics have passed no detail at the scale of one pixel.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import MEDIAN_SQUARE

# The scores in quotation marks are errors from `benchmarks/suites/noise.py`.

# A skewness counts from this many standard errors on. Gaussian noise reaches that in 1 of 4000
# images.
_CLEAR_ERRORS = 3.5
# A difference beyond this many sigma is structure or a hot pixel. Gaussian noise reaches it in
# 2 of a billion pixels.
_OUTLYING = 6
# For Gaussian noise, the sum of n cubed second differences has a standard deviation of this
# times sqrt(n). Their correlations are -2/3 and 1/6, which gives sqrt(6 * (1 - 16/27 + 1/108)).
_CUBES_SPREAD = 1.6
# A fourth difference of unit norm.
_FINEST = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
# The median of n squares has a relative error of 2.3 / sqrt(n), or about twice that since
# neighbouring differences overlap. This allows for two such errors.
_MEDIAN_ERRORS = 9
# A pixel is bright from this many sigma above the background. Half raises "spots" by 4, and
# double changes nothing. The number of bright pixels that is needed is a judgement: half or
# double changes "spots" by 0.1 at most.
_BRIGHT, _FEWEST_BRIGHT = 4.0, 16
# Bright pixels show shot noise if their variance is this multiple of the background's. At 1.3
# or at 3.4, "spots" rises by over 3.
_NOISIER = 1.7


def shot_noise_curve(
    planes: Sequence[Array], sigma: float
) -> list[tuple[float, float]]:
    """Return a variance that rises above the background, or no points for Gaussian noise.

    `sigma` is the standard deviation of the noise in the background.
    """
    pixels, variance = np.concatenate(planes, None), sigma**2
    background = float(np.nanmedian(pixels))
    heights, powers = _bright_detail(planes, background, sigma)
    enough = len(heights) >= _FEWEST_BRIGHT
    if enough and np.median(powers) >= _NOISIER * variance:
        gain = float(np.median((powers - variance) / heights))
    else:
        # Shot noise has a skewness of the gain over sigma, so its median is below its mean.
        gain, background = _skewness(planes, sigma) * sigma, float(np.nanmean(pixels))
        if enough:
            # Bright ridges are skewed too, but the noise cannot exceed their finest detail.
            most = powers * (1 + _MEDIAN_ERRORS / math.sqrt(len(powers)))
            gain = min(gain, float(np.median((most - variance) / heights)))
    if gain <= 0:
        return []
    return [(background, variance), (background + sigma, variance + gain * sigma)]


def _skewness(planes: Sequence[Array], sigma: float) -> float:
    """Return the skewness of the noise if it is clearly positive, and otherwise zero."""
    rises = [(2 * p[:, 1:-1] - p[:, :-2] - p[:, 2:]).ravel() for p in planes]
    sizes = np.concatenate([[], *rises]) / (math.sqrt(6) * sigma)
    sizes = sizes[np.abs(sizes) < _OUTLYING]
    # A second difference keeps 1 / sqrt(6) of its pixels' skewness.
    skewness = math.sqrt(6) * float(np.sum(sizes**3)) / max(len(sizes), 1)
    least = _CLEAR_ERRORS * _CUBES_SPREAD * math.sqrt(6)
    return skewness if skewness * math.sqrt(len(sizes)) >= least else 0.0


def _bright_detail(
    planes: Sequence[Array], background: float, sigma: float
) -> tuple[Array, Array]:
    """Return each bright pixel's height, and its finest detail as a variance."""
    heights, powers = [], []
    for plane in planes:
        height = ndimage.median_filter(np.nan_to_num(plane - background), 3)
        detail = plane
        for axis in np.flatnonzero(np.array(plane.shape) > 1):
            detail = ndimage.correlate1d(detail, _FINEST, axis)
        bright = (height > _BRIGHT * sigma) & np.isfinite(detail)
        heights.append(height[bright])
        powers.append(np.square(detail[bright]) / MEDIAN_SQUARE)
    return np.concatenate(heights), np.concatenate(powers)
