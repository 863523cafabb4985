"""Finds photons in an image whose flat parts are too alike to show them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import MEDIAN_SQUARE
from napari_mind.noise.model import NoiseModel

# In standard errors, the least skewness that counts. Beyond that many deviations, a
# difference is structure or a hot pixel.
_CLEAR, _OUTLYING = 3.5, 6
# For Gaussian noise, the deviation of the cubes' sum, over the root of their number.
_CUBES_SPREAD = 1.6
# A fourth difference of unit norm.
_FINEST = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
# The median of n squares has a relative error of 2.3 / sqrt(n), or about twice that since
# neighbouring differences overlap. This allows for two such errors.
_MEDIAN_ERRORS = 9
_FEWEST_BRIGHT = 16


def allowing_for_bright_parts(model: NoiseModel, planes: Sequence[Array]) -> NoiseModel:
    """Let Gaussian noise grow with the light, if a blurred image's bright parts show that.

    Their finest detail is noise, since the optics pass none.
    """
    typical, variance = _typical(planes), model.sigma**2
    height, power = _bright_detail(model, planes)
    if len(height) < _FEWEST_BRIGHT or np.median(power) < 1.7 * variance:
        return model
    gain = float(np.median((power - variance) / height))
    curve = [
        (typical, variance),
        (typical + model.sigma, variance + gain * model.sigma),
    ]
    return replace(model, curve=curve)


def allowing_for_skew(model: NoiseModel, planes: Sequence[Array]) -> NoiseModel:
    """Let Gaussian noise grow above the typical intensity, if it is skewed as photons are."""
    rises = [(2 * p[:, 1:-1] - p[:, :-2] - p[:, 2:]).ravel() for p in planes]
    sizes = np.concatenate([[], *rises]) / (math.sqrt(6) * model.sigma)
    sizes = sizes[np.abs(sizes) < _OUTLYING]
    # A second difference keeps 1 / sqrt(6) of its pixels' skewness.
    skewness = math.sqrt(6) * float(np.sum(sizes**3)) / max(len(sizes), 1)
    if skewness * math.sqrt(len(sizes)) < _CLEAR * _CUBES_SPREAD * math.sqrt(6):
        return model
    typical, variance = float(np.nanmean(np.concatenate(planes, None))), model.sigma**2
    gain = skewness * model.sigma
    height, power = _bright_detail(model, planes)
    if len(height) >= _FEWEST_BRIGHT:
        # Bright ridges are skewed too, but the noise cannot exceed their finest detail.
        most = power * (1 + _MEDIAN_ERRORS / math.sqrt(len(power)))
        gain = min(gain, float(np.median((most - variance) / height)))
    curve = [
        (typical, variance),
        (typical + model.sigma, variance + gain * model.sigma),
    ]
    return replace(model, curve=curve) if gain > 0 else model


def _typical(planes: Sequence[Array]) -> float:
    return float(np.nanmedian(np.concatenate(planes, None)))


def _bright_detail(model: NoiseModel, planes: Sequence[Array]) -> tuple[Array, Array]:
    """Return each bright pixel's height, and its finest detail as a variance."""
    typical = _typical(planes)
    heights, powers = [], []
    for plane in planes:
        height, detail = ndimage.median_filter(np.nan_to_num(plane - typical), 3), plane
        for axis in np.flatnonzero(np.array(plane.shape) > 1):
            detail = ndimage.correlate1d(detail, _FINEST, axis)
        bright = (height > 4 * model.sigma) & np.isfinite(detail)
        heights.append(height[bright])
        powers.append(np.square(detail[bright]) / MEDIAN_SQUARE)
    return np.concatenate(heights), np.concatenate(powers)
