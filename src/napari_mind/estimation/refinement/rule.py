"""The fitted rules: small functions from a few local energies to shares from 0 to 1.

Their numbers are in `rules.json`. `scripts/fitting/fit.py` fits them, on simulated
scenes alone.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel

FILE = Path(__file__).with_name("rules.json")
# Columns per matrix product. That stays in cache, and BLAS starts no threads for it.
_BATCH = 256


class Rule(NamedTuple):
    """Two layers of rectified sums, and last sums that are squashed into 0 to 1.

    Each matrix has its constant terms in its last column.
    """

    first: Array
    second: Array
    third: Array

    def __call__(self, inputs: Array) -> Array:
        """Return a column of shares for each column of float32 `inputs`."""
        if len(inputs) + 1 != self.first.shape[1]:
            raise ValueError("The rule was fitted to other inputs. Fit it again.")
        shares = np.empty((len(self.third), inputs.shape[1]), np.float32)
        _evaluate(inputs, *self, shares)
        return shares


@cache
def rule_for(name: str) -> Rule:
    layers = json.loads(FILE.read_bytes())[name]
    return Rule(*(np.array(layer, np.float32) for layer in layers))


@kernel
def _evaluate(
    inputs: Array, first: Array, second: Array, third: Array, shares: Array
) -> None:
    given = np.ones((first.shape[1], _BATCH), np.float32)
    wide = np.ones((second.shape[1], _BATCH), np.float32)
    narrow = np.ones((third.shape[1], _BATCH), np.float32)
    totals = np.empty((len(third), _BATCH), np.float32)
    zero, one = np.float32(0), np.float32(1)
    for start in range(0, shares.shape[1], _BATCH):
        count = min(_BATCH, shares.shape[1] - start)
        for row in range(len(inputs)):
            source, target = np.ascontiguousarray(inputs[row])[start:], given[row]
            for x in range(count):
                target[x] = source[x]
        for matrix, below, above in ((first, given, wide), (second, wide, narrow)):
            np.dot(matrix, below, above[:-1])
            values = above.ravel()
            for x in range(len(values)):
                values[x] = max(values[x], zero)
        np.dot(third, narrow, totals)
        for row in range(len(totals)):
            total, out = totals[row], shares[row, start:]
            for x in range(count):
                # A logistic curve, with (1 + t / 16)^16 for exp(t): it reaches zero.
                power = max(one + min(total[x], np.float32(64)) / np.float32(16), zero)
                for _ in range(4):
                    power *= power
                out[x] = power / (one + power)
