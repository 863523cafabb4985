"""Helper layers that the widgets add: previews, residuals, significance maps and spots."""

import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import napari
import numpy as np
from qtpy.QtCore import QTimer

from napari_mind.gui.memory import memory


class _Entry(NamedTuple):
    #: What the layer shows, or "" if it is about to be removed.
    purpose: str
    source_id: Any
    content: Any


class HelperLayers:
    """Keeps track of a viewer's helper layers, also after their dock is closed.

    An aid is never offered as input. It may be removed only while it is unchanged. Once the
    user has edited or renamed it, it counts as the user's work.
    """

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = viewer
        self._entries: dict[Any, _Entry] = memory(viewer, "helper layers")

    def __contains__(self, layer: Any) -> bool:
        return layer.unique_id in self._entries

    def purpose_of(self, layer: Any) -> str:
        return self._entries[layer.unique_id].purpose if layer in self else ""

    def add(
        self,
        purpose: str,
        source: Any,
        data: Any,
        keywords: dict[str, Any],
        kind: str = "image",
    ) -> Any:
        """Add an aid for this source, and leave the selection as it is."""
        layer = napari.layers.Layer.create(data, keywords | {"metadata": {}}, kind)
        entry = self._entries[layer.unique_id] = _Entry(purpose, source.unique_id, None)
        selected = list(self._viewer.layers.selection)
        self._viewer.add_layer(layer)
        select(self._viewer, selected)
        # napari has only now made the name unique.
        self._entries[layer.unique_id] = entry._replace(content=_content(layer))
        return layer

    def change(self, layer: Any, **attributes: Any) -> bool:
        """Set an aid's attributes, unless the user has changed it. Tell whether it was done."""
        entry = self._entries[layer.unique_id]
        if _content(layer) != entry.content:
            return False
        for name, value in attributes.items():
            setattr(layer, name, value)
        self._entries[layer.unique_id] = entry._replace(content=_content(layer))
        return True

    def of(self, purpose: str, sources: Sequence[Any] | None = None) -> list[Any]:
        """Return the layers with this purpose, for these sources or for all."""
        wanted = None if sources is None else {source.unique_id for source in sources}
        return [
            layer
            for layer in self._viewer.layers
            if (entry := self._entries.get(layer.unique_id))
            if entry.purpose == purpose
            and (wanted is None or entry.source_id in wanted)
        ]

    def belonging_to(self, sources: Sequence[Any]) -> list[Any]:
        purposes = {entry.purpose for entry in self._entries.values()}
        return [layer for purpose in purposes for layer in self.of(purpose, sources)]

    def discard(self, layers: Sequence[Any], later: bool = False) -> list[Any]:
        """Remove helper layers. Those that the user has changed are only hidden, and returned.

        Pass `later` where napari may be in the midst of changing its list.
        """
        kept = [x for x in layers if _content(x) != self._entries[x.unique_id].content]
        for layer in kept:
            del self._entries[layer.unique_id]
            layer.visible = False
        doomed = [layer for layer in layers if layer not in kept]
        for layer in doomed:
            self._entries[layer.unique_id] = _Entry("", None, None)
        if later:
            QTimer.singleShot(0, partial(remove, self._viewer, doomed))
        else:
            remove(self._viewer, doomed)
        return kept


def _content(layer: Any) -> tuple[Any, ...]:
    """Return what changes when a user works on a layer. An image cannot be drawn on."""
    if isinstance(layer, napari.layers.Image):
        return (layer.name,)
    features = [column.to_numpy() for _, column in layer.features.items()]
    arrays = [layer.data, getattr(layer, "size", ()), *features]
    return layer.name, list(layer.features), list(map(_checksum, arrays))


def _checksum(values: Any) -> int:
    array = np.ascontiguousarray(values)
    return zlib.crc32((array.astype(str) if array.dtype == object else array).data)


def only_hidden(kept: Sequence[Any]) -> str:
    """Say so if `HelperLayers.discard` has kept any layers."""
    names = " and ".join(layer.name for layer in kept)
    return names and f"You have changed {names}, so it is only hidden."


def select(viewer: napari.Viewer, layers: Sequence[Any]) -> None:
    viewer.layers.selection = {layer for layer in viewer.layers if layer in layers}


def remove(viewer: napari.Viewer, layers: Sequence[Any]) -> None:
    """Remove those of the layers that are still there, and keep the others selected."""
    if not (present := [layer for layer in layers if layer in viewer.layers]):
        return
    selected = [layer for layer in viewer.layers.selection if layer not in layers]
    for layer in present:
        viewer.layers.remove(layer)
    if selected:
        select(viewer, selected)
