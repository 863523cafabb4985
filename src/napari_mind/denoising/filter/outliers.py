"""A robust limit on single detector events, so that they do not become dots in the picture.

Hot pixels are far taller, and have been taken out before.
"""

import numpy as np

from napari_mind.core.arrays import Array, along
from napari_mind.noise.isolation import find_isolated
from napari_mind.noise.model import NoiseModel

# An isolated pixel is limited to this many sigma from its background, plus one photon.
_TALLEST = 4.0
# The noise's variance is taken at the mean of a square with this edge, in pixels.
_LEVEL_EDGE = 16


def limit_outliers(
    data: Array, factor: Array | float, uniform_noise: NoiseModel
) -> Array:
    """Limit the isolated pixels that noise with a long tail makes, as Huber's estimator does.

    The networks would take them for spots. If the noise cannot explain such a pixel, the
    MIND constraint restores it. `factor` is the variance as a multiple of the model's.
    """
    long_tailed = uniform_noise.signal_dependent or uniform_noise.tail
    if not long_tailed or data.ndim < 2 or min(data.shape[-2:]) <= 4:
        return data
    planes = data.reshape(-1, *data.shape[-2:])
    factors = np.broadcast_to(factor, data.shape).reshape(planes.shape)
    # The noise in the darkest column sets the least height that is examined.
    darkest = np.array([planes[:, ::4, ::4].mean(axis=1).min()])
    least = _TALLEST * np.sqrt(uniform_noise.variance(darkest)[0])
    limited = planes.copy()
    for plane, plane_factor in zip(limited, factors, strict=True):
        found = find_isolated(plane, least)
        at, background = found.at, found.ring_mean
        excess = _excess(
            plane[at] - background, background, plane_factor[at], uniform_noise
        )
        bias = _mean_over(plane, at, excess, uniform_noise)
        plane[at] -= excess
        # The tail is bright, so the limit darkens a plane. One number for all of its pixels
        # makes up for that, and leaves no mark around an outlier.
        plane += bias
    return limited.reshape(data.shape)


def _mean_over(
    plane: Array, at: tuple[Array, Array], values: Array, uniform_noise: NoiseModel
) -> float:
    """Return the mean over a plane of values at some pixels, weighted by inverse variance."""
    levels, counts = plane, np.ones((1, 1))
    for axis, length in enumerate(plane.shape):
        starts = np.arange(0, length, _LEVEL_EDGE)
        levels = np.add.reduceat(levels, starts, axis)
        counts = counts * along(np.diff(starts, append=length), axis, 2)
    variances = uniform_noise.variance(levels / counts)
    weights = 1 / np.maximum(variances, max(np.median(variances), 1e-300))
    own = weights[at[0] // _LEVEL_EDGE, at[1] // _LEVEL_EDGE]
    return float((own * values).sum() / (weights * counts).sum())


def _excess(
    height: Array, background: Array, factor: Array, uniform_noise: NoiseModel
) -> Array:
    """Return the part of each pixel's height over its background beyond the limit."""
    variance = uniform_noise.variance(background)
    # The variance rises by one photon's signal for each unit of intensity.
    span = np.sqrt(variance) + np.abs(height)
    photon = np.maximum(uniform_noise.variance(background + span) - variance, 0) / span
    tallest = _TALLEST * np.sqrt(factor * variance)
    return height - np.clip(height, -tallest, tallest + factor * photon)
