"""From a napari image layer to settings, and from a result back to layers.

This reads layers by their attributes, and imports nothing of napari.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_mind.axes import LETTERS, guess_axes
from napari_mind.monitor import SILENT, Monitor
from napari_mind.pipeline import prepare
from napari_mind.samples import LayerData
from napari_mind.settings import Settings

_WORDS = {"time": "T", "frame": "T", "channel": "C", "depth": "Z", "plane": "Z"}
_PLACEMENT = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_APPEARANCE = ("colormap", "contrast_limits", "gamma", "blending")


def layer_data(layer: Any) -> Any:
    """Return an image layer's pixels at full resolution."""
    kind = type(getattr(layer, "__wrapped__", layer)).__name__
    if not hasattr(layer, "rgb"):
        raise TypeError(
            f"MIND denoises the intensities of an Image layer, and this is of type {kind}."
        )
    return layer.data[0] if layer.multiscale else layer.data


def layer_axes(layer: Any) -> tuple[str, bool]:
    """Return the layer's axes, and whether they are a guess."""
    shape = tuple(layer_data(layer).shape)
    labels = [_WORDS.get(label.lower(), label.upper()) for label in layer.axis_labels]
    labels += ["S"] * layer.rgb
    if len(set(labels)) == len(shape) and set(labels) <= set(LETTERS):
        return "".join(labels), False
    return guess_axes(shape, layer.rgb), len(shape) > 2 + layer.rgb


def layer_settings(layer: Any, settings: Settings) -> Settings:
    """Fill in the axes and the spacing from the layer, unless they are given."""
    spacing = (*np.abs(layer.scale), *[1.0] * layer.rgb)
    return replace(
        settings,
        axes=settings.axes or layer_axes(layer)[0],
        spacing=settings.spacing or spacing,
    )


def placement(layer: Any) -> dict[str, Any]:
    """Return the keywords that lay a new layer exactly on this one, and like it."""
    keywords = {name: getattr(layer, name) for name in _PLACEMENT + _APPEARANCE}
    # Always say rgb: napari would guess it from the shape, and transforms skip that axis.
    return keywords | {"affine": layer.affine.affine_matrix.copy(), "rgb": layer.rgb}


def denoise_layer(
    layer: Any, *, monitor: Monitor = SILENT, **settings: Any
) -> list[LayerData]:
    """Denoise a napari image layer, and return what the widget would add."""
    data = layer_data(layer)
    chosen = layer_settings(layer, Settings.from_keywords("denoise", settings))
    result, _ = prepare(data, chosen, monitor).in_memory(monitor)
    return [(result, placement(layer) | {"name": f"{layer.name} denoised"}, "image")]
