"""Runs a learned network without PyTorch."""

from dataclasses import dataclass

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.volume import Denoised, NoisyVolume
from napari_mind.denoising.learning.inputs import Maps, backwards
from napari_mind.denoising.learning.model import (
    STRIDE,
    Network,
    forward,
    layer_weights,
    layers,
)
from napari_mind.denoising.simd.convolution import Convolution

# The result is a mean over views of a plane: as it is, turned, and transposed, each on another
# grid. The default is quicker on stacks than on planes, which leaves time for fewer. The values
# are empirical.
_PLANE_VIEWS, _STACK_VIEWS = 4, 2


def apply_learned_model(
    model: Network, default: Denoised, volume: NoisyVolume, monitor: Monitor
) -> Array:
    """Return the default picture, corrected by a network that has learned the specimen."""
    maps = Maps.of(default, volume.uniform_noise, volume.correlated)
    correction = Predictor.of(model.weights, maps.stacked).correction(maps, monitor)
    return default.picture + model.share * maps.sigma * correction


@dataclass(frozen=True)
class Predictor:
    """A network, with its layers by name."""

    parts: dict[str, Convolution]
    stacked: bool

    @classmethod
    def of(cls, weights: Array, stacked: bool) -> "Predictor":
        parts = {
            name: Convolution.of(*layer)
            for name, layer in layer_weights(weights, stacked).items()
        }
        return cls(parts, stacked)

    def correction(self, maps: Maps, monitor: Monitor, views: int = 0) -> Array:
        """Return what to add to the default picture, in units of sigma."""
        views = views or (_STACK_VIEWS if self.stacked else _PLANE_VIEWS)
        total = np.zeros_like(maps.sigma)
        for plane in np.ndindex(total.shape[:-2]):
            inputs = maps.inputs(plane)
            for view in range(views):
                monitor.checkpoint()
                total[plane] += self._seen(inputs, view)
        return total / views

    def _seen(self, inputs: Array, view: int) -> Array:
        height, width = inputs.shape[1:]
        margins = [(view, -(n + view) % STRIDE) for n in (height, width)]
        inputs = np.pad(inputs, [(0, 0), *margins], "symmetric")
        if view & 1:
            inputs = backwards(inputs)[:, ::-1, ::-1]
        output = self(inputs.swapaxes(1, 2)).T if view & 2 else self(inputs)
        if view & 1:
            output = output[::-1, ::-1]
        return output[view : view + height, view : view + width]

    def __call__(self, inputs: Array) -> Array:
        """Run the network once, on (input, row, column)."""
        return forward(np.moveaxis(inputs, 0, -1), self._convolved, _enlarged)[..., 0]

    def _convolved(self, values: Array, name: str, rectified: bool) -> Array:
        layer = layers(self.stacked)[name]
        return self.parts[name](values, layer.padding, rectified, layer.stride)


def _enlarged(values: Array) -> Array:
    height, width, _ = values.shape
    quarters = values.reshape(height, width, -1, 2, 2).transpose(0, 3, 1, 4, 2)
    return quarters.reshape(2 * height, 2 * width, -1)
