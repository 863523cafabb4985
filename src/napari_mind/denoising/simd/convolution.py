"""One convolutional layer of a neural network, without PyTorch."""

from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.denoising.simd.lanes import LANES, larger, load, store, vectorised


class Convolution(NamedTuple):
    """A layer's filters and biases, in the order that the compiled loop reads."""

    filters: Array
    biases: Array
    outputs: int

    @classmethod
    def of(cls, filters: Array, biases: Array) -> "Convolution":
        """`filters` has PyTorch's axes: output, input, row and column."""
        spare = -len(biases) % LANES
        rows = np.pad(filters.transpose(0, 2, 3, 1), [(0, spare), *[(0, 0)] * 3])
        blocks = rows.reshape(len(rows) // LANES, LANES, filters.shape[2], -1)
        ordered = np.moveaxis(blocks, 1, -1).copy()
        return cls(ordered, np.pad(biases, (0, spare)), len(biases))

    def __call__(
        self, values: Array, padding: int, rectified: bool, stride: int = 1
    ) -> Array:
        """Convolve (row, column, channel), with so many zeros on each side."""
        height, width, count = values.shape
        shape = (height + 2 * padding, width + 2 * padding, count)
        padded = np.zeros(shape, np.float32)
        padded[padding : padding + height, padding : padding + width] = values
        out = np.empty(
            (height // stride, width // stride, len(self.biases)), np.float32
        )
        rows, least = padded.reshape(len(padded), -1), 0.0 if rectified else -np.inf
        _convolve(rows, self.filters, self.biases, stride, stride * count, least, out)
        return out[..., : self.outputs]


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
