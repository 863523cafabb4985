"""The layers of the U-Net, in the order in which its weights are stored.

It works at a half and a quarter of the image's resolution, which costs about 10,000
multiplications a pixel. Any change here needs a new version of the model's file.
"""

import math
from typing import Any, NamedTuple

#: The number of feature maps at half and at a quarter of the resolution. Chosen by hand.
#: "Learning" in docs/benchmarks.md has the scores and the times that they lead to.
FINE, COARSE = 32, 48
#: A plane's sides must be multiples of this, because two layers each halve the resolution.
STRIDE = 4
#: The number of inputs from the plane itself, the number of neighbouring planes that a
#: stack's network sees, and the number of inputs from each of those.
OWN_INPUTS, NEIGHBOURS, NEIGHBOUR_INPUTS = 3, 4, 2


class Layer(NamedTuple):
    """A convolution. Its weights have the axes (output, input, row, column)."""

    inputs: int
    outputs: int
    size: int
    stride: int = 1

    @property
    def padding(self) -> int:
        return (self.size - self.stride) // 2

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.outputs, self.inputs, self.size, self.size


def layers(stacked: bool) -> dict[str, Layer]:
    """Return the layers for single planes, or for the planes of a volume or a movie."""
    inputs = OWN_INPUTS + stacked * NEIGHBOURS * NEIGHBOUR_INPUTS
    return {
        "entry": Layer(inputs, FINE, 6, 2),
        "encoder": Layer(FINE, FINE, 3),
        "down": Layer(FINE, COARSE, 2, 2),
        "first bottom": Layer(COARSE, COARSE, 3),
        "second bottom": Layer(COARSE, COARSE, 3),
        "up": Layer(COARSE, 4 * FINE, 1),
        "decoder": Layer(FINE, FINE, 3),
        "exit": Layer(FINE, 4, 3),
    }


def weight_count(stacked: bool) -> int:
    return sum(math.prod(one.shape) + one.outputs for one in layers(stacked).values())


def unpacked(weights: Any, stacked: bool) -> dict[str, tuple[Any, Any]]:
    """Return each layer's filters and biases, as views of one flat array or tensor."""
    parts, start = {}, 0
    for name, layer in layers(stacked).items():
        middle = start + math.prod(layer.shape)
        end = middle + layer.outputs
        parts[name] = weights[start:middle].reshape(layer.shape), weights[middle:end]
        start = end
    return parts


def forward(planes: Any, convolved: Any, enlarged: Any) -> Any:
    """Run the network with NumPy's or with PyTorch's operations.

    `convolved(values, name, rectified)` applies a layer, with or without a ReLU.
    `enlarged(values)` turns each four channels into two by two pixels (pixel shuffle).
    """
    fine = convolved(planes, "entry", True)
    fine = fine + convolved(fine, "encoder", True)
    coarse = convolved(fine, "down", True)
    coarse = coarse + convolved(coarse, "first bottom", True)
    coarse = coarse + convolved(coarse, "second bottom", True)
    fine = fine + enlarged(convolved(coarse, "up", False))
    fine = fine + convolved(fine, "decoder", True)
    return enlarged(convolved(fine, "exit", False))
