"""The part of an image that a run is limited to: a rectangle, and ranges of T and Z."""

import math
from typing import Any

import napari
import numpy as np
from psygnal import Signal

from napari_mind.core.stack import Stack
from napari_mind.gui.parts import button, choice, entry, group, number_or_range
from napari_mind.gui.workspace import Workspace
from napari_mind.io import regions
from napari_mind.plugin.layers import overlaid

_NOUNS = {"T": "frame", "Z": "plane"}


def in_words(ranges: regions.Ranges) -> str:
    """Name a region as napari's sliders count, with both ends included."""
    return ", ".join(
        f"{_NOUNS.get(a, a)} {start}"
        if stop == start + 1
        else f"{_NOUNS[a] + 's' if a in _NOUNS else a} {start} to {stop - 1}"
        for a, (start, stop) in ranges.items()
    )


class RegionChoice:
    changed = Signal()

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._viewer = workspace, workspace.viewer
        self.shapes = choice(
            "Rectangle",
            "A Shapes layer. Only the rectangle around its last shape is denoised. The "
            "pixels around it are used as context.",
            self._choices,
        )
        self.draw_button = button(
            "Draw a rectangle", "Add a Shapes layer, and drag in the image.", self._draw
        )
        self.lines = {
            letter: entry(
                f"{noun.title()}s",
                f"One {noun}, or the first and the last. Use the numbers of napari's slider.",
                "all, or such as 10 to 19",
            )
            for letter, noun in _NOUNS.items()
        }
        self._panel = group(
            [group([self.shapes, *self.lines.values()], labels=True), self.draw_button]
        )
        self.parts = [self._panel.native]
        for line in self.lines.values():
            line.changed.connect(self._changed)
        # magicgui does not report a choice whose value is None.
        self.shapes.native.currentIndexChanged.connect(lambda _: self._changed())
        events = self._viewer.layers.events
        events.removing.connect(self._removing)
        for event in (events.inserted, events.removed):
            event.connect(self._list_shapes)
        self._list_shapes()

    def show(self, axes: str) -> None:
        """Offer the ranges that an image with these axes has."""
        for letter, line in self.lines.items():
            line.visible = letter in axes
        self.draw_button.enabled = bool(axes)

    def ranges(self, layer: Any, stack: Stack) -> regions.Ranges:
        """Return the ranges on the axes that are cut, or raise what is wrong with them."""
        lengths = dict(zip(stack.axes, stack.data.shape, strict=True))
        ranges = self._box(layer, stack)
        for letter, line in self.lines.items():
            if letter not in lengths or (typed := number_or_range(line)) is None:
                continue
            first, last = typed if isinstance(typed, tuple) else (typed, typed)
            if first % 1 or last % 1 or not 0 <= first <= last < lengths[letter]:
                raise ValueError(
                    f"{line.label} takes whole numbers from 0 to {lengths[letter] - 1}, "
                    f"the lower one first, not {line.value.strip()!r}."
                )
            ranges[letter] = (int(first), int(last) + 1)
        region = regions.as_slices(ranges, stack.axes, stack.data.shape)
        return regions.as_ranges(region, stack.axes, stack.data.shape)

    def _box(self, layer: Any, stack: Stack) -> dict[str, tuple[int, int]]:
        """Return the pixels whose centres lie in the box around the last shape."""
        if (shapes := self.shapes.value) is None:
            return {}
        if not shapes.nshapes:
            raise ValueError(
                f"Draw a rectangle in {shapes.name}, or choose the whole image under "
                '"Only a part".'
            )
        corners = []
        for corner in shapes.data[-1]:
            world = np.array(shapes.data_to_world(corner))[-layer.ndim :]
            corners.append(
                layer.world_to_data(np.pad(world, (layer.ndim - len(world), 0)))
            )
        box = {}
        for axis, letter in enumerate(stack.axes):
            if letter not in "YX":
                continue
            along = np.round([corner[axis] for corner in corners], 3)
            start = max(math.ceil(along.min()), 0)
            stop = min(math.floor(along.max()) + 1, stack.data.shape[axis])
            if stop - start < min(2, stack.data.shape[axis]):
                raise ValueError(
                    f"The last shape in {shapes.name} covers no area of {layer.name} in Y "
                    "and X. Draw it on the image."
                )
            box[letter] = (start, stop)
        return box

    def _layers(self) -> list[Any]:
        return [x for x in self._viewer.layers if isinstance(x, napari.layers.Shapes)]

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        return [("the whole image", None), *((x.name, x) for x in self._layers())]

    def _list_shapes(self, *_: Any) -> None:
        for layer in self._layers():
            layer.events.name.connect(self._list_shapes)
            layer.events.data.connect(self._drawn)
        self.shapes.reset_choices()

    def _removing(self, event: Any) -> None:
        if self._viewer.layers[event.index] is self.shapes.value:
            self.shapes.value = None

    def _drawn(self, event: Any) -> None:
        # napari also reports a change that is about to happen.
        if event.source is self.shapes.value and not str(event.action).endswith("ing"):
            self._changed()

    def _changed(self) -> None:
        self.changed.emit()

    def _draw(self) -> None:
        source = self._workspace.sources[0]
        shapes = self._viewer.add_shapes(
            ndim=2, name="part", **overlaid(source, min(source.ndim, 2))
        )
        shapes.current_face_color, shapes.current_edge_color = "transparent", "yellow"
        shapes.current_edge_width = max(source.level_shapes[0][: source.ndim]) / 400
        shapes.mode = "add_rectangle"
        self.shapes.value = shapes
