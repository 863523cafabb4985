"""Trains a network with PyTorch, which nothing else in the package needs."""

from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from napari_mind.core.arrays import Array
from napari_mind.denoising.learning.examples import Example
from napari_mind.denoising.learning.inputs import backwards
from napari_mind.denoising.learning.model import (
    STRIDE,
    forward,
    layer_weights,
    layers,
)
from napari_mind.denoising.learning.muon import Muon

#: The number of crops in a batch, which is chosen by hand, and their edge in pixels, which
#: is twice the network's field of view.
BATCH, EDGE = 16, 48
# Muon's learning rate, the share to which it falls linearly, and the iterations of its warm-up.
# On vesicles, twice that rate gave the same result.
_RATE, _LAST_RATE, _WARM_UP = 0.005, 0.1, 30
# Adam moves the biases and the last layer, with this share of that rate. Chosen by hand.
_ADAM_RATE = 0.05
# The result is a running mean of the weights, over about this share of the iterations so far.
# It is chosen by hand.
_AVERAGED = 0.15
# A crop is one of this many, chosen by its contrast plus this much.
_CANDIDATES, _LEAST_CONTRAST = 3, 0.05

#: Called before each iteration with its number. Returns the share of the training that is over.
Schedule = Callable[[int], float]
#: Each layer's filters and biases.
Parts = Mapping[str, tuple[torch.Tensor, torch.Tensor]]


def pretrained_weights(stacked: bool) -> Array:
    """Return the weights that `scripts/fitting/pretrain.py` made from simulated scenes."""
    name = "stack.npy" if stacked else "plane.npy"
    with resources.files(__package__).joinpath(name).open("rb") as file:
        return np.load(file).astype(np.float32)


def predict(parts: Parts, inputs: torch.Tensor, stacked: bool) -> Any:
    """Run the network on (crop, input, row, column)."""
    shapes = layers(stacked)

    def convolved(values: torch.Tensor, name: str, rectified: bool) -> torch.Tensor:
        layer = shapes[name]
        values = functional.conv2d(values, *parts[name], layer.stride, layer.padding)
        return values.relu_() if rectified else values

    inputs = inputs.contiguous(memory_format=torch.channels_last)
    return forward(inputs, convolved, torch.nn.PixelShuffle(2))[:, 0]


def train(
    start: Array,
    examples: Sequence[Example],
    schedule: Schedule,
    rng: np.random.Generator,
    rate: float = _RATE,
) -> Array:
    """Return the weights of least weighted squared error on the examples' targets."""
    stacked, batches = examples[0].maps.stacked, _Batches(examples, rng)
    weights = torch.tensor(start)
    # Each part shares its memory with `weights`, and has a gradient of its own.
    parts = {
        name: (filters.detach().requires_grad_(), biases.detach().requires_grad_())
        for name, (filters, biases) in layer_weights(weights, stacked).items()
    }
    *hidden, last = (filters for filters, _ in parts.values())
    others = [last, *(biases for _, biases in parts.values())]
    muon, adam = Muon(hidden), torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    average, iteration = weights.clone(), 0
    while (done := schedule(iteration)) < 1:
        iteration += 1
        inputs, target, weight = batches.draw()
        with torch.enable_grad():
            errors = predict(parts, inputs, stacked) - target
            (weight * errors.square()).mean().backward()
        now = rate * min(iteration / _WARM_UP, 1) * (1 - (1 - _LAST_RATE) * done)
        adam.param_groups[0]["lr"] = _ADAM_RATE * now
        muon.update(now)
        adam.step()
        adam.zero_grad()
        average.lerp_(weights, 1 / (1 + _AVERAGED * iteration))
    return average.numpy()


class _Batches:
    """Draws crops, flipped and transposed at random."""

    def __init__(self, examples: Sequence[Example], rng: np.random.Generator) -> None:
        self._examples, self._rng = examples, rng
        self._ends = np.cumsum([one.target.size for one in examples])
        shortest = min(min(one.target.shape[-2:]) for one in examples)
        self._edge = min(EDGE, shortest // STRIDE * STRIDE)

    def draw(self) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Return the inputs, the targets and the pixels' weights."""
        crops = torch.from_numpy(np.array([self._crop() for _ in range(BATCH)]))
        return crops[:, :-2], crops[:, -2], crops[:, -1]

    def _crop(self) -> Array:
        places = [self._place() for _ in range(_CANDIDATES)]
        heights = np.array([one.maps.height[at][::4, ::4] for one, at in places])
        contrasts = np.cumsum(_LEAST_CONTRAST + np.abs(heights).mean(axis=(1, 2)))
        choice, down, across, transposed, reverse = self._rng.random(5)
        one, at = places[contrasts.searchsorted(choice * contrasts[-1])]
        inputs = one.maps.inputs(at[:-2], at[-2:])
        inputs = backwards(inputs) if reverse < 0.5 else inputs
        crop = np.concatenate([inputs, [one.target[at], one.weight[at]]])
        crop = crop[:, :: 1 if down < 0.5 else -1, :: 1 if across < 0.5 else -1]
        return crop.swapaxes(1, 2) if transposed < 0.5 else crop

    def _place(self) -> tuple[Example, tuple[Any, ...]]:
        which, *draws = self._rng.random(5).tolist()
        one = self._examples[self._ends.searchsorted(which * self._ends[-1])]
        *counts, height, width = one.target.shape
        # Crops that would overhang are moved inside, or the borders would seldom be seen.
        over = self._edge // 6
        corner = [
            min(max(int(draw * (room + 2 * over + 1)) - over, 0), room)
            for draw, room in zip(
                draws[2:], (height - self._edge, width - self._edge), strict=True
            )
        ]
        plane = [int(draw * n) for draw, n in zip(draws, counts, strict=False)]
        return one, (*plane, *(slice(start, start + self._edge) for start in corner))
