"""The "MIND measure" dock widget."""

from collections.abc import Sequence
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSplitter

from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import worded
from napari_mind.gui.helper_layers import only_hidden
from napari_mind.gui.measuring.certainty import Certainty
from napari_mind.gui.measuring.noise import NoiseFields
from napari_mind.gui.measuring.points import SPOTS, add_spots
from napari_mind.gui.measuring.rasterising import RegionLabels
from napari_mind.gui.measuring.regions import NO_REGIONS, RegionSource
from napari_mind.gui.measuring.sheets import SPOT, RegionSheet, Sheet, SpotSheet
from napari_mind.gui.measuring.subject import ImageChoice
from napari_mind.gui.measuring.tables import Tables
from napari_mind.gui.opening import Opening
from napari_mind.gui.parts import (
    WIDTH,
    button,
    closed_section,
    entry,
    forbid,
    group,
    number,
    number_or_range,
)
from napari_mind.gui.status import Status
from napari_mind.gui.wording import WIDGETS
from napari_mind.gui.workspace import Workspace
from napari_mind.io.inputs import prepare
from napari_mind.measuring.regions import MeasureRegions
from napari_mind.measuring.spots.tables import FoundSpots, spots_of
from napari_mind.measuring.spots.task import SpotSearch
from napari_mind.measuring.tables import Table
from napari_mind.running.runner import Sink, run
from napari_mind.running.task import Result

_READY = (
    "Measure regions gives the intensity of each region, and Find spots that of each spot. "
    "Both come from the raw data, with 95% intervals."
)
# In screen pixels. The heights are those of the table, the plot and the text.
_LABEL_WIDTH, _LEAST_TEXT_HEIGHT, _HEIGHTS = 88, 70, (250, 150, 150)


