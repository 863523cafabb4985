"""What a channel's noise model says about each raw pixel of a block."""

from collections.abc import Sequence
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

# A variance curve is evaluated at the mean of a square with this edge, in pixels. It is the
# same square as in `Sensor.factor`.
_SQUARE = 5
# Noise cannot reach zero if the `_DARK` quantile of the pixels lies `_REACH` standard
# deviations above it. On a flat background that quantile is two standard deviations below the
# mean, so noise would need six. Using a quantile also leaves room for a line of pixels that
# were interpolated towards the padding.
_DARK, _REACH = 0.02, 4
# Fewer connected zeros than this are isolated pixels that were clipped, and not padding.
# Chosen by hand.
_FEWEST_PADDED = 8
# A detector gives zeros itself if more than this share of the pixels are isolated zeros.
# Rotated padding left none, and a two-photon movie whose noise was clipped had over 1%.
_SINGLE_ZEROS = 0.001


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
        The camera's gain: how much `law` rises with the raw pixel's value.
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
    #: Whether the detector gives no zeros, so that an area of them is padding.
    zeros_are_padding: bool
    #: The variance of an offset that all pixels of a row along X share.
    row_variance: float

    @classmethod
    def of(cls, noise: ChannelNoise, sampler: Sampler, fitted: bool) -> "PixelNoise":
        """Complete a noise model from a sample. Row noise is added only to a fitted model."""
        law, layout = noise.model.uniform(), sampler.layout
        planes = noise.planes or sampler.spread()[1]
        rows = law.lines[1] ** 2 if law.lines else 0.0
        padded = law.kind != "none" and _above_zero(planes, law)
        correlation = law.correlation_along(layout.axes.replace("T", " "))
        return cls(law, noise.sensor, correlation, layout.plane_axes, padded, rows)

    def halo(self, layout: Layout) -> list[int]:
        """Return how far a pixel's share of a region's variance depends on others."""
        square = _SQUARE // 2 * bool(self.law.curve)
        return [
            len(lags) + square * (axis in layout.plane_axes)
            for axis, lags in enumerate(self.correlation)
        ]

    def measured(self, block: Array) -> Array:
        """Return a mask of the pixels that are not missing."""
        finite = np.isfinite(block)
        if not self.zeros_are_padding or block.all():
            return finite
        return finite & ~_areas_of_zeros(block, self.plane_axes)

    def variances(self, block: Array, measured: Array) -> Variances:
        """Return the noise of the block that the sensor covers. Its pixels must be finite."""
        law, sensor = self.law, self.sensor
        values, one = sensor.corrected(block), np.ones((1,) * block.ndim)
        if law.curve:
            # This is the curve's tangent at the local mean, with the slope over +- sigma.
            around = self._local_mean(values, measured)
            sd = np.sqrt(estimate := law.variance(around))
            rise = law.variance(around + sd) - law.variance(around - sd)
            gain = np.maximum(rise, 0) / (2 * sd)
            estimate = estimate + gain * (values - around)
            least = min(variance for _, variance in law.curve) * one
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


def _areas_of_zeros(block: Array, axes: tuple[int, ...]) -> Array:
    """Return a mask of the large connected areas of zeros, in the planes of these axes."""
    neighbours = np.zeros((3,) * block.ndim, bool)
    neighbours[tuple(slice(None) if a in axes else 1 for a in range(block.ndim))] = True
    areas = ndimage.label(block == 0, neighbours)[0]
    return (np.bincount(areas.ravel()) >= _FEWEST_PADDED)[areas] & (areas > 0)


def _above_zero(planes: Sequence[Array], law: NoiseModel) -> bool:
    """Tell whether the pixels lie so far above zero that noise does not take them there."""
    values = np.concatenate([[], *planes], None)
    values = values[np.isfinite(values) & (values != 0)]
    single = sum(np.sum((p == 0) & ~_areas_of_zeros(p, (0, 1))) for p in planes)
    if len(levels := np.unique(values)) < 2 or single > _SINGLE_ZEROS * len(values):
        return False
    dark = np.quantile(values, [_DARK])
    # A fitted model may have no variance below its offset, but the data are still quantised.
    spread = max(np.sqrt(law.variance(dark))[0], np.diff(levels).min())
    return bool(dark[0] > _REACH * spread)
