"""Local low-rank (PCA) denoising, for long recordings such as those of flashing cells.

In each patch, the frames are split into principal components. These get the optimal
shrinkage of Gavish and Donoho (IEEE Trans. Inf. Theory 63, 2017). A cell's outline then
comes from all frames, while its brightness comes from each frame alone.
"""

from functools import lru_cache

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.components import components_over
from napari_mind.denoising.filter.depth import combine_slices
from napari_mind.denoising.filter.smoothing import resampled, smooth_by_strides
from napari_mind.denoising.filter.volume import Filtered, NoisyPlanes
from napari_mind.noise.blocks import dct_matrix, dct_variances
from napari_mind.noise.correlation import Correlation

# Shorter recordings are skipped. With far fewer frames than a patch's 81 coefficients, PCA
# finds only the strongest patterns.
_FEWEST_FRAMES = 64
# In pixels, a patch's edge and the stride between patches; and the number of its lowest DCT
# frequencies that are used along each axis. The values are empirical.
_EDGE, _STRIDE, _FREQUENCIES = 24, 12, 9
# The components' errors differ from the picture's, so a mixture beats either. They get at most
# this weight, and none where more than this share of them is needed. The values are empirical.
_MOST_WEIGHT, _MOST_COMPONENTS = 0.65, 0.25
# A change from frame to frame of this many sigma gets half of the protection for transients.
# The value is empirical.
_SUDDEN = 0.2
# A frame's noise level counts as at least this share of the movie's, since the parabola that is
# fitted to the levels could reach zero. The value is empirical.
_LEAST_LEVEL = 0.3


def denoise_low_rank(
    result: Filtered, planes: NoisyPlanes, monitor: Monitor
) -> Filtered:
    """Improve the picture of a long movie in place, one Z plane at a time."""
    data, variance, correlation, _ = planes
    if len(data) < _FEWEST_FRAMES or correlation[0] or min(data.shape[-2:]) < _EDGE:
        return result
    for depth in np.ndindex(data.shape[1:-2]):
        at = (slice(None), *depth)
        result.picture[at] = _improved(
            result.picture[at],
            result.passed[at],
            data[at],
            variance[at],
            correlation[-2:],
            monitor,
        )
    return result


def _improved(
    picture: Array,
    passed: Array,
    data: Array,
    variance: Array,
    correlation: Correlation,
    monitor: Monitor,
) -> Array:
    """Improve the picture of a (T, Y, X) movie, whose filter `passed` this much noise."""
    shape = data.shape[1:]
    deviation = np.sqrt(variance.mean(axis=0))
    passed = resampled(passed.mean(axis=0), shape)
    waves = dct_matrix(_EDGE)[:_FREQUENCIES].astype(np.float32)
    colour = np.outer(
        *(dct_variances(lags, _EDGE)[:_FREQUENCIES] for lags in correlation)
    )
    colour = np.sqrt(colour, dtype=np.float32)
    taper = np.square(
        np.sin(np.pi * (np.arange(_EDGE) + 0.5) / _EDGE), dtype=np.float32
    )
    changes = np.zeros((2, *picture.shape), np.float32)
    weight = np.zeros(shape, np.float32)
    starts = [np.unique([*range(0, n - _EDGE, _STRIDE), n - _EDGE]) for n in shape]
    for y in starts[0]:
        monitor.checkpoint()
        rows = np.s_[y : y + _EDGE]
        strips = [
            waves @ (movie[:, rows] / deviation[rows]) for movie in (data, picture)
        ]
        # The noise of a frame that has bleached is weaker than the mean's.
        relative = (variance[:, rows] / np.square(deviation[rows])).mean(axis=1)
        strip = np.zeros((2, *strips[0].shape), np.float32)
        for x in starts[1]:
            columns = np.s_[x : x + _EDGE]
            noisy, smooth = (s[..., columns] @ waves.T / colour for s in strips)
            level = np.sqrt(relative[:, columns].mean(axis=1))
            freedom = _EDGE**2 * float(passed[rows, columns].mean())
            change = _changes(noisy, smooth, level, freedom) * colour
            strip[..., columns] += change @ (waves * taper)
            weight[rows, columns] += np.outer(taper, taper)
        changes[:, :, rows] += (waves * taper).T @ strip
    changes *= deviation / weight
    mixed = np.add(picture, changes[0], out=changes[0])
    # The estimate of least error lowers a transient's peak, but users measure that peak.
    for t, left in enumerate(changes[1]):
        around = mixed[max(t - 1, 0) : t + 2]
        sudden = np.square(smooth_by_strides(np.diff(around, axis=0), 1, 1)).max(axis=0)
        sudden = np.square(smooth_by_strides(sudden / variance[t], 1, 2) / _SUDDEN**2)
        left *= sudden / (1 + sudden)
    mixed += changes[1]
    return mixed


@lru_cache(maxsize=8)
def _parabolas(frames: int) -> Array:
    """Return orthonormal columns that span the parabolas over this many frames."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, frames), 3))[0]


def _changes(noisy: Array, smooth: Array, level: Array, freedom: float) -> Array:
    """Return two changes of a patch's coefficients. `smooth` has `freedom` per frame.

    The first gives the least error. The second then gives each component the brightness
    that it has in each frame's own data.
    """
    frames, size = len(noisy), noisy[0].size
    # The noise level is smoothed over time, so that a flash does not lower its own weight.
    level = _parabolas(frames) @ (level @ _parabolas(frames))
    level = np.maximum(level, _LEAST_LEVEL).astype(np.float32)[:, None]
    data, picture = (
        (a - a.mean(axis=0)).reshape(frames, size) / level for a in (noisy, smooth)
    )
    ratio = size / frames
    powers, components = components_over(
        combine_slices(data.T, data) / frames, (1 + np.sqrt(ratio)) ** 2
    )
    if len(powers) > _MOST_COMPONENTS * min(size, frames):
        return np.zeros((2, *noisy.shape), np.float32)
    factors = np.sqrt(np.square(powers - ratio - 1) - 4 * ratio) / powers

    def projected(values: Array, shares: Array | float) -> Array:
        return combine_slices(
            combine_slices(components, values.T).T * shares, components
        )

    change = projected(data, factors) - picture
    change -= change.mean(axis=0)
    # This weight minimises SURE, given each estimate's degrees of freedom.
    more = factors.sum() * (frames + size) - min(freedom, size) * frames
    best = (np.sum(change * (data - picture)) - more) / (
        np.sum(np.square(change)) + 1e-20
    )
    change *= np.float32(np.clip(best, 0, _MOST_WEIGHT))
    left = projected(data - picture - change, 1.0)
    return (level * np.stack([change, left])).reshape(2, *noisy.shape)