class MeasureWidget(widgets.Container[Any]):
    """The controls for `measure`, `find_spots`, `find_steps` and `evidence`."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self.workspace = workspace = Workspace(napari_viewer)
        self.status = status = Status(workspace.viewer)
        self.image, self.noise = image, noise = ImageChoice(workspace), NoiseFields()
        self.regions = regions = RegionSource(workspace, image, status)
        self.opening = Opening(workspace, image.axes, status)
        self.opening.panel.insert(1, regions.open_button)
        self.certainty = Certainty(workspace, image, noise, status)
        self.tables = Tables(workspace, status)
        self.spot_size = entry(
            "Spot size",
            "A spot's full width at half maximum (FWHM) in pixels, or a range such as 2 to "
            "5. If this is empty, all sizes up to about 10 pixels are listed.",
            "automatic",
        )
        self.min_intensity = entry(
            "Least intensity",
            "Spots with a lower intensity are not listed or counted. Choose it from the "
            "table's column, and use the same value for all images that you compare.",
            "all spots",
        )
        self.measure_button = button(
            "Measure regions",
            "List the mean and the sum of each region, in each frame and channel.",
            status.guarded(self._measure),
        )
        self.spots_button = button(
            "Find spots",
            "List the bright spots with their intensities, and count them in each region.",
            status.guarded(self._find_spots),
        )
        menus = [image.box, regions.box, regions.background, regions.number]
        inputs = group([*menus, self.spot_size, self.min_intensity], labels=True)
        for label in inputs.native.findChildren(QLabel):
            label.setMinimumWidth(_LABEL_WIDTH)
        super().__init__(
            widgets=[
                self.opening.panel,
                inputs,
                image.note,
                image.axes.panel,
                group([self.measure_button, self.spots_button], layout="horizontal"),
                self.certainty.panel,
                status.panel,
            ],
            labels=False,
        )
        self.min_width = WIDTH
        self._add_the_results()
        self._obstacle: str | None = None
        image.changed.connect(self._image_changed)
        status.busy_changed.connect(self._enable)
        self.tables.traces.changed.connect(self._enable)
        self.native_parent_changed.connect(self._docked)
        self._image_changed()

    def _add_the_results(self) -> None:
        """Add the table, the plot and the text, in a splitter that the user can drag."""
        self._advanced = group([self.image.axes.line, *self.noise.parts], labels=True)
        traces, splitter = self.tables.traces, QSplitter(Qt.Orientation.Vertical)
        text = self.status.above([closed_section("Advanced", [self._advanced.native])])
        text.widget().layout().insertWidget(0, traces.note.native)
        traces.changed.connect(lambda: text.verticalScrollBar().setValue(0))
        text.setMinimumHeight(_LEAST_TEXT_HEIGHT)
        for part in (self.tables.tabs, traces.panel.native, text):
            splitter.addWidget(part)
        splitter.setSizes(_HEIGHTS)
        # The plot has one height, whatever the dock's.
        for place, stretch in enumerate((1, 0, 1)):
            splitter.setStretchFactor(place, stretch)
        splitter.setChildrenCollapsible(False)
        self.native.layout().addWidget(splitter, 1)

    def _image_changed(self) -> None:
        before = self._obstacle
        try:
            self.image.subject()
            self._obstacle = ""
        except (ValueError, TypeError) as error:
            self._obstacle = worded(error, WIDGETS)
        if self._obstacle != before and not self.status.busy:
            wrong = self._obstacle and self.image.layers
            self.status.say(self._obstacle or _READY, "error" if wrong else "")
        self.regions.suggest()
        self._enable()

    def _enable(self) -> None:
        waiting = "other work is under way." if self.status.busy else ""
        for control in (
            self.measure_button,
            self.spots_button,
            self.regions.open_button,
            self.certainty.button,
            self.certainty.dark,
        ):
            forbid(control, waiting or self._obstacle or "")
        forbid(self.tables.export_button, waiting)
        self.tables.traces.offer_export(waiting)

    def _measure(self) -> None:
        subject, layer = self.image.subject(), self.regions.layer
        if layer is None:
            self.regions.suggest(again=True)
            raise ValueError(NO_REGIONS)
        settings = self.noise.settings("measure")
        lay, lay_behind = self.regions.labels(subject), self.regions.behind(subject)

        def work(monitor: Monitor) -> tuple[Result[Table], RegionLabels, RegionLabels]:
            region_labels, behind = lay(), lay_behind()
            image = prepare(MeasureRegions, subject.stack, settings, monitor)
            task = MeasureRegions.of(image, region_labels.labels, behind.labels)
            return run(task, image, Sink(), monitor), region_labels, behind

        def done(outcome: tuple[Result[Table], RegionLabels, RegionLabels]) -> None:
            result, region_labels, behind = outcome
            sheet = RegionSheet(
                "Regions", result.value, "mean", subject, layer, region_labels.labels
            )
            self._show([sheet], result, [*region_labels.notes, *behind.notes])

        self.status.start(work, [*subject.layers, *self.regions.layers], done)

    def _find_spots(self) -> None:
        subject, layer = self.image.subject(), self.regions.layer
        size, settings = number_or_range(self.spot_size), self.noise.settings("spots")
        make_labels, least = self.regions.labels(subject), number(self.min_intensity)
        helper_layers = self.workspace.helper_layers

        def work(monitor: Monitor) -> tuple[Result[FoundSpots], RegionLabels]:
            regions = make_labels()
            image = prepare(SpotSearch, subject.stack, settings, monitor)
            return spots_of(
                image, size, regions.labels, Sink(), monitor, least
            ), regions

        def done(outcome: tuple[Result[FoundSpots], RegionLabels]) -> None:
            result, (labels, notes) = outcome
            found = result.value
            table = {SPOT: np.arange(len(found.table["size"])) + 1} | found.table
            kept = only_hidden(
                helper_layers.discard(helper_layers.of(SPOTS, subject.layers))
            )
            points = add_spots(helper_layers, subject, table)
            sheets: list[Sheet] = [
                SpotSheet("Spots", table, "intensity", subject, points, found.trace)
            ]
            if found.counts is not None:
                sheets.append(
                    RegionSheet("Counts", found.counts, "spots", subject, layer, labels)
                )
            self._show(sheets, result, [*notes, kept])

        self.status.start(work, [*subject.layers, *filter(None, [layer])], done)

    def _show(
        self, sheets: Sequence[Sheet], result: Result[Any], notes: Sequence[str]
    ) -> None:
        self.tables.show(sheets)
        self.status.say_all(
            [*result.notices, result.summary, " ".join(notes)],
            "warning" if result.notices else "",
        )

    def _docked(self, parent: Any) -> None:
        if parent is None:
            self.status.cancel()
            self.tables.show([])
