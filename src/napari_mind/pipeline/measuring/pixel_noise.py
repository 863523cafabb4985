"""What a channel's noise model says about each raw pixel of a block."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline.channel_noise import ChannelNoise
from napari_mind.pipeline.sampling import Sampler
from napari_mind.pipeline.sensor import Sensor

# A curve is read at the mean of a square with this edge in pixels, as in `Sensor.factor`.
_SQUARE = 5
# Zeros are padding if the darkest pixels (this quantile) lie further above zero than so
# many standard deviations. Those are three below their own mean already, so noise would
# have to reach six.
_DARKEST, _REACH = 0.001, 3


class Variances(NamedTuple):
    """The noise of a block. Each array broadcasts to the block's shape.

    Attributes
    ----------
    law
        An estimate of each pixel's variance, before `scale`. It is linear in the pixel, so
        that sums of it are unbiased even with few photons. Single values may be negative.
    least
        The lowest value that the true variance can have, before `scale`.
    gain
        How much `law` rises with the raw pixel.
    scale
        The factor on the standard deviation that maps and levels give.
    """

    law: Array
    least: Array
    gain: Array
    scale: Array


@dataclass(frozen=True)
class PixelNoise:
    """A channel's noise, in the form that sums over regions need."""

    law: NoiseModel
    sensor: Sensor
    #: For each axis of the image. A region lies within one frame, so T has none.
    correlation: Correlation
    plane_axes: tuple[int, ...]
    #: Whether the detector gives no zeros, so that a zero is padding or a dead pixel.
    zero_is_missing: bool

    @classmethod
    def of(cls, noise: ChannelNoise, sampler: Sampler) -> "PixelNoise":
        law, layout = noise.model.uniform(), sampler.layout
        values = np.concatenate([[], *(noise.planes or sampler.spread()[1])], None)
        values = values[np.isfinite(values) & (values != 0)]
        padded = False
        if len(values) and law.kind != "none":
            darkest = np.quantile(values, [_DARKEST])
            padded = bool(darkest > _REACH * np.sqrt(law.variance(darkest)))
        correlation = law.correlation_along(layout.axes.replace("T", " "))
        return cls(law, noise.sensor, correlation, layout.plane_axes, padded)

    def halo(self, layout: Layout) -> list[int]:
        """Return how far a pixel's share of a region's variance depends on others."""
        square = _SQUARE // 2 * bool(self.law.curve)
        return [
            len(lags) + square * (axis in layout.plane_axes)
            for axis, lags in enumerate(self.correlation)
        ]

    def measured(self, block: Array) -> Array:
        """Mark the pixels that are not missing."""
        finite = np.isfinite(block)
        return finite & (block != 0) if self.zero_is_missing else finite

    def variances(self, block: Array, measured: Array) -> Variances:
        """Return the noise of the block that the sensor covers. Its pixels must be finite."""
        law, sensor = self.law, self.sensor
        values, one = sensor.corrected(block), np.ones((1,) * block.ndim)
        if law.curve:
            known, variance = np.transpose(law.curve)
            gain = max((variance[-1] - variance[0]) / (known[-1] - known[0]), 0)
            around = self._local_mean(values, measured)
            estimate = law.variance(around) + gain * (values - around)
            least = variance.min() * one
        elif law.signal_dependent:
            gain, least = law.gain, law.read_noise**2 * one
            if sensor.extra is not None:
                least = np.maximum(least + sensor.extra, 0)
            estimate = gain * (values - law.offset) + least
        else:
            gain, least = 0, law.sigma**2 * one
            estimate = least
        correction = one if sensor.scale is None else sensor.scale
        scale = one / correction
        for factor in sensor.factors:
            scale = scale * np.sqrt(factor)
        return Variances(estimate, least, gain * correction, scale)

    def correlated(self, values: Array) -> Array:
        """Multiply by the correlation matrix of the pixels."""
        for axis, lags in enumerate(self.correlation):
            if lags and values.shape[axis] > 1:
                weights = [*lags[::-1], 1, *lags]
                values = ndimage.correlate1d(values, weights, axis, mode="constant")
        return values

    def _local_mean(self, values: Array, measured: Array) -> Array:
        total, share = (
            ndimage.uniform_filter(part, _SQUARE, axes=self.plane_axes)
            for part in (values * measured, measured.astype(np.float64))
        )
        return total / np.maximum(share, 1 / _SQUARE**2)
