"""Colours what is significantly brighter or darker than its surroundings in the raw data."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui import widgets
from napari.utils import DirectLabelColormap

from napari_mind.core.arrays import Array, Region
from napari_mind.core.memory import leaves_room
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.gui.helper_layers import only_hidden
from napari_mind.gui.measuring.noise import NoiseFields
from napari_mind.gui.measuring.subject import ImageChoice
from napari_mind.gui.parts import button, group
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import Workspace
from napari_mind.io.inputs import prepare
from napari_mind.measuring.evidence import MapEvidence
from napari_mind.plugin.layers import overlaid
from napari_mind.running.runner import ToFunction, run
from napari_mind.running.task import Result

_SHOW, _HIDE = "Show what is certain", "Hide what is certain"
_SIGNIFICANCE_MAP = "certain"
_COLOURS = {None: "transparent", 0: "transparent", 1: "orange", 2: "deepskyblue"}
_OPACITY = 0.3


class Certainty:
    def __init__(
        self,
        workspace: Workspace,
        image: ImageChoice,
        noise: NoiseFields,
        status: Status,
    ) -> None:
        self._helper_layers, self._image = workspace.helper_layers, image
        self._noise, self._status = noise, status
        self.button = button(
            _SHOW,
            "Colour the areas that are significantly brighter than their surroundings in "
            "the raw data.",
            status.guarded(self._toggle),
        )
        self.dark = widgets.CheckBox(
            text="dark too",
            tooltip="Also colour the areas that are significantly darker than their "
            "surroundings.",
        )
        self.panel = group([self.button, self.dark], layout="horizontal")
        self.dark.changed.connect(status.guarded(self._renew))
        image.changed.connect(self._offer)
        workspace.viewer.layers.events.removed.connect(self._offer)
        self._offer()

    def _shown(self) -> list[Any]:
        """Return the significance maps of the chosen image. The button ignores other images."""
        return self._helper_layers.of(_SIGNIFICANCE_MAP, self._image.layers)

    def _offer(self, *_: Any) -> None:
        self.button.text = _HIDE if self._shown() else _SHOW

    def _toggle(self) -> None:
        if shown := self._shown():
            self._status.say(only_hidden(self._helper_layers.discard(shown)))
            self._offer()
        else:
            self._search()

    def _renew(self) -> None:
        if self._shown():
            self._search()

    def _search(self) -> None:
        layers, dark = self._image.subject().layers, self.dark.value
        stacks = list(map(self._image.axes.stack, layers))
        if not leaves_room(len(stacks) * math.prod(stacks[0].data.shape)):
            raise ValueError(
                "This is too large for memory. Use the command napari-mind evidence."
            )
        settings = self._noise.settings("evidence")
        # Bonferroni's correction: the family-wise error rate holds for all layers together.
        settings = replace(settings, alpha=settings.alpha / len(layers))
        ndim = layers[0].ndim

        def work(monitor: Monitor) -> list[Result[Array]]:
            return [
                _labelled_map(stack, settings, ndim, dark, monitor) for stack in stacks
            ]

        self._status.start(work, layers, partial(self._show, layers, dark))

    def _show(
        self,
        sources: list[Any],
        dark: bool,
        results: list[Result[Array]],
    ) -> None:
        kept = only_hidden(
            self._helper_layers.discard(
                self._helper_layers.of(_SIGNIFICANCE_MAP, sources)
            )
        )
        summaries = []
        for source, result in zip(sources, results, strict=True):
            keywords = overlaid(source, source.ndim) | {
                "name": f"{source.name} {_SIGNIFICANCE_MAP}",
                "opacity": _OPACITY,
                "colormap": DirectLabelColormap(color_dict=_COLOURS),
            }
            self._helper_layers.add(
                _SIGNIFICANCE_MAP, source, result.value, keywords, "labels"
            )
            named = f"{source.name}: {result.summary}"
            summaries.append(named if len(sources) > 1 else result.summary)
        self._offer()
        legend = "Orange is certainly brighter than its surroundings"
        legend += ", and blue certainly darker." if dark else "."
        warnings = [notice for result in results for notice in result.notices]
        self._status.say_all(
            [legend, kept, *warnings, *summaries], "warning" if warnings else ""
        )


def _labelled_map(
    stack: Stack, settings: Settings, ndim: int, dark: bool, monitor: Monitor
) -> Result[Array]:
    """Return the significance map as labels: 1 for brighter, and 2 for darker."""
    image = prepare(MapEvidence, stack, settings, monitor)
    labels = np.zeros(stack.data.shape[:ndim], np.uint8)

    def write(region: Region, values: Array) -> None:
        part = labels[region[:ndim]]
        values = values.reshape(part.shape)
        # In an RGB layer, "brighter" in any colour overrides "darker" in another.
        part[(values < 0) & (part == 0)], part[values > 0] = 2, 1

    result = run(
        MapEvidence.of(image, monitor, dark), image, ToFunction(write), monitor
    )
    return Result(labels, result.summary, result.notices)
