"""Turns a volume into the periodic planes that the Fourier transform needs, and back."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Array, Shape, norm
from napari_mind.denoising.filter.planes import NoisyPlanes, kind_of
from napari_mind.denoising.filter.smoothing import smoothed
from napari_mind.denoising.filter.volume import Variance
from napari_mind.noise.correlation import Correlation

# An axis with fewer pixels than this is treated as Z is. It has too few frequencies for the
# pyramid's 8 directions.
_SHORTEST_SIDE = 12
# The least margin of a plane, in pixels. A narrow margin acts as an edge, and causes ringing.
# That is fainter in a stack, where a margin also takes more time. Half or double the margins of
# planes and stacks changes the PSNR by under 0.02 dB.
_MARGINS = {"line": 256, "plane": 64, "stack": 16}
# Even where no photon is expected, the variance is at least this share of its mean. A tenth
# or ten times this changes the simulated detectors by 0.04 dB.
_QUIETEST = 1e-3
# In nearly constant data, the variance is at most this multiple of theirs, so it fits float32.
_LOUDEST = 1e12


@dataclass(frozen=True)
class Extension:
    """How one volume of 1 to 4 axes is laid out as planes.

    Attributes
    ----------
    order
        The volume's axes, with those of the plane last.
    shape
        The planes' shape without margins. A line is a plane of height one.
    centre, unit
        The planes hold (intensity - centre) / unit, since a large offset would otherwise use
        up the few digits of float32.
    movie
        Whether the planes' first axis is time.
    """

    order: Shape
    shape: Shape
    line: bool
    centre: float
    unit: float
    movie: bool

    @classmethod
    def of(cls, data: Array, timed: bool = False) -> "Extension":
        """Lay out a volume. If it is `timed`, its first axis is time."""
        long = [axis for axis, n in enumerate(data.shape) if n >= _SHORTEST_SIDE]
        sides = long[-2:] or [int(np.argmax(data.shape))]
        order = [axis for axis in range(data.ndim) if axis not in sides] + sides
        shape, line = [data.shape[axis] for axis in order], len(sides) == 1
        if line:
            shape.insert(-1, 1)
        centre = float(data.mean())
        unit = norm(data - centre) / data.size**0.5 or 1.0
        movie = timed and not line and 0 not in sides
        return cls(tuple(order), tuple(shape), line, centre, unit, movie)

    def planes(
        self, data: Array, variance: Variance, correlation: Correlation
    ) -> NoisyPlanes:
        correlation = tuple(correlation[axis] for axis in self.order)
        if self.line:
            correlation = (*correlation[:-1], (), correlation[-1])
        scratch = data - self.centre
        values = self._extended(np.divide(scratch, self.unit, out=scratch))
        # The variance is that of the local mean, so a chance cluster of photons gets a large
        # one, and is not taken for a spot.
        local = variance(self.cropped(smoothed(values, 1, 1)))
        np.minimum(np.divide(local, self.unit**2, out=scratch), _LOUDEST, out=scratch)
        local = self._extended(scratch)
        return NoisyPlanes(values, bounded(local), correlation, self.shape[-2:])

    def cropped(self, planes: Array) -> Array:
        """Return the volume that these planes hold, in its own axes and units."""
        inner = planes[..., : self.shape[-2], : self.shape[-1]]
        inner = inner[..., 0, :] if self.line else inner
        scaled = np.multiply(
            inner.transpose(np.argsort(self.order)), self.unit, dtype=float
        )
        return np.add(scaled, self.centre, out=scaled)

    def _extended(self, volume: Array) -> Array:
        return _periodic(volume.transpose(self.order).reshape(self.shape))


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
