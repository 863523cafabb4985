"""Keeps track of which raw layers, results and previews belong together.

A *source* is a raw layer. It may have several results and one preview, and the widgets show
only one of them at a time. Every button asks here which layers to act on, so that the same
layers are shown, compared and saved.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import napari
import numpy as np
from psygnal import Signal

from napari_mind.gui.canvas import guard_layer_removal
from napari_mind.gui.helper_layers import HelperLayers, select
from napari_mind.gui.memory import real_viewer
from napari_mind.io import record
from napari_mind.plugin.layers import about, kind_of, ranges_of

PREVIEW, RESIDUAL = "preview", "residual"


def is_result(layer: Any) -> bool:
    return record.KEY in layer.metadata or kind_of(layer) in ("repaired", "rescaled")


class Workspace:
    """Follows napari's selection. A selected result stands for its source."""

    #: Other layers are to be worked on.
    moved = Signal()
    #: Anything about the selection or the list of layers is new.
    changed = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        self.viewer = viewer = real_viewer(viewer)
        self.helper_layers = HelperLayers(viewer)
        self.selected: list[Any] = []
        self.sources: list[Any] = []
        self._state: Any = None
        self._before_preview: dict[Any, bool] = {}
        guard_layer_removal(viewer)
        viewer.layers.selection.events.changed.connect(self._follow)
        viewer.layers.events.removed.connect(self._follow)
        viewer.layers.events.inserted.connect(self._watch_names)
        self._watch_names()

    def images(self) -> list[Any]:
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, napari.layers.Image)
            and layer not in self.helper_layers
        ]

    def select(self, layers: Sequence[Any]) -> None:
        select(self.viewer, layers)

    def source_of(self, layer: Any) -> Any:
        """Return the layer that this one was made from, if that is still there."""
        wanted = about(layer).get("made from")
        found = (x for x in self.viewer.layers if str(x.unique_id) == wanted)
        return next((other for other in found if other.ndim == layer.ndim), None)

    def results_of(self, source: Any) -> list[Any]:
        """Return a layer's results, the lowest in the list first."""
        return [
            x for x in self.images() if is_result(x) and self.source_of(x) is source
        ]

    def chosen_results(self) -> list[Any]:
        """Return one result for each selected channel that has any.

        Of several, that is the selected one, or else the one on screen, or the newest.
        """
        tests = [self.selected.__contains__, _is_visible]
        places = dict.fromkeys(map(_place, self.selected))
        return self._sorted([self._result_at(place, tests) for place in places])

    def whole_result(self) -> list[Any]:
        """Return the chosen results, with one for each other channel of their image."""
        results = self.chosen_results()
        for first in list(results):
            # A result that is on screen goes with the channels that are shown beside it.
            tests = [_from_the_run_of(first), _is_visible]
            if first.visible:
                tests.insert(0, _is_visible)
            for other in filter(is_result, self.images()):
                taken = _place(other) in map(_place, results)
                if not taken and _of_one_image(first, other):
                    results.append(self._result_at(_place(other), tests))
        return self._sorted(results)

    def _sorted(self, results: Sequence[Any]) -> list[Any]:
        """Return results in the order that their sources have in napari's list."""
        layers = self.viewer.layers
        return sorted(
            filter(None, results), key=lambda x: layers.index(self.source_of(x) or x)
        )

    def _result_at(self, place: Any, tests: Sequence[Callable[[Any], bool]]) -> Any:
        found = [x for x in self.images() if is_result(x) and _place(x) == place]
        for test in tests:
            found = list(filter(test, found)) or found
        return found[-1] if found else None

    def pairs(self) -> list[tuple[Any, Any]]:
        """Return each layer of the whole result with its source, if that is there."""
        pairs = ((result, self.source_of(result)) for result in self.whole_result())
        return [(result, source) for result, source in pairs if source is not None]

    def on_screen(self, source: Any) -> Any:
        """Return whichever of a source and its results is seen, if any is."""
        family = [source, *self.results_of(source)]
        seen = [x for x in self.viewer.layers if x in family and x.visible]
        return seen[-1] if seen else None

    def show(self, source: Any, layer: Any) -> dict[Any, bool]:
        """Show this layer in a source's place. Return the others' earlier visibility.

        If a result covers only a part of its source, the source stays visible around it.
        """
        shown = [layer, *([source] if ranges_of(layer) else [])]
        family = [
            source,
            *self.results_of(source),
            *self.helper_layers.of(RESIDUAL, [source]),
        ]
        before = {other: other.visible for other in family if other is not layer}
        for other in [*family, layer]:
            if other.visible != (other in shown):
                other.visible = other in shown
        return before

    def flip(self) -> None:
        """Switch between the raw image, and its preview or else its result."""
        if previews := self.helper_layers.of(PREVIEW):
            hide = any(map(_is_visible, previews))
            for source in self.sources:
                self.show(source, source)
            for preview in previews:
                preview.visible = not hide
            return
        pairs = self.pairs()
        raw = any(self.on_screen(source) not in (source, None) for _, source in pairs)
        for result, source in pairs:
            self.show(source, source if raw else result)

    def add_preview(self, source: Any, pixels: Any, keywords: dict[str, Any]) -> None:
        """Lay a preview on the raw image, so that an earlier result is no part of it."""
        self._before_preview |= {source: source.visible} | self.show(source, source)
        self.helper_layers.add(PREVIEW, source, pixels, keywords)

    def end_preview(self) -> None:
        """Remove the previews, and show again what they had replaced."""
        self.helper_layers.discard(self.helper_layers.of(PREVIEW), later=True)
        before, self._before_preview = self._before_preview, {}
        for layer, visible in before.items():
            if layer in self.viewer.layers:
                layer.visible = visible

    def lying_on(self, source: Any) -> list[Any]:
        """Return a source with the layers that must move when it does.

        Those are its image's other channels, what was made from them, and any labels,
        points or shapes on the same grid.
        """
        image = about(source).get("image id")
        channels = [
            layer
            for layer in self.images()
            if layer is source or (image and about(layer).get("image id") == image)
        ]
        made = [x for x in self.images() if self.source_of(x) in channels]
        drawn = [
            layer
            for layer in self.viewer.layers
            if not isinstance(layer, napari.layers.Image)
            and layer not in self.helper_layers
        ]
        family = [*channels, *made]
        return [
            layer
            for layer in dict.fromkeys(
                [*family, *self.helper_layers.belonging_to(family), *drawn]
            )
            if layer in family
            or layer in self.helper_layers
            or _on_the_grid(layer, source)
            if layer.ndim == source.ndim
        ]

    def open_files(self) -> list[Path]:
        """Return the files that layers may still read from, which must not be replaced."""
        return [
            Path(name)
            for layer in self.viewer.layers
            for name in (
                *about(layer).get("files", ()),
                about(layer).get("stored in"),
                layer.source.path,
            )
            if name
        ]

    def _watch_names(self, *_: Any) -> None:
        # The list's own event for this is missing from napari 0.6.
        for layer in self.viewer.layers:
            layer.events.name.connect(self._follow)
        self._follow()

    def _follow(self, *_: Any) -> None:
        images = self.images()
        # A labels layer or a preview leaves the choice as it was.
        self.selected = (
            [layer for layer in images if layer in self.viewer.layers.selection]
            or [layer for layer in images if layer in self.selected]
            or images[-1:]
        )
        # Adding one layer makes napari report several selections that come to the same.
        state = (self.selected, images, [layer.name for layer in images])
        if state == self._state:
            return
        self._state = state
        wanted = [self.source_of(layer) or layer for layer in self.selected]
        if (sources := [x for x in images if x in wanted]) != self.sources:
            self.sources = sources
            self.moved.emit()
        self.changed.emit()


