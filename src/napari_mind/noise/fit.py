"""Fits a noise model to a sample of planes."""

from collections.abc import Sequence

from napari_mind.arrays import Array
from napari_mind.noise.level import difference_sigma, patch_sigma
from napari_mind.noise.model import NoiseModel


def fit_noise(planes: Sequence[Array], method: str = "auto") -> NoiseModel:
    """Return the model for planes in which pixels without a measurement are NaN."""
    if not planes:
        return NoiseModel(0.0)
    large = sum(plane.size for plane in planes) >= 64**2
    patch = method == "patch" or (method == "auto" and large)
    return NoiseModel(patch_sigma(planes) if patch else difference_sigma(planes))
