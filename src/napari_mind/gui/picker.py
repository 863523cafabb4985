"""The choice of a layer, and the letters of its axes."""

from typing import Any

import napari
from magicgui import widgets
from psygnal import Signal

from napari_mind.gui.parts import WIDTH, choice, entry, paragraph
from napari_mind.io.stack import Stack
from napari_mind.plugin.layers import stack_of

#: In the metadata of a layer that only helps to look, and is never offered as input.
AID_KEY = "napari_mind_aid"

_MEANING = {"T": "time", "C": "channel", "S": "colour"}


def layer_choice(viewer: napari.Viewer, label: str, tooltip: str) -> widgets.ComboBox:
    """Return a combo box that follows the viewer's image layers."""

    def images(_: Any) -> list[tuple[str, Any]]:
        layers = [
            layer for layer in viewer.layers if isinstance(layer, napari.layers.Image)
        ]
        return [
            (layer.name, layer) for layer in layers if AID_KEY not in layer.metadata
        ]

    box = choice(label, tooltip, images)
    for event in ("inserted", "removed", "renamed"):
        getattr(viewer.layers.events, event).connect(box.reset_choices)
    return box


class Picker:
    """A layer with its axes, read from it or guessed, and editable."""

    changed = Signal()

    def __init__(self, viewer: napari.Viewer, label: str, tooltip: str) -> None:
        self.layer = layer_choice(viewer, label, tooltip)
        self.axes = entry(
            "Axes",
            "One letter for each axis, in order: T time, C channel, Z, Y, X, and S for RGB "
            "colour. Z, Y and X are denoised together, the others apart.",
            "such as TZYX",
        )
        self.hint = paragraph(WIDTH // 2)
        self.hint.label = " "
        self.controls = [self.layer, self.axes, self.hint]
        self._chosen: Any = None
        self._guess = ""
        if viewer.layers.selection.active in self.layer.choices:
            self.layer.value = viewer.layers.selection.active
        self.layer.changed.connect(self._layer_changed)
        self.axes.changed.connect(self._axes_changed)
        self._layer_changed()

    def stack(self) -> Stack:
        """Return the layer as it is now. Its axes are those in the settings."""
        if self.layer.value is None:
            raise ValueError(
                "Open an image to begin: drag a file into napari, or choose "
                "File > Open Sample > MIND."
            )
        return stack_of(self.layer.value)

    def _layer_changed(self) -> None:
        layer = self.layer.value
        if layer is not None and layer == self._chosen:
            return
        self._chosen, axes, guessed = layer, "", False
        if layer is not None and layer.ndim + layer.rgb <= len("TCZYXS"):
            stack = self.stack()
            axes, guessed = stack.axes, stack.axes_guessed
        self._guess = axes * guessed
        with self.axes.changed.blocked():
            self.axes.value = axes
        self._axes_changed()

    def _axes_changed(self) -> None:
        layer, axes = self.layer.value, self.axes.value.upper()
        shape = layer.level_shapes[0] if layer is not None else ()
        sizes = [
            f"{_MEANING.get(a, a)} {n}"
            for a, n in zip(axes or "?" * 9, shape, strict=False)
        ]
        guess = (
            ". This is a guess: please check." if axes and axes == self._guess else ""
        )
        self.hint.value = ", ".join(sizes) + guess
        self.changed.emit()
