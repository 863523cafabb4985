"""The menus for the regions and the background, and the ways to get labels into them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui import widgets

from napari_mind.core.axes import Layout
from napari_mind.core.memory import leaves_room
from napari_mind.core.monitor import Monitor
from napari_mind.core.stack import Stack
from napari_mind.gui.measuring.rasterising import (
    MisplacedError,
    RegionLabels,
    plan_labels,
)
from napari_mind.gui.measuring.subject import ImageChoice, Subject, looks_like_labels
from napari_mind.gui.opening import ask_for_image
from napari_mind.gui.parts import button, choice
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import Workspace
from napari_mind.io.reading import read_quietly
from napari_mind.measuring.labels import LabelImage, labels_for
from napari_mind.plugin.layers import SOURCE_KEY, overlaid, stack_of

_NONE, _OUTSIDE = "none", "all outside the regions"
NO_REGIONS = (
    "There are no regions to measure. Press Open regions, or add a Labels or a Shapes "
    "layer and draw on it. Then choose it under Regions."
)


class RegionSource:
    def __init__(
        self, workspace: Workspace, image: ImageChoice, status: Status
    ) -> None:
        self._workspace, self._image, self._status = workspace, image, status
        self.box = choice(
            "Regions",
            "A Labels or a Shapes layer, such as the cells. Shapes are numbered from 1, in "
            "the order in which they were drawn.",
            partial(self._entries, [_NONE]),
        )
        self.background = choice(
            "Background",
            "An area without specimen. Its mean is subtracted from the mean of each region. "
            "Spots use their own local background instead.",
            partial(self._entries, [_NONE, _OUTSIDE]),
        )
        self.number = widgets.SpinBox(
            label="Its number",
            tooltip="Which of the regions is the background.",
            min=1,
            max=2**31 - 1,
        )
        self.open_button = button(
            "Open regions\N{HORIZONTAL ELLIPSIS}",
            "Open a file of labels, such as a segmentation, and place it on the image.",
            status.guarded(self._open),
        )
        self._known: list[Any] = []
        self._asked: set[Any] = set()
        for box in (self.box, self.background):
            box.changed.connect(self._offer_number)
        events = workspace.viewer.layers.events
        events.inserted.connect(self._follow)
        events.removed.connect(self._follow)
        self._follow()

    @property
    def layer(self) -> Any:
        return self._chosen(self.box)

    @property
    def layers(self) -> list[Any]:
        """The layers of the regions and of the background."""
        return list(filter(None, map(self._chosen, (self.box, self.background))))

    def labels(self, subject: Subject) -> Callable[[], RegionLabels]:
        """Return what lays the regions on an image. It gives no labels if there are none."""
        layer = self.layer
        return (
            self._make_labels(layer, subject)
            if layer
            else partial(RegionLabels, None, [])
        )

    def behind(self, subject: Subject) -> Callable[[], RegionLabels]:
        """Return the same for the background, which may also be a region's number."""
        layer = self._chosen(self.background)
        if layer is None:
            return partial(
                RegionLabels, 0 if self.background.value == _OUTSIDE else None, []
            )
        if layer is self.layer:
            return partial(RegionLabels, self.number.value, [])
        return self._make_labels(layer, subject)

    def suggest(self, again: bool = False) -> None:
        """Offer to take an image layer for the regions, if its name says that it has some."""
        images, chosen = self._workspace.images(), self._image.layers
        for layer in filter(looks_like_labels, images):
            if (
                chosen
                and layer not in chosen
                and (again or layer.unique_id not in self._asked)
            ):
                self._asked.add(layer.unique_id)
                self._status.question.ask(
                    f"{layer.name} is open as an image. Does it hold the regions?",
                    {
                        "Use as regions": self._status.guarded(
                            partial(self._take, layer)
                        )
                    },
                )

    def _make_labels(self, layer: Any, subject: Subject) -> Callable[[], RegionLabels]:
        try:
            return plan_labels(layer, subject)
        except MisplacedError:
            self._status.question.ask(
                f"Should {layer.name} get the pixel size and position of the image?",
                {"Line them up": partial(self._line_up, layer, subject.layer)},
            )
            raise

    def _line_up(self, layer: Any, image: Any) -> None:
        for name, value in overlaid(image, layer.ndim).items():
            setattr(layer, name, value)
        self._status.say(f"{layer.name} is now lined up with the image.")

    def _drawn(self) -> list[Any]:
        kinds = napari.layers.Labels | napari.layers.Shapes
        layers, helper_layers = (
            self._workspace.viewer.layers,
            self._workspace.helper_layers,
        )
        return [x for x in layers if isinstance(x, kinds) and x not in helper_layers]

    def _entries(self, words: list[str], _: Any) -> list[tuple[str, str]]:
        # The brackets tell these entries from a layer with the same name.
        layers = [(layer.name, str(layer.unique_id)) for layer in self._drawn()]
        return [*((f"({word})", word) for word in words), *layers]

    def _chosen(self, box: widgets.ComboBox) -> Any:
        return next((x for x in self._drawn() if str(x.unique_id) == box.value), None)

    def _follow(self, *_: Any) -> None:
        """List the layers. A new one becomes the regions, if there are none yet."""
        new = [layer for layer in self._drawn() if layer not in self._known]
        self._known = self._drawn()
        for box in (self.box, self.background):
            value = box.value
            box.reset_choices()
            box.value = value if value in box.choices else _NONE
        for layer in new:
            layer.events.name.connect(self._follow)
        if new and self.layer is None:
            self.box.value = str(new[0].unique_id)
        self._offer_number()

    def _offer_number(self) -> None:
        self.number.visible = self.background.value == self.box.value != _NONE

    def _open(self) -> None:
        subject = self._image.subject()
        if path := ask_for_image(self.open_button.native, "Open a file of labels"):
            self._add(read_quietly(path), subject, None)

    def _take(self, layer: Any) -> None:
        self._add(stack_of(layer), self._image.subject(), layer)

    def _add(self, labels: Stack, subject: Subject, replaced: Any) -> None:
        """Add a stack of labels as a Labels layer that lies on the image."""
        image = subject.layer
        shape = tuple(subject.lengths[a] for a in subject.letters)
        layout = Layout.of(shape, subject.letters, None)

        def work(_: Monitor) -> Any:
            name = f"labels in {labels.name}"
            data = labels_for(labels, layout, name)
            data = LabelImage.of(data, layout, name).data
            while data.ndim > 2 and data.shape[0] == 1:
                data = data[0]
            return np.array(data) if leaves_room(math.prod(data.shape)) else data

        def done(data: Any) -> None:
            files = {SOURCE_KEY: {"files": list(map(str, labels.files))}}
            layer = self._workspace.viewer.add_labels(
                data,
                name=labels.name if replaced is None else f"{image.name} regions",
                opacity=1,
                metadata=files,
                **overlaid(image, data.ndim),
            )
            layer.contour = 1
            if replaced is not None:
                replaced.visible = False
                # Opening that file may have hidden the image.
                for raw in subject.layers:
                    raw.visible |= self._workspace.on_screen(raw) is None
            self.box.value = str(layer.unique_id)
            self._status.say(f"{layer.name} is now lined up with the image.")

        self._status.start(work, subject.layers, done)
