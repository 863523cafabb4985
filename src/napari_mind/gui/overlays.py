"""Layers that help to read a result."""

from typing import Any

import numpy as np
from napari.utils import Colormap

from napari_mind.base.arrays import Array
from napari_mind.gui.picker import AID_KEY
from napari_mind.plugin.layers import placement

_INVENTED, _REMOVED = (1.0, 0.2, 0.9), (0.1, 1.0, 0.3)
_SIGNED = Colormap(
    [
        (*_INVENTED, 0.9),
        (*_INVENTED, 0.35),
        (0, 0, 0, 0),
        (0, 0, 0, 0),
        (*_REMOVED, 0.35),
        (*_REMOVED, 0.9),
    ],
    controls=[0, 0.48, 0.49, 0.51, 0.52, 1],
    name="invented-removed",
)


def evidence_shades(evidence: Array, rgb: bool) -> Array:
    """Map evidence onto -1 to 1, so that the weakest still shows beside the strongest."""
    if rgb:
        strongest = np.abs(evidence).argmax(axis=-1, keepdims=True)
        evidence = np.take_along_axis(evidence, strongest, -1)[..., 0]
    found = evidence != 0
    evidence[found] = 0.1 * np.sign(evidence[found]) + 0.9 * np.tanh(evidence[found])
    return evidence


def evidence_keywords(layer: Any, name: str) -> dict[str, Any]:
    looks = {"colormap": _SIGNED, "contrast_limits": (-1, 1), "blending": "translucent"}
    return (
        placement(layer)
        | looks
        | {"name": name, "rgb": False, "metadata": {AID_KEY: True}}
    )


def residual_keywords(layer: Any, sigma: float) -> dict[str, Any]:
    return placement(layer) | {
        "name": f"{layer.name} residual",
        "contrast_limits": (-3 * (sigma or 1), 3 * (sigma or 1)),
        "metadata": {AID_KEY: True},
        "visible": False,
    }
