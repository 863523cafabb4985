"""The refined picture of a volume, before it is brought inside the confidence set."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from napari_mind.base.arrays import Array, norm
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.denoiser.filtering import filtered, kind_of
from napari_mind.estimation.denoiser.single_frames import filtered_movie
from napari_mind.estimation.denoiser.smoothing import smoothed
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
    centre = float(noisy.mean())
    centred = noisy - centre
    unit = norm(centred) / noisy.size**0.5 or 1.0

    def planes(volume: Array) -> Array:
        return _periodic(volume.transpose(order).reshape(shape))

    def volume(planes: Array) -> Array:
        cropped = planes[..., : shape[-2], : shape[-1]]
        cropped = cropped.reshape([noisy.shape[axis] for axis in order])
        scaled = np.multiply(cropped.transpose(np.argsort(order)), unit, dtype=float)
        return np.add(scaled, centre, out=scaled)

    data = planes(np.divide(centred, unit, out=centred))
    # Taken at the data's own local mean, so that a chance cluster of photons is expected.
    local = variance(volume(smoothed(data, 1, 1)))
    local = bounded(planes(np.divide(local, unit**2, out=centred)))
    del centred
    if timed and len(sides) == 2 and 0 not in sides:
        return volume(
            filtered_movie(data, local, correlation, tuple(shape[-2:]), monitor)
        )
    return volume(filtered(data, local, correlation, monitor).picture)


def bounded(variance: Array) -> Array:
    return np.maximum(variance, max(_QUIETEST * variance.mean(), 1e-14))


def _periodic(planes: Array) -> Array:
    """Extend planes in float32 by each border's mirror image, fading into the opposite one."""
    margin, (height, width) = _MARGINS[kind_of(planes.shape)], planes.shape[-2:]
    tall = fft.next_fast_len(height + margin) if height > 1 else 1
    shape = (*planes.shape[:-2], tall, fft.next_fast_len(width + margin))
    out = np.empty(shape, np.float32)
    out[..., :height, :width] = planes
    for lines, n in ((out[..., :width].swapaxes(-1, -2), height), (out, width)):
        if extra := lines.shape[-1] - n:
            inward = np.pad(np.arange(n), (0, extra), "symmetric")[:extra]
            fade = np.square(np.sin(np.pi / 2 * (np.arange(extra) + 0.5) / extra))
            end, start = lines[..., n - 1 - inward], lines[..., inward[::-1]]
            lines[..., n:] = end + fade.astype(np.float32) * (start - end)
    return out
