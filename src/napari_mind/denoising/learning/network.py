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
from napari_mind.denoising.simd.lanes import (
    LANES,
    larger,
    load,
    store,
    vectorised,
)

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
    """For each layer, the filters and biases in the order that the compiled loop reads."""

    parts: dict[str, tuple[Array, Array]]
    stacked: bool

    @classmethod
    def of(cls, weights: Array, stacked: bool) -> "Predictor":
        parts = {}
        for name, (filters, biases) in layer_weights(weights, stacked).items():
            spare = -len(biases) % LANES
            rows = np.pad(filters.transpose(0, 2, 3, 1), [(0, spare), *[(0, 0)] * 3])
            blocks = rows.reshape(len(rows) // LANES, LANES, filters.shape[2], -1)
            parts[name] = np.moveaxis(blocks, 1, -1).copy(), np.pad(biases, (0, spare))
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
        layer, (height, width, count) = layers(self.stacked)[name], values.shape
        edge, (filters, biases) = layer.padding, self.parts[name]
        padded = np.zeros((height + 2 * edge, width + 2 * edge, count), np.float32)
        padded[edge : edge + height, edge : edge + width] = values
        shape = (height // layer.stride, width // layer.stride, len(biases))
        out, least = np.empty(shape, np.float32), 0.0 if rectified else -np.inf
        rows = padded.reshape(len(padded), -1)
        _convolve(rows, filters, biases, layer.stride, layer.stride * count, least, out)
        return out[..., : layer.outputs]


def _enlarged(values: Array) -> Array:
    height, width, _ = values.shape
    quarters = values.reshape(height, width, -1, 2, 2).transpose(0, 3, 1, 4, 2)
    return quarters.reshape(2 * height, 2 * width, -1)


@vectorised
def _convolve(
    rows: Array,
    filters: Array,
    biases: Array,
    stride: int,
    pitch: int,
    least: float,
    out: Array,
) -> None:
    """Convolve rows whose channels lie side by side. One pixel to the right is `pitch` values.

    Six pixels at a time keep the multipliers busy, and their sums fit AVX2's registers.
    """
    height, width, _ = out.shape
    span = filters.shape[2]
    for y in range(height):
        for block in range(len(filters)):
            first = block * LANES
            for x0 in range(0, width, 6):
                x1, x2 = min(x0 + 1, width - 1), min(x0 + 2, width - 1)
                x3, x4 = min(x0 + 3, width - 1), min(x0 + 4, width - 1)
                x5 = min(x0 + 5, width - 1)
                s0 = s1 = s2 = s3 = s4 = s5 = load(biases, (first,), LANES)
                for line in range(filters.shape[1]):
                    row = rows[y * stride + line]
                    p0, p1, p2 = row[x0 * pitch :], row[x1 * pitch :], row[x2 * pitch :]
                    p3, p4, p5 = row[x3 * pitch :], row[x4 * pitch :], row[x5 * pitch :]
                    for k in range(span):
                        weights = load(filters, (block, line, k, 0), LANES)
                        s0, s1 = s0 + p0[k] * weights, s1 + p1[k] * weights
                        s2, s3 = s2 + p2[k] * weights, s3 + p3[k] * weights
                        s4, s5 = s4 + p4[k] * weights, s5 + p5[k] * weights
                store(out, (y, x0, first), LANES, larger(s0, least))
                store(out, (y, x1, first), LANES, larger(s1, least))
                store(out, (y, x2, first), LANES, larger(s2, least))
                store(out, (y, x3, first), LANES, larger(s3, least))
                store(out, (y, x4, first), LANES, larger(s4, least))
                store(out, (y, x5, first), LANES, larger(s5, least))
