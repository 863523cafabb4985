"""Removes the noise from a mean bead, and keeps its faint out-of-focus light.

Each voxel is smoothed just enough for its value to be significant. That is adaptive kernel
smoothing (Ebeling, White and Rangarajan, Mon. Not. R. Astron. Soc. 368, 2006). What is too
faint for that is averaged over rings around the optical axis.
"""

import math

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array

# The lateral standard deviations of the smoothing, in pixels. Along the depth, where a cone
# changes faster, it has half of that. The values are empirical.
_SCALES = (0, 1)
# In standard deviations. Noise passes at 0.1% of the voxels, and those lie apart.
_SIGNIFICANT = 3
# Beyond this multiple of the least variance, a voxel's intensity is mostly the neighbours', or
# few beads show it. Only a ring's mean is trusted there. The value is empirical.
_SHARED = 3
# Each ring is wider than the last by this share, as haze is smoother the farther it lies. The
# value is empirical.
_GROWTH = 0.2
# A ring is cut into this many sectors. Haze fills all of them alike, and what is left of an
# uneven background or of a neighbour does not. The value is empirical.
_SECTORS = 8


def significant_intensity(mean: Array, variance: Array) -> Array:
    """Return the intensity that is significant at some scale, and joined to the centre."""
    result, left = np.zeros_like(mean), np.isfinite(variance)
    own = variance < _SHARED * variance.min()
    for scale in _SCALES:
        sigmas = np.full(mean.ndim, float(scale))
        sigmas[:-2] = scale / 2
        smooth, error = _smoothed(mean, variance, left, sigmas)
        # Intensity is never negative, so the negative values show the real error. That
        # includes correlated noise, and what is left of the background.
        negative = (smooth / error)[left & (smooth < 0)]
        excess = max(math.sqrt(np.mean(np.square(negative))), 1) if negative.size else 1
        found = left & own & (smooth > _SIGNIFICANT * excess * error)
        found &= _joined_to_the_peak(found | (result > 0), mean)
        result[found] = smooth[found]
        left &= ~found
    if mean.ndim > 1:
        result += left * _haze(mean, left / variance, result > 0)
    return result


def ring_numbers(distances: Array) -> Array:
    """Count rings that are one pixel wide at the axis, and ever wider beyond."""
    return np.log1p(_GROWTH * distances) / math.log1p(_GROWTH)


def _haze(mean: Array, weights: Array, resolved: Array) -> Array:
    """Return the mean of each ring in each plane, as far out as that is significant."""
    y, x = (np.indices(mean.shape[-2:]).T - np.array(mean.shape[-2:]) // 2).T
    radii = ring_numbers(np.hypot(y, x))
    rings = np.rint(radii).astype(int)
    sectors = np.floor(np.arctan2(y, x) / (2 * np.pi) * _SECTORS).astype(int) % _SECTORS
    cells, count = (rings * _SECTORS + sectors).ravel(), rings.max() + 1

    def summed(values: Array) -> Array:
        """Return the sums by plane, ring and sector."""
        planes = values.reshape(-1, len(cells))
        sums = [np.bincount(cells, plane, count * _SECTORS) for plane in planes]
        return np.reshape(sums, (-1, count, _SECTORS))

    def with_neighbours(sums: Array) -> Array:
        return ndimage.correlate1d(sums, [1, 1, 1], axis=0, mode="constant")

    total, weight = summed(weights * mean), summed(weights) + 1e-300
    profile = total.sum(axis=2) / weight.sum(axis=2)
    # Significance is tested on three planes together.
    total, weight = with_neighbours(total), with_neighbours(weight)
    level = total.sum(axis=2) / weight.sum(axis=2)
    scatter = np.sum(weight * np.square(total / weight - level[..., None]), axis=2)
    error = np.sqrt(np.maximum(scatter / (_SECTORS - 1), 1) / weight.sum(axis=2))
    inner = summed(resolved * 1.0).min(axis=2) > 0
    inner[len(inner) // 2, 0] = True
    parts, _ = ndimage.label(inner | (level > _SIGNIFICANT * error), np.ones((3, 3)))
    joined = parts == parts[len(parts) // 2, 0]
    # The small rings inside a significant one have too few pixels to be significant.
    kept = np.logical_or.accumulate(joined[:, ::-1], axis=1)[:, ::-1]
    profile = np.where(profile > _SIGNIFICANT * error, profile, np.maximum(level, 0))
    planes = [np.interp(radii, np.arange(count), line) for line in profile * kept]
    return np.reshape(planes, mean.shape)


def _smoothed(
    values: Array, variance: Array, used: Array, sigmas: Array
) -> tuple[Array, Array]:
    """Return the local mean of the used voxels, and its standard error."""

    def blurred(array: Array, scale: float = 1) -> Array:
        return ndimage.gaussian_filter(array, scale * sigmas, mode="constant")

    weights = used / variance
    total = blurred(weights) + 1e-300
    # The square of a Gaussian kernel is a narrower one, times this factor.
    factor = np.prod(np.maximum(2 * math.sqrt(math.pi) * sigmas, 1))
    error = np.sqrt(blurred(weights, math.sqrt(0.5)) / factor) / total
    return blurred(weights * values) / total, np.maximum(error, 1e-30)


def _joined_to_the_peak(mask: Array, mean: Array) -> Array:
    """Return the parts of a mask that hold the centre, or a lobe of half the maximum."""
    parts, _ = ndimage.label(mask, np.ones((3,) * mask.ndim))
    centre = tuple(n // 2 for n in mask.shape)
    smooth = ndimage.uniform_filter(mean, 3)
    return mask & np.isin(parts, [parts[centre], *parts[smooth > smooth.max() / 2]])