def _is_visible(layer: Any) -> bool:
    return layer.visible


def _place(layer: Any) -> Any:
    """Return what a source and all of its results share, even once it is deleted."""
    known = about(layer)
    if "image id" in known:
        return known["image id"], known["channel"]
    return known.get("made from", str(layer.unique_id))


def _from_the_run_of(result: Any) -> Callable[[Any], bool]:
    run = about(result).get("run")
    return lambda layer: run is not None and about(layer).get("run") == run


def _of_one_image(first: Any, other: Any) -> bool:
    """Tell whether two results are channels of one image.

    Layers that napari has split do not say so. They count as channels if they were
    denoised together, are of one size, and come from the same file or from none.
    """
    ours, theirs = about(first), about(other)
    if "image id" in ours or "image id" in theirs:
        return ours.get("image id") == theirs.get("image id")
    return (
        _from_the_run_of(first)(other)
        and not set(ours["axes"]) & set("CS")
        and all(ours.get(key) == theirs.get(key) for key in ("axes", "files", "series"))
        and np.array_equal(first.level_shapes[0], other.level_shapes[0])
        and _on_the_grid(first, other)
    )


def _on_the_grid(layer: Any, source: Any) -> bool:
    return np.array_equal(layer.scale, source.scale) and np.array_equal(
        layer.translate, source.translate
    )
