"""Which layers are inputs, which are results, and what each result was made from."""

from collections.abc import Sequence
from typing import Any

import napari

from napari_mind.io import record
from napari_mind.plugin.layers import SOURCE_KEY

#: In the metadata of a layer that only helps to look, and is never offered as input.
AID_KEY = "napari_mind_aid"


def images(viewer: napari.Viewer) -> list[Any]:
    return [
        layer
        for layer in viewer.layers
        if isinstance(layer, napari.layers.Image) and AID_KEY not in layer.metadata
    ]


def source_of(viewer: napari.Viewer, layer: Any) -> Any:
    """Return the layer that this one was made from, if that is still there."""
    wanted = layer.metadata.get(SOURCE_KEY, {}).get("made from")
    found = (other for other in viewer.layers if str(other.unique_id) == wanted)
    return next((other for other in found if other.ndim == layer.ndim), None)


def is_result(layer: Any) -> bool:
    return record.KEY in layer.metadata


def results_of(viewer: napari.Viewer, source: Any) -> list[Any]:
    """Return a layer's results, the lowest in the list first."""
    return [
        r for r in images(viewer) if is_result(r) and source_of(viewer, r) == source
    ]


def add_aid(
    viewer: napari.Viewer, data: Any, keywords: dict[str, Any], kind: str = "image"
) -> Any:
    """Add a layer that only helps to look, and leave the selection as it is."""
    selected = list(viewer.layers.selection)
    layer = getattr(viewer, f"add_{kind}")(
        data, **keywords | {"metadata": {AID_KEY: True}}
    )
    select(viewer, selected)
    return layer


def select(viewer: napari.Viewer, layers: Sequence[Any]) -> None:
    viewer.layers.selection = {layer for layer in viewer.layers if layer in layers}


def remove(viewer: napari.Viewer, layers: Sequence[Any]) -> None:
    """Remove those of the layers that are still there, and keep the others selected."""
    selected = [layer for layer in viewer.layers.selection if layer not in layers]
    for layer in layers:
        if layer in viewer.layers:
            viewer.layers.remove(layer)
    if selected:
        select(viewer, selected)
