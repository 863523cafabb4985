"""Outlines what the raw data prove, and marks the spots."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui import widgets
from napari.utils import DirectLabelColormap

from napari_mind.base.arrays import Array, Region
from napari_mind.base.monitor import Monitor
from napari_mind.gui.account import in_the_widgets_words
from napari_mind.gui.form import Form
from napari_mind.gui.memory import memory
from napari_mind.gui.parts import button, group
from napari_mind.gui.picker import Picker, Request
from napari_mind.gui.run import fits_in_memory
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import Workspace
from napari_mind.pipeline.evidence import Evidence, Search
from napari_mind.plugin.layers import placement
from napari_mind.scheduling.execution import scheduled
from napari_mind.settings.fields import defaults_for

_SHOW, _HIDE = "Show what is certain", "Hide what is certain"
_OUTLINES, _SPOTS = "certain", "spots"
_BRIGHT, _DARK = "yellow", "deepskyblue"
_LEGEND = (
    "Yellow outlines what is certainly brighter than its surroundings, and blue what is "
    "certainly darker."
)


class Certainty:
    def __init__(
        self, workspace: Workspace, picker: Picker, form: Form, status: Status
    ) -> None:
        self._workspace, self._aids = workspace, workspace.aids
        self._picker, self._form, self._status = picker, form, status
        self.button = button(
            _SHOW,
            "Outline what the raw data prove to be brighter or darker than its surroundings.",
            status.guarded(self._toggle),
        )
        self.spots = widgets.CheckBox(
            text="with spots",
            tooltip="Also add the certain spots as a Points layer, with their sizes.",
        )
        self.panel = group([self.button, self.spots], layout="horizontal")
        self._spots = memory(workspace.viewer, "spots")
        self.spots.changed.connect(self._spots_ticked)
        workspace.changed.connect(self._offer)
        workspace.viewer.layers.events.removed.connect(self._offer)
        self._offer()

    def _offer(self, *_: Any) -> None:
        """The button is about the selected image alone."""
        shown = self._aids.of(_OUTLINES, self._workspace.sources)
        self.button.text = _HIDE if shown else _SHOW

    def _toggle(self) -> None:
        sources = self._workspace.sources
        if outlines := self._aids.of(_OUTLINES, sources):
            self._discard([*outlines, *self._aids.of(_SPOTS, sources)])
            self._offer()
            return
        requests, scheduler = self._picker.requests(), self._form.cluster()
        if not all(fits_in_memory(r.stack.data.shape) for r in requests):
            raise ValueError(
                "This is too large for memory. Use the command napari-mind evidence."
            )
        # The layers share the chance of a false mark.
        alpha = defaults_for("evidence")["alpha"] / len(requests)

        def work(monitor: Monitor) -> list[tuple[Evidence, list[str]]]:
            with scheduled(scheduler, None):
                return [_searched(request, alpha, monitor) for request in requests]

        layers = [request.layer for request in requests]
        self._status.start(work, layers, partial(self._show, layers))

    def _show(
        self, sources: list[Any], outcomes: list[tuple[Evidence, list[str]]]
    ) -> None:
        pairs = [(s, found) for s, (found, _) in zip(sources, outcomes, strict=True)]
        colours = {None: "transparent", 0: "transparent", 1: _BRIGHT, 2: _DARK}
        for source, found in pairs:
            self._spots[source.unique_id] = found.spots
            keywords = _placed(source, _OUTLINES) | {"opacity": 1}
            keywords["colormap"] = DirectLabelColormap(color_dict=colours)
            layer = self._aids.add(_OUTLINES, source, found.map, keywords, "labels")
            layer.contour = 1
        self._show_spots(sources)
        self._offer()
        warnings = [text for _, texts in outcomes for text in texts]
        summaries = [
            f"{source.name}: " * (len(sources) > 1) + found.summary
            for source, found in pairs
        ]
        text = in_the_widgets_words("\n\n".join([_LEGEND, *warnings, *summaries]))
        self._status.say(text, "warning" if warnings else "")

    def _discard(self, layers: Sequence[Any]) -> None:
        if kept := self._aids.discard(layers):
            names = " and ".join(layer.name for layer in kept)
            self._status.say(f"You have changed {names}, so it is only hidden.")

    def _spots_ticked(self) -> None:
        self._show_spots(self._workspace.sources)

    def _show_spots(self, sources: Sequence[Any]) -> None:
        self._discard(self._aids.of(_SPOTS, sources))
        outlined = [source for source in sources if self._aids.of(_OUTLINES, [source])]
        for source in outlined * self.spots.value:
            spots = self._spots[source.unique_id]
            places = np.reshape(
                [spot.position[: source.ndim] for spot in spots], (-1, source.ndim)
            )
            sizes = np.array([spot.size for spot in spots])
            contrasts = np.array([spot.contrast for spot in spots])
            keywords = _placed(source, _SPOTS) | {
                "features": {"size": sizes, "least contrast": contrasts},
                "size": 2 * sizes + 2,
                "border_width": 0.5,
                "border_width_is_relative": False,
                "face_color": "transparent",
                "border_color": ["red" if c > 0 else _DARK for c in contrasts]
                or _BRIGHT,
            }
            self._aids.add(_SPOTS, source, places, keywords, "points")


def _placed(source: Any, word: str) -> dict[str, Any]:
    keywords = placement(source) | {"name": f"{source.name} {word}"}
    del keywords["rgb"]
    return keywords


def _searched(
    request: Request, alpha: float, monitor: Monitor
) -> tuple[Evidence, list[str]]:
    """Return evidence whose map has labels: 1 for brighter, and 2 for darker."""
    layer, stack, settings = request
    settings = replace(settings, alpha=alpha, threshold=None, tile=None, psf=None)
    search = Search.of(stack.data, settings, monitor, stack.channel_labels)
    labels = np.zeros(stack.data.shape[: layer.ndim], np.uint8)

    def write(region: Region, values: Array) -> None:
        part = labels[region[: layer.ndim]]
        values = values.reshape(part.shape)
        # Of an RGB layer's colours, a brighter one wins, in whatever order they come.
        part[(values < 0) & (part == 0)], part[values > 0] = 2, 1

    return search.run(labels, write, monitor), search.warnings()
