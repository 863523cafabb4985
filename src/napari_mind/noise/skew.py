"""Finds photons in an image too even for its variance to show them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.model import NoiseModel

# In standard errors, the least skewness that counts. Beyond that many deviations, a
# difference is structure or a hot pixel.
_CLEAR, _OUTLYING = 3.5, 6
# For Gaussian noise, the deviation of the cubes' sum, over the root of their number.
_CUBES_SPREAD = 1.6


def allowing_for_skew(model: NoiseModel, planes: Sequence[Array]) -> NoiseModel:
    """Let Gaussian noise grow above the typical intensity, if it is skewed as photons are."""
    rises = [(2 * p[:, 1:-1] - p[:, :-2] - p[:, 2:]).ravel() for p in planes]
    sizes = np.concatenate([[], *rises]) / (math.sqrt(6) * model.sigma)
    sizes = sizes[np.abs(sizes) < _OUTLYING]
    # A second difference keeps 1 / sqrt(6) of its pixels' skewness.
    skewness = math.sqrt(6) * float(np.sum(sizes**3)) / max(len(sizes), 1)
    if skewness * math.sqrt(len(sizes)) < _CLEAR * _CUBES_SPREAD * math.sqrt(6):
        return model
    typical, variance = float(np.nanmean(np.concatenate(planes, None))), model.sigma**2
    curve = [(typical, variance), (typical + model.sigma, variance * (1 + skewness))]
    return replace(model, curve=curve)
