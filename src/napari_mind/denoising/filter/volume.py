"""What the stages pass to each other: a volume with its noise, and its periodic planes.

The Fourier transform needs periodic planes. They are in float32, and their last two axes are
those of the plane. Any axes before them are T and Z.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Array, Region, Shape, norm
from napari_mind.denoising.filter.smoothing import smooth_by_strides
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.noise.correlation import Correlation, SharedOffsets
from napari_mind.noise.model import NoiseModel

#: Returns each pixel's noise variance, given its true intensity.
Variance = Callable[[Array], Array]

# Noise counts as clearly correlated above this correlation between neighbours. It lies just
# over the 0.05 to 0.1 that the detectors of scanning microscopes often have.
_CLEAR_CORRELATION = 0.15

# An axis with fewer pixels than this is treated as Z is. It has too few frequencies for the
# pyramid's 8 directions.
_SHORTEST_SIDE = 12
# The least margin of a plane, in pixels. A narrow margin acts as an edge, and causes ringing.
# That is fainter in a stack, where a margin also takes more time. The values are empirical.
_MARGINS = {"line": 256, "plane": 64, "stack": 16}
# Even where no photon is expected, the variance is at least this share of its mean. The value
# is empirical.
_QUIETEST = 1e-3
# In nearly constant data, the variance is at most this multiple of theirs, so it fits float32.
_LOUDEST = 1e12


class Denoised(NamedTuple):
    picture: Array
    #: The data that was filtered, and its noise variance as a multiple of the model's.
    data: Array
    factor: Array | float


@dataclass(frozen=True)
class NoisyVolume:
    """A measured volume and its noise. `missing` is a `ConfidenceSet`'s `gaps`."""

    measured: Array
    missing: Array
    factor: Array | None
    uniform_noise: NoiseModel
    correlation: Correlation
    #: Whether the first axis is time.
    timed: bool
    lines: SharedOffsets = ()

    @classmethod
    def of(cls, confidence: ConfidenceSet) -> "NoisyVolume":
        return cls(
            confidence.measured,
            confidence.gaps,
            confidence.factor,
            confidence.criterion.uniform_noise,
            confidence.criterion.correlation,
            confidence.window.layout.timed,
            confidence.criterion.lines,
        )

    @property
    def correlated(self) -> bool:
        """Whether the noise of neighbours in a plane is clearly correlated."""
        return any(
            lags and lags[0] > _CLEAR_CORRELATION for lags in self.correlation[-2:]
        )

    def part(self, region: Region) -> "NoisyVolume":
        factor = None if self.factor is None else self.factor[region]
        return replace(
            self,
            measured=self.measured[region],
            missing=self.missing[region],
            factor=factor,
        )

    def variance_times(self, factor: Array | float) -> Variance:
        return lambda intensity: factor * self.uniform_noise.variance(intensity)


class NoisyPlanes(NamedTuple):
    data: Array
    variance: Array
    correlation: Correlation
    #: The height and width of a plane without its margins.
    inner: Shape

    def at(self, index: int) -> "NoisyPlanes":
        """Return one position along the first axis, such as one frame."""
        return NoisyPlanes(
            self.data[index], self.variance[index], self.correlation[1:], self.inner
        )


class Filtered(NamedTuple):
    picture: Array
    #: For each plane, on a coarse grid, the share of the noise that the shrinkage lets pass.
    #: It is the filter's degrees of freedom per pixel. For ideal shrinkage factors, it is
    #: also the expected squared error over the noise's variance.
    passed: Array
    #: The same for the mean of the planes. The ratio says how many planes were averaged.
    passed_in_mean: Array


def kind_of(shape: Shape) -> str:
    """Return which networks serve planes of this shape: "line", "plane" or "stack"."""
    return "line" if shape[-2] == 1 else "stack" if np.prod(shape[:-2]) > 1 else "plane"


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
        local = variance(self.cropped(smooth_by_strides(values, 1, 1)))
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
