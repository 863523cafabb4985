"""Layers that help to read a result."""

from typing import Any

import numpy as np
from napari.utils import Colormap
from napari.utils.transforms import Affine

from napari_mind.core.arrays import Array, Region, corner
from napari_mind.plugin.layers import placement

_BRIGHT, _DARK = (1.0, 0.2, 0.9), (0.1, 1.0, 0.3)
_SIGNED = Colormap(
    [
        (*_BRIGHT, 0.9),
        (*_BRIGHT, 0.35),
        (0, 0, 0, 0),
        (0, 0, 0, 0),
        (*_DARK, 0.35),
        (*_DARK, 0.9),
    ],
    controls=[0, 0.48, 0.49, 0.51, 0.52, 1],
    name="too bright, too dark",
)


def translate_of(layer: Any, region: Region) -> Array:
    """Return the translation that lays a region's pixels where they are in this layer."""
    linear = Affine(scale=layer.scale, rotate=layer.rotate, shear=layer.shear)
    return layer.translate + linear.linear_matrix @ corner(region)[: layer.ndim]


def significance_shades(significance: Array, rgb: bool) -> Array:
    """Scale a significance map to -1 to 1, so that weak values show beside strong ones."""
    if rgb:
        strongest = np.abs(significance).argmax(axis=-1, keepdims=True)
        significance = np.take_along_axis(significance, strongest, -1)[..., 0]
    found = significance != 0
    significance[found] = 0.1 * np.sign(significance[found]) + 0.9 * np.tanh(
        significance[found]
    )
    return significance


def significance_keywords(layer: Any, name: str) -> dict[str, Any]:
    looks = {"colormap": _SIGNED, "contrast_limits": (-1, 1), "blending": "translucent"}
    return placement(layer) | looks | {"name": name, "rgb": False}


def residual_keywords(layer: Any, sigma: float) -> dict[str, Any]:
    limits = {"contrast_limits": (-3 * sigma, 3 * sigma)} if sigma else {}
    return placement(layer) | limits | {"name": f"{layer.name} residual"}
