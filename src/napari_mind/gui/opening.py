"""Buttons that show a file, or a layer with a C axis, as coloured channel layers."""

import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QWidget

from napari_mind.gui.axes import Axes
from napari_mind.gui.parts import button, group
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import Workspace
from napari_mind.io.readers.zarr_nodes import is_zarr
from napari_mind.io.reading import remarks
from napari_mind.plugin import display
from napari_mind.plugin.layers import about, kind_of, placement, stack_of
from napari_mind.plugin.samples import LayerData


def ask_for_image(parent: QWidget, title: str) -> Path | None:
    """Return the file that the user chooses, or the Zarr that it is at the top of."""
    name, _ = QFileDialog.getOpenFileName(parent, title)
    if not name:
        return None
    path = Path(name)
    return path.parent if is_zarr(path.parent) else path


class Opening:
    def __init__(self, workspace: Workspace, axes: Axes, status: Status) -> None:
        self._workspace, self._axes, self._status = workspace, axes, status
        self._viewer = workspace.viewer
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
        workspace.changed.connect(self._offer)
        axes.changed.connect(self._offer)
        self._offer()

    def _open(self) -> None:
        if not (path := ask_for_image(self.panel.native, "Open an image")):
            return
        stacks = display.series_in(path)
        shown: list[list[LayerData]] = []
        for series, stack in enumerate(stacks):
            whole = display.whole_layer(stack, series)
            if display.has_channels(stack) and not stack.axes_guessed:
                shown.append(display.channel_layers(stack, whole[1], str(uuid.uuid4())))
            else:
                shown.append([whole])
        # A preview that ends later would show its image again.
        self._workspace.end_preview()
        earlier = self._workspace.images()
        for layer in [*earlier, *self._workspace.helper_layers.belonging_to(earlier)]:
            layer.visible = False
        # The first series goes on top.
        for layers in shown[::-1]:
            added = self._add(layers)
        self._workspace.select(added)
        self._viewer.fit_to_view()
        notes: list[str] = [
            *dict.fromkeys(text for one in stacks for text in remarks(one))
        ]
        if (count := stacks[0].series_count) > 1:
            notes.append(
                f"{path.name} holds {count} images. The first is shown, and the next "
                f"{len(stacks) - 1} are hidden layers."
            )
        if notes:
            self._status.say_all(notes, "warning")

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
        layers, axes = self._workspace.sources, self._axes
        self.channels_button.visible = any(self._stack(x, axes.of(x)) for x in layers)

    def _split(self) -> None:
        workspace, shown = self._workspace, []
        workspace.end_preview()
        results = {source: result for result, source in workspace.pairs()}
        for source, axes in [(x, self._axes.of(x)) for x in workspace.sources]:
            if not self._stack(source, axes):
                continue
            image_id, result = str(uuid.uuid4()), results.get(source)
            parts = self._parts(source, axes, image_id)
            if result and self._stack(result, axes):
                raw, parts = parts, self._parts(result, axes, image_id)
                for before, after in zip(raw, parts, strict=True):
                    about(after)["made from"] = str(before.unique_id)
                    after.name = f"{before.name} {kind_of(after)}"
                    before.visible = False
                    after.contrast_limits = before.contrast_limits
            for other in workspace.results_of(source):
                other.visible = False
            shown += parts
        workspace.select(shown)

    def _parts(self, layer: Any, axes: str, image_id: str) -> list[Any]:
        whole = placement(layer) | {"metadata": dict(layer.metadata)}
        stack = self._stack(layer, axes)
        parts = self._add(display.channel_layers(stack, whole, image_id))
        layer.visible = False
        return parts
