"""Buttons that show a file, or a layer with a C axis, as coloured channel layers."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
from qtpy.QtWidgets import QFileDialog

from napari_mind.gui import lineage
from napari_mind.gui.parts import button, group
from napari_mind.gui.picker import Picker
from napari_mind.gui.status import Status
from napari_mind.io.readers.zarr_arrays import is_zarr
from napari_mind.io.reading import remarks
from napari_mind.plugin import display
from napari_mind.plugin.layers import SOURCE_KEY, placement, stack_of
from napari_mind.plugin.samples import LayerData


class Opening:
    def __init__(self, viewer: napari.Viewer, picker: Picker, status: Status) -> None:
        self._viewer, self._picker, self._status = viewer, picker, status
        self.open_button = button(
            "Open\N{HORIZONTAL ELLIPSIS}",
            "Open a file, with a named and coloured layer for each channel. For a Zarr, "
            "choose any file at the top of its folder.",
            status.guarded(self._open),
        )
        self.channels_button = button(
            "Show channels",
            "Show each channel of the selected layer as a coloured layer of its own.",
            status.guarded(self._split),
        )
        self.panel = group(
            [self.open_button, self.channels_button], layout="horizontal"
        )
        picker.changed.connect(self._offer)
        self._offer()

    def _open(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self.panel.native, "Open an image")
        if not name:
            return
        path = Path(name)
        stacks = display.series_in(path.parent if is_zarr(path.parent) else path)
        shown: list[list[LayerData]] = []
        for series, stack in enumerate(stacks):
            whole = display.whole_layer(stack, series)
            split = display.has_channels(stack) and not stack.axes_guessed
            shown.append(display.channel_layers(stack, whole[1]) if split else [whole])
        for layer in lineage.images(self._viewer):
            layer.visible = False
        # The first series goes on top.
        for layers in shown[::-1]:
            added = self._add(layers)
        lineage.select(self._viewer, added)
        self._viewer.fit_to_view()
        notes = list(dict.fromkeys(text for stack in stacks for text in remarks(stack)))
        if (count := stacks[0].series_count) > 1:
            notes.append(
                f"{path.name} holds {count} images. The first is shown, and the next "
                f"{len(stacks) - 1} are hidden layers."
            )
        if notes:
            self._status.say("\n\n".join(notes), "warning")

    def _add(self, layers: list[LayerData]) -> list[Any]:
        return [
            self._viewer.add_image(data, **keywords) for data, keywords, _ in layers
        ]

    def _stack(self, layer: Any, axes: str) -> Any:
        """Return the layer under these letters, if that gives it channels to show."""
        if (
            "C" not in axes
            or len(set(axes)) != len(axes)
            or len(axes) != layer.ndim + layer.rgb
        ):
            return None
        stack = stack_of(layer).relabelled(axes)
        coarser = list(layer.data)[1:] if layer.multiscale else []
        return replace(stack, coarser=coarser) if display.has_channels(stack) else None

    def _offer(self) -> None:
        layers, axes = self._picker.layers, self._picker.axes
        self.channels_button.visible = any(self._stack(x, axes.of(x)) for x in layers)

    def _split(self) -> None:
        picker, shown = self._picker, []
        results = picker.results
        for source, axes in [(layer, picker.axes.of(layer)) for layer in picker.layers]:
            if not self._stack(source, axes):
                continue
            parts = self._parts(source, axes)
            for result in results:
                if lineage.source_of(self._viewer, result) == source and self._stack(
                    result, axes
                ):
                    raw, parts = parts, self._parts(result, axes)
                    for before, after in zip(raw, parts, strict=True):
                        after.metadata[SOURCE_KEY]["made from"] = str(before.unique_id)
                        after.name, before.visible = f"{before.name} denoised", False
                        after.contrast_limits = before.contrast_limits
                    break
            shown += parts
        lineage.select(self._viewer, shown)

    def _parts(self, layer: Any, axes: str) -> list[Any]:
        whole = placement(layer) | {"metadata": dict(layer.metadata)}
        parts = self._add(display.channel_layers(self._stack(layer, axes), whole))
        layer.visible = False
        return parts
