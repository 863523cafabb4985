"""The layers to work on: those that are selected in napari's list."""

from dataclasses import replace
from typing import Any, NamedTuple

import napari
from psygnal import Signal

from napari_mind.base.sources import as_source
from napari_mind.gui import lineage
from napari_mind.gui.axes import Axes
from napari_mind.gui.form import Form
from napari_mind.gui.parts import WIDTH, paragraph, write
from napari_mind.io.stack import Stack
from napari_mind.pipeline.plan import lay_out
from napari_mind.plugin.layers import stack_of
from napari_mind.settings.fields import Settings

_MOST_NAMED = 5


class Request(NamedTuple):
    """One layer, and how it is to be denoised."""

    layer: Any
    stack: Stack
    settings: Settings


class Picker:
    """A selected result stands for the layer that it was made from."""

    #: Other layers are to be denoised.
    moved = Signal()
    #: Anything about the selection or the axes is new.
    changed = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = viewer
        self.selected: list[Any] = []
        self.layers: list[Any] = []
        self._state: Any = None
        self.names = paragraph(WIDTH - 30)
        self.names.tooltip = (
            "Select one or more images in napari's layer list. They are never changed."
        )
        self.axes = Axes(viewer)
        self.axes.changed.connect(self.changed.emit)
        events = viewer.layers.events
        for event in (
            viewer.layers.selection.events.changed,
            events.removed,
            events.renamed,
        ):
            event.connect(self._follow)
        self._follow()

    @property
    def results(self) -> list[Any]:
        """The selected results, or else the newest result of each selected layer."""
        found = [layer for layer in self.selected if lineage.is_result(layer)]
        return found or [
            result
            for layer in self.layers
            for result in lineage.results_of(self._viewer, layer)[-1:]
        ]

    def requests(self, form: Form) -> list[Request]:
        """Return the layers as they are now, or raise what stands in the way of a run."""
        if not self.layers:
            raise ValueError(
                "Open an image to begin, or choose File > Open Sample > MIND."
            )
        return [self.request(layer, form) for layer in self.layers]

    def request(self, layer: Any, form: Form) -> Request:
        stack = stack_of(layer)
        settings = form.recipe()(self.axes.of(layer), stack.data.shape)
        if settings.axes and len(settings.axes) == len(stack.axes):
            stack = stack.relabelled(settings.axes)
        if (
            len(self.layers) > 1
            and stack.channel_count == 1
            and not stack.channel_names
        ):
            stack = replace(stack, channel_names=[layer.name])
        if len(settings.psfs) == len(self.layers) > 1 == stack.channel_count:
            settings = replace(settings, psf=settings.psfs[self.layers.index(layer)])
        stack, settings = stack.fitting(settings)
        lay_out(as_source(stack.data), settings)
        return Request(layer, stack, settings)

    def _follow(self, *_: Any) -> None:
        viewer, images = self._viewer, lineage.images(self._viewer)
        # A labels layer or a preview leaves the choice as it was.
        self.selected = (
            [layer for layer in images if layer in viewer.layers.selection]
            or [layer for layer in images if layer in self.selected]
            or images[-1:]
        )
        # Adding one layer makes napari report several selections that come to the same.
        state = (self.selected, images, [layer.name for layer in images])
        if state == self._state:
            return
        self._state = state
        sources = [lineage.source_of(viewer, layer) or layer for layer in self.selected]
        layers = [layer for layer in images if layer in sources]
        names = [layer.name for layer in layers[:_MOST_NAMED]]
        more = f" and {len(layers) - len(names)} more" * (len(layers) > len(names))
        write(
            self.names,
            f"Layer{'s' * (len(names) > 1)}: {', '.join(names) or 'none'}{more}",
        )
        if layers != self.layers:
            self.layers = layers
            self.axes.show(layers)
            self.moved.emit()
        self.changed.emit()
