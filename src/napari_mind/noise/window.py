"""A region of one channel, with its noise and its valid pixels. Every task reads these."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Region, corner
from napari_mind.core.axes import Layout
from napari_mind.noise.defects import mend
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sensor import LOCAL_EDGE, Sensor
from napari_mind.noise.validity import find_invalid, saturation_mask


@dataclass(frozen=True)
class Channel:
    """What is known of a whole channel before any window of it is read."""

    noise: NoiseModel = field(default_factory=NoiseModel)
    sensor: Sensor = field(default_factory=Sensor)
    #: The share of neighbouring pixels that differ. It tells a dropped frame from a dark one.
    change_rate: float = 1.0
    #: Local means from all over the channel, which stand in for its true intensities. A given
    #: model of Gaussian noise needs none.
    levels: Array = field(default_factory=lambda: np.empty(0))

    def part(self, region: Region) -> "Channel":
        return replace(self, sensor=self.sensor.part(region))


class Variances(NamedTuple):
    """The noise of raw pixels. Each array broadcasts to the window's shape.

    Attributes
    ----------
    unscaled
        An estimate of each pixel's variance, before `scale`. It is linear in the pixel, so
        that sums of it are unbiased even with few photons. Single values may be negative.
    least
        The lowest value that the true variance can have, before `scale`.
    gain
        The camera's gain: how much `unscaled` rises with the raw pixel's value.
    scale
        The factor on the standard deviation that maps and levels give.
    """

    unscaled: Array
    least: Array
    gain: Array
    scale: Array


@dataclass(frozen=True)
class Window:
    """Each array has the image's axes, and is computed when it is first needed.

    Attributes
    ----------
    layout
        That of the whole image, in which `region` lies.
    channel
        Its sensor covers this region alone.
    missing, plateaus
        As in `Invalid`.
    removes_defects
        Whether `values` has hot pixels replaced. Weaker ones then count as well.
    core
        For a tile, the part whose result is kept, as an index into the arrays.
    """

    layout: Layout
    region: Region
    channel: Channel
    raw: Array
    missing: Array
    plateaus: Array
    removes_defects: bool
    core: Region = ()

    @classmethod
    def of(
        cls,
        layout: Layout,
        region: Region,
        channel: Channel,
        raw: Array,
        removes_defects: bool = False,
    ) -> "Window":
        own = replace(layout, shape=raw.shape)
        found = find_invalid(own.to_planes(raw), channel.change_rate)
        missing, plateaus = (own.to_block(mask, raw.shape) for mask in found)
        part = channel.part(region)
        return cls(layout, region, part, raw, missing, plateaus, removes_defects)

    def all_measured(self) -> "Window":
        """Return the window in which constant areas are measurements like any other."""
        missing = ~np.isfinite(self.raw)
        return replace(self, missing=missing, plateaus=np.zeros_like(missing))

    @property
    def number(self) -> int:
        """The number of the window's channel."""
        return self.layout.channel_at(corner(self.region))

    @cached_property
    def uniform_noise(self) -> NoiseModel:
        return self.channel.noise.uniform()

    @cached_property
    def corrected(self) -> Array:
        """What a camera of identical pixels would have given. Invalid pixels are raw."""
        if (values := self.channel.sensor.corrected(self.raw)) is self.raw:
            return values
        return np.where(self.missing | self.plateaus, self.raw, values)

    @cached_property
    def factor(self) -> Array | None:
        """Each corrected pixel's noise variance, as a multiple of the uniform noise's."""
        return self.channel.sensor.factor(
            self.corrected, self.uniform_noise, self.layout.plane_axes
        )

    @cached_property
    def mended(self) -> Array:
        """The corrected pixels in float64, with each hot or dead one replaced."""
        mended = self.corrected.astype(float)
        own = replace(self.layout, shape=mended.shape)
        if self.uniform_noise.kind == "none":
            return mended
        planes, missing = own.to_planes(mended), own.to_planes(self.missing)
        deviations = (
            None if self.factor is None else own.to_planes(np.sqrt(self.factor))
        )
        for n, plane in enumerate(planes):
            deviation = 1.0 if deviations is None else deviations[n]
            mend(plane, missing[n], self.uniform_noise, deviation, self.removes_defects)
        return own.to_block(planes, mended.shape)

    @property
    def values(self) -> Array:
        """The data that a result is tested against."""
        return self.mended if self.removes_defects else self.corrected

    @cached_property
    def hot(self) -> Array:
        """The hot and dead pixels, and the tracks of cosmic rays, that `values` still has."""
        return (self.mended != self.values) & ~self.missing

    @cached_property
    def saturated(self) -> Array:
        """The pixels that the camera has clipped. They include the plateaus."""
        return saturation_mask(self.raw, self.missing) | self.plateaus

    @cached_property
    def variances(self) -> Variances:
        uniform_noise, sensor = self.uniform_noise, self.channel.sensor
        values = np.where(self.missing, 0, self.corrected).astype(float, copy=False)
        one = np.ones((1,) * values.ndim)
        if uniform_noise.curve:
            # This is the curve's tangent at the local mean, with the slope over +- sigma.
            total, share = (
                ndimage.uniform_filter(part, LOCAL_EDGE, axes=self.layout.plane_axes)
                for part in (values, 1.0 - self.missing)
            )
            around = total / np.maximum(share, 1 / LOCAL_EDGE**2)
            sd = np.sqrt(estimate := uniform_noise.variance(around))
            rise = uniform_noise.variance(around + sd) - uniform_noise.variance(
                around - sd
            )
            gain = np.maximum(rise, 0) / (2 * sd)
            estimate = estimate + gain * (values - around)
            least = min(variance for _, variance in uniform_noise.curve) * one
        elif uniform_noise.signal_dependent:
            gain, least = uniform_noise.gain, uniform_noise.read_noise**2 * one
            if sensor.extra is not None:
                least = np.maximum(least + sensor.extra, 0)
            estimate = gain * (values - uniform_noise.offset) + least
        else:
            gain, least = 0, uniform_noise.sigma**2 * one
            estimate = least
        correction = one if sensor.scale is None else sensor.scale
        scale = one / correction
        for factor in sensor.factors:
            scale = scale * np.sqrt(factor)
        return Variances(estimate, least, gain * correction, scale)
