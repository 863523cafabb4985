"""Where neighbouring frames do not help, each frame of a movie is denoised alone."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.depth import combine_slices
from napari_mind.denoising.filter.filtering import filter_volume
from napari_mind.denoising.filter.smoothing import resampled, smooth_by_strides
from napari_mind.denoising.filter.volume import Filtered, NoisyPlanes
from napari_mind.noise.correlation import Correlation, covariance

# One frame in this many is always filtered alone, to see how much the other frames help. The
# value is empirical.
_PROBED = 12
# A frame is filtered alone too if the filter across time passes more than this share of the
# noise that one frame's filter passes, and the excess, wherever there is one, adds up to this
# share of all that it passes. The values are empirical.
_LITTLE_BENEFIT, _NEGLIGIBLE = 0.9, 0.03
# If SURE gives the probed frames less weight than this, `_NO_BENEFIT[1]` replaces
# `_LITTLE_BENEFIT`. The value is empirical.
_PROMISING = 0.2
# The standard deviation, in frames, of the window over which SURE is summed. The value is
# empirical.
_FRAMES = 1.5
# SURE is too favourable to the filter across time, whose shrinkage factors follow the noise
# more. So single frames take over between these ratios of the noise that the two filters pass.
# The values are empirical.
_NO_BENEFIT = (0.7, 1.1)
# A flash is too small and too brief to affect those weights. It shows in one frame's residual,
# and between these heights in sigma, the single frame takes over around it. Gaussian noise
# exceeds 5 sigma in under one of a million pixels. The values are empirical.
_FLASH = (5.0, 6.5)
# The single frame is used in a square of this edge in pixels. The value is empirical.
_FLASH_EDGE = 5


def mix_in_single_frames(
    across: Filtered, planes: NoisyPlanes, monitor: Monitor
) -> Filtered:
    """Mix each frame's own picture into the movie's in place, with weights chosen by SURE."""
    picture, passed, _ = across
    data, variance, correlation = planes.data, planes.variance, planes.correlation[1:]
    alone: dict[int, Filtered] = {}

    def single(t: int) -> Filtered:
        if t not in alone:
            alone[t] = filter_volume(planes.at(t), monitor)
        return alone[t]

    def cells(values: Array) -> Array:
        """Return means over the cells of `passed`, and over depth."""
        planes = values.reshape(-1, *values.shape[-2:])
        down, across = map(_averages, planes.shape[1:], passed.shape[-2:])
        rows = combine_slices(
            down, planes[0] if len(planes) == 1 else planes.mean(axis=0)
        )
        return combine_slices(across, rows.T).T

    def compared(t: int) -> Array:
        difference = single(t).picture - picture[t]
        weighted = difference / variance[t]
        terms = weighted * (data[t] - picture[t]), weighted * difference
        return np.array([*map(cells, (*terms, passed[t], single(t).passed))])

    probes = [
        compared(min(start + _PROBED // 2, len(data) - 1))
        for start in range(0, len(data), _PROBED)
    ]
    agreement, power, joint, apart = np.sum(probes, axis=(0, 2, 3))
    share = (
        _LITTLE_BENEFIT
        if agreement + joint - apart > _PROMISING * power
        else _NO_BENEFIT[1]
    )
    sums = np.zeros((4, len(data), *passed.shape[-2:]), np.float32)
    for t in range(len(data)):
        joint = cells(passed[t])
        excess = smooth_by_strides(joint - share * probes[t // _PROBED][3], 1, 1)
        if np.maximum(excess, 0).sum() > _NEGLIGIBLE * joint.sum():
            sums[:, t] = compared(t)
    used = sums[1].any(axis=(1, 2))
    agreement, power, joint, apart = (
        ndimage.gaussian_filter1d(smooth_by_strides(a, 1, 1), _FRAMES, 0) for a in sums
    )
    least = np.interp(joint / np.maximum(apart, 1e-12), _NO_BENEFIT, (0, 1))
    best = (agreement + joint - apart) / np.maximum(power, 1e-12)
    weights = np.clip(best, least, 1).astype(np.float32)
    for t in range(len(data)):
        # A chance lack of photons lowers a frame's own variance, which would look like a flash.
        around = variance[max(t - 1, 0) : t + 2].mean(axis=0)
        weight = _flashes(
            data[t] - picture[t], np.maximum(variance[t], around), correlation
        )
        if used[t]:
            broad = smooth_by_strides(resampled(weights[t], data.shape[-2:]), 2, 4, 8)
            weight = np.maximum(weight, broad)
        if weight.any():
            picture[t] += weight * (single(t).picture - picture[t])
    return across


@lru_cache(maxsize=32)
def _averages(length: int, count: int) -> Array:
    """Return the matrix that takes the means of `count` about equal pieces of an axis."""
    starts = np.arange(count + 1)[:, None] * length // count
    inside = (starts[:-1] <= np.arange(length)) & (np.arange(length) < starts[1:])
    return (inside / np.diff(starts, axis=0)).astype(np.float32)


def _flashes(residual: Array, variance: Array, correlation: Correlation) -> Array:
    """Return weights from 0 to 1 around the places where a frame's residual stands out."""
    taps = np.array([0.25, 0.5, 0.25])
    left = np.prod([taps @ covariance(lags, 3) @ taps for lags in correlation[-2:]])
    heights = np.square(smooth_by_strides(residual, 1)) / (np.float32(left) * variance)
    if heights.max() < _FLASH[0] ** 2:
        return np.zeros((), np.float32)
    weights = np.interp(np.sqrt(heights), _FLASH, (0, 1))
    return smooth_by_strides(
        ndimage.maximum_filter(weights, _FLASH_EDGE, axes=(-2, -1)), 1
    )
