"""Outlier clipping, so that single detector events do not become dots in the picture."""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.noise.isolation import find_isolated
from napari_mind.noise.model import NoiseModel

# An isolated pixel is clipped at this many sigma from its background, plus one photon.
# Gaussian noise exceeds it in 1 of 4,000 pixels. At 2.5 or 5, the PSNR changes by under 0.02
# dB.
_TALLEST = 3.5
# The clipped intensity is spread over a square of this edge, in pixels. With 7 or 31, the PSNR
# changes by under 0.01 dB.
_SPREAD = 15
# The noise at this quantile of the intensity sets the least height that is examined. That only
# saves time: at 0.2, no score changes.
_DARK_QUANTILE = 0.02


def clip_outliers(data: Array, factor: Array | float, law: NoiseModel) -> Array:
    """Clip the isolated pixels that noise with a long tail makes.

    The networks would take them for spots. If the noise cannot explain such a pixel, the
    MIND constraint restores it. `factor` is the variance as a multiple of the model's.
    """
    long_tailed = law.signal_dependent or law.tail
    if not long_tailed or data.ndim < 2 or min(data.shape[-2:]) <= 4:
        return data
    planes = data.reshape(-1, *data.shape[-2:])
    factors = np.broadcast_to(factor, data.shape).reshape(planes.shape)
    darkest = np.quantile(planes[:, ::4, ::4].mean(axis=1), [_DARK_QUANTILE])
    least = _TALLEST * np.sqrt(law.variance(darkest)[0])
    clipped = planes.copy()
    for plane, plane_factor in zip(clipped, factors, strict=True):
        found = find_isolated(plane, least)
        at, background = found.at, found.ring_mean
        excess = np.zeros(plane.shape, np.float32)
        excess[at] = _excess(plane[at] - background, background, plane_factor[at], law)
        # The excess is only spread out, so the mean intensity stays as it was.
        plane -= excess - ndimage.uniform_filter(excess, _SPREAD)
    return clipped.reshape(data.shape)


def _excess(height: Array, background: Array, factor: Array, law: NoiseModel) -> Array:
    """Return the part of each pixel's height over its background that is clipped."""
    variance = law.variance(background)
    # The variance rises by one photon's signal for each unit of intensity.
    span = np.sqrt(variance) + np.abs(height)
    photon = np.maximum(law.variance(background + span) - variance, 0) / span
    tallest = _TALLEST * np.sqrt(factor * variance)
    return height - np.clip(height, -tallest, tallest + factor * photon)
