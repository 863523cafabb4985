"""The picture of a movie: aligned, filtered across time, and never worse than its frames."""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.refinement.alignment import path_of, rolled, shifted
from napari_mind.estimation.refinement.filtering import Filtered, filtered
from napari_mind.estimation.refinement.recurring import FEWEST_FRAMES, with_recurring
from napari_mind.estimation.refinement.smoothing import resampled, smoothed
from napari_mind.noise.correlation import Correlation, covariance

# One frame in this many is filtered alone in any case, to see what time has gained.
_PROBED = 12
# A frame is filtered alone too if, somewhere, the filter across time passes more than this
# share of the noise that one frame's filter passes, plus a share that is negligible.
_LITTLE_GAIN, _NEGLIGIBLE = 0.45, 0.004
# The two are weighed over about this many frames to each side, and a cell in the plane.
_FRAMES = 1.5
# Stein's estimate flatters the filter across time, whose gains follow the noise more. So
# between these ratios of the noise that the two let pass, single frames take over.
_NO_GAIN = (0.7, 1.1)
# A flash is too small and too brief to sway those weights. It shows in one frame's residual,
# and between these heights in sigma, the single frame takes over around it.
_FLASH = (5.0, 6.5)


def followed(
    data: Array,
    variance: Array,
    correlation: Correlation,
    shape: tuple[int, ...],
    monitor: Monitor,
) -> Array:
    """Filter periodic planes whose first axis is time. `shape` is theirs without margins."""
    real = data[..., : shape[0], : shape[1]]
    path = path_of(real if data.ndim == 3 else real.mean(axis=1), monitor)
    if path is None:
        across = _across_time(data, variance, correlation, monitor)
    else:
        picture, passed = _across_time(
            shifted(data, -path), rolled(variance, -path), correlation, monitor
        )
        cells = np.divide(passed.shape[-2:], data.shape[-2:])
        across = Filtered(shifted(picture, path), rolled(passed, path * cells))
    return _with_single_frames(across, data, variance, correlation[1:], monitor)


def _across_time(
    data: Array, variance: Array, correlation: Correlation, monitor: Monitor
) -> Filtered:
    picture, passed = across = filtered(data, variance, correlation, monitor)
    if len(data) >= FEWEST_FRAMES and not correlation[0]:
        for depth in np.ndindex(data.shape[1:-2]):
            at = (slice(None), *depth)
            picture[at] = with_recurring(
                picture[at],
                passed[at],
                data[at],
                variance[at],
                correlation[-2:],
                monitor,
            )
    return across


def _with_single_frames(
    across: Filtered,
    data: Array,
    variance: Array,
    correlation: Correlation,
    monitor: Monitor,
) -> Array:
    """Mix in each frame's own picture, by the local weight of least estimated risk (Stein)."""
    picture, passed = across
    alone: dict[int, Filtered] = {}

    def single(t: int) -> Filtered:
        if t not in alone:
            alone[t] = filtered(data[t], variance[t], correlation, monitor)
        return alone[t]

    def cells(values: Array) -> Array:
        """Return means over the cells of `passed`, and over depth."""
        means = values.reshape(-1, *values.shape[-2:]).mean(axis=0)
        for axis, count in enumerate(passed.shape[-2:]):
            starts = np.arange(count) * means.shape[axis] // count
            sizes = np.diff(starts, append=means.shape[axis])
            means = np.add.reduceat(means, starts, axis) / np.expand_dims(
                sizes, 1 - axis
            )
        return means

    sums = np.zeros((4, len(data), *passed.shape[-2:]), np.float32)
    gain, power, joint, apart = sums
    for t in range(len(data)):
        probe = single(min(t // _PROBED * _PROBED + _PROBED // 2, len(data) - 1))
        if (cells(passed[t] - _LITTLE_GAIN * probe.passed) > _NEGLIGIBLE).any():
            step = single(t).picture - picture[t]
            weighted = step / variance[t]
            power[t] = cells(weighted * step)
            gain[t] = cells(weighted * (data[t] - picture[t]))
            joint[t], apart[t] = cells(passed[t]), cells(single(t).passed)
    used = power.any(axis=(1, 2))
    gain, power, joint, apart = (
        ndimage.gaussian_filter1d(smoothed(a, 1, 1), _FRAMES, 0) for a in sums
    )
    least = np.interp(joint / np.maximum(apart, 1e-12), _NO_GAIN, (0, 1))
    best = (gain + joint - apart) / np.maximum(power, 1e-12)
    weights = np.clip(best, least, 1).astype(np.float32)
    for t in range(len(data)):
        weight = _flashes(data[t] - picture[t], variance[t], correlation)
        if used[t]:
            broad = smoothed(resampled(weights[t], data.shape[-2:]), 2, 4, 8)
            weight = np.maximum(weight, broad)
        if weight.any():
            picture[t] += weight * (single(t).picture - picture[t])
    return picture


def _flashes(residual: Array, variance: Array, correlation: Correlation) -> Array:
    """Return weights from 0 to 1 around the places where a frame's residual stands out."""
    taps = np.array([0.25, 0.5, 0.25])
    left = np.prod([taps @ covariance(lags, 3) @ taps for lags in correlation[-2:]])
    heights = np.square(smoothed(residual, 1)) / (np.float32(left) * variance)
    if heights.max() < _FLASH[0] ** 2:
        return np.zeros((), np.float32)
    weights = np.interp(np.sqrt(heights), _FLASH, (0, 1))
    return smoothed(ndimage.maximum_filter(weights, 5, axes=(-2, -1)), 1)
