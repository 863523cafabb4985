"""The refined picture of a volume, before it is brought inside the confidence set."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from napari_mind.base.arrays import Array, along
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.refinement.filtering import filtered, kind_of
from napari_mind.estimation.refinement.movie import followed
from napari_mind.estimation.refinement.smoothing import smoothed
from napari_mind.noise.correlation import Correlation

#: Gives each pixel's noise variance, if this picture is the truth.
Variance = Callable[[Array], Array]

# An axis shorter than this has no room for oriented atoms, and is treated as Z is.
_SHORTEST_SIDE = 12
# The least number of pixels by which a plane is extended, to make it periodic. A narrow
# margin is an edge, and leaves ripples. They are fainter in a stack, and cost more to avoid.
_MARGINS = {"line": 256, "plane": 64, "stack": 16}
# Even where no photon is expected, the variance is at least this share of the mean's.
_QUIETEST = 1e-3


def refined(
    noisy: Array,
    variance: Variance,
    correlation: Correlation,
    monitor: Monitor,
    timed: bool = False,
) -> Array:
    """Return the picture of least expected error, for a volume of 1 to 4 axes.

    If it is `timed`, its first axis is time.
    """
    long = [axis for axis, n in enumerate(noisy.shape) if n >= _SHORTEST_SIDE]
    sides = long[-2:] or [int(np.argmax(noisy.shape))]
    order = [axis for axis in range(noisy.ndim) if axis not in sides] + sides
    shape = [noisy.shape[axis] for axis in order]
    correlation = tuple(correlation[axis] for axis in order)
    if len(sides) == 1:
        shape.insert(-1, 1)
        correlation = (*correlation[:-1], (), correlation[-1])
    # Any offset or scale of the image would otherwise eat float32's few digits.
    centre, unit = float(noisy.mean()), float(noisy.std()) or 1.0

    def planes(volume: Array) -> Array:
        return _periodic(volume.transpose(order).reshape(shape).astype(np.float32))

    def volume(planes: Array) -> Array:
        cropped = planes[..., : shape[-2], : shape[-1]]
        cropped = cropped.reshape([noisy.shape[axis] for axis in order])
        return centre + unit * cropped.transpose(np.argsort(order)).astype(np.float64)

    data = planes((noisy - centre) / unit)
    # Taken at the data's own local mean, so that a chance cluster of photons is expected.
    local = bounded(planes(variance(volume(smoothed(data, 1, 1))) / unit**2))
    if timed and len(sides) == 2 and 0 not in sides:
        return volume(followed(data, local, correlation, tuple(shape[-2:]), monitor))
    return volume(filtered(data, local, correlation, monitor).picture)


def bounded(variance: Array) -> Array:
    return np.maximum(variance, max(_QUIETEST * variance.mean(), 1e-14))


def _periodic(planes: Array) -> Array:
    """Extend planes by a mirror image of each border, which fades into the opposite one."""
    for axis in (planes.ndim - 2, planes.ndim - 1)[planes.shape[-2] == 1 :]:
        n = planes.shape[axis]
        extra = fft.next_fast_len(n + _MARGINS[kind_of(planes.shape)]) - n
        inward = np.pad(np.arange(n), (0, extra), "symmetric")[:extra]
        fade = np.square(np.sin(np.pi / 2 * (np.arange(extra) + 0.5) / extra))
        end, start = planes.take(n - 1 - inward, axis), planes.take(inward[::-1], axis)
        margin = end + along(fade.astype(np.float32), axis, planes.ndim) * (start - end)
        planes = np.concatenate([planes, margin], axis)
    return planes
