"""The small neural networks, which turn a few local energies into factors from 0 to 1.

Their weights are in `weights.json`. `scripts/fitting/fit.py` trains them, on simulated
scenes alone.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.denoising.simd.lanes import (
    BATCH,
    LANES,
    aligned,
    fill,
    larger,
    load,
    multiply,
    smaller,
    store,
    vectorised,
)

FILE = Path(__file__).with_name("weights.json")


class Perceptron(NamedTuple):
    """A multilayer perceptron with two hidden ReLU layers and a sigmoid output.

    Each matrix has its biases in its last column.
    """

    first: Array
    second: Array
    third: Array

    def __call__(self, inputs: Array) -> Array:
        """Return a column of shares for each column of float32 `inputs`."""
        if len(inputs) + 1 != self.first.shape[1]:
            raise ValueError("The network was trained on other inputs. Train it again.")
        shares = np.empty((len(self.third), inputs.shape[1]), np.float32)
        _evaluate(np.ascontiguousarray(inputs), *self, shares)
        return shares


@cache
def network_for(name: str) -> Perceptron:
    layers = json.loads(FILE.read_bytes())[name]
    return Perceptron(*(np.array(layer, np.float32) for layer in layers))


@vectorised
def _evaluate(
    inputs: Array, first: Array, second: Array, third: Array, shares: Array
) -> None:
    # The last row of each layer stays one, for the biases.
    given, wide = aligned(first.shape[1], BATCH), aligned(second.shape[1], BATCH)
    narrow, totals = aligned(third.shape[1], BATCH), aligned(len(third), BATCH)
    for start in range(0, shares.shape[1], BATCH):
        fill(given, inputs, start)
        multiply(first, given, wide, 0.0)
        multiply(second, wide, narrow, 0.0)
        multiply(third, narrow, totals, -np.inf)
        for row in range(len(totals)):
            for x in range(0, BATCH, LANES):
                # This sigmoid uses (1 + t / 16)^16 for exp(t), so it can reach zero.
                power = larger(1 + smaller(load(totals, (row, x), LANES), 64) / 16, 0)
                for _ in range(4):
                    power = power * power
                count = shares.shape[1] - start - x
                store(shares, (row, start + x), count, power / (1 + power))
