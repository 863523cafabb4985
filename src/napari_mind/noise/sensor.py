"""What differs from pixel to pixel and from plane to plane, laid over one channel."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Region, along
from napari_mind.core.axes import Layout
from napari_mind.noise.model import NoiseModel

#: A pixel's true intensity is estimated as the mean of a square with this edge, in pixels.
LOCAL_EDGE = 5


@dataclass(frozen=True)
class Sensor:
    """Each array has the image's number of axes, and is one long where it is constant.

    Attributes
    ----------
    scale, shift
        Raw times scale plus shift is what a camera of identical pixels would have given.
    factors
        Their product is a pixel's noise variance, as a multiple of the uniform noise's.
    extra
        A pixel's variance of read noise, less the uniform noise's.
    """

    scale: Array | None = None
    shift: Array | None = None
    factors: tuple[Array, ...] = ()
    extra: Array | None = None

    @classmethod
    def of(cls, model: NoiseModel, layout: Layout) -> "Sensor":
        uniform_noise, factors = model.uniform(), []
        if model.mapped:
            factors.append(
                np.square(_placed(model, "sigma", layout) / uniform_noise.sigma)
            )
        for letter in model.levels:
            if letter in layout.axes:
                axis = layout.axes.index(letter)
                levels = model.level_at(letter, np.arange(layout.shape[axis]))
                factors.append(along(levels, axis, len(layout.shape)))
        if not model.camera_mapped:
            return cls(factors=tuple(factors))
        gain, offset, read = (
            _placed(model, name, layout) for name in ("gain", "offset", "read_noise")
        )
        scale = uniform_noise.gain / gain if uniform_noise.gain else np.ones_like(gain)
        extra = np.square(read * scale) - uniform_noise.read_noise**2
        return cls(scale, uniform_noise.offset - offset * scale, tuple(factors), extra)

    def without(self, pattern: Array) -> "Sensor":
        """Return a sensor that also takes this pattern off the corrected data."""
        return replace(
            self, shift=-pattern if self.shift is None else self.shift - pattern
        )

    def part(self, region: Region) -> "Sensor":
        def cut(array: Array) -> Array:
            parts = zip(region, array.shape, strict=True)
            return array[tuple(part if n > 1 else slice(None) for part, n in parts)]

        scale, shift, extra = (
            None if a is None else cut(a) for a in (self.scale, self.shift, self.extra)
        )
        return Sensor(scale, shift, tuple(map(cut, self.factors)), extra)

    def corrected(self, block: Array) -> Array:
        if self.scale is not None:
            block = block * self.scale.astype(np.float64)
        return block if self.shift is None else block + self.shift.astype(np.float64)

    def factor(
        self, block: Array, uniform_noise: NoiseModel, axes: tuple[int, ...]
    ) -> Array | None:
        """Return each corrected pixel's variance, as a multiple of the uniform noise's."""
        factors = list(self.factors)
        if self.extra is not None:
            known = np.where(np.isfinite(block), block, uniform_noise.offset)
            usual = uniform_noise.variance(
                ndimage.uniform_filter(known, LOCAL_EDGE, axes=axes)
            )
            factors.append(np.maximum(1 + self.extra / np.maximum(usual, 1e-30), 0.05))
        if not factors:
            return None
        return np.prod(np.broadcast_arrays(block, *factors)[1:], axis=0)


def _placed(model: NoiseModel, name: str, layout: Layout) -> Array:
    """Lay a map over the image. One of the plane's shape lies on Y and X, wherever they are."""
    values, shape = np.asarray(getattr(model, name)), layout.shape
    if name != "sigma" and values.shape == tuple(shape[a] for a in layout.plane_axes):
        return layout.from_planes(values)
    try:
        np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"The map of {name} has the shape {values.shape}, which does not broadcast to "
            f"the image's, {shape}. It must cover the same pixels of the sensor."
        ) from None
    return values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
