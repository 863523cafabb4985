"""The results of the last measurement: its tables, and the trace of the selected row."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTabWidget

from napari_mind.gui.measuring.export import export
from napari_mind.gui.measuring.link import Link
from napari_mind.gui.measuring.sheets import Sheet, SpotSheet
from napari_mind.gui.measuring.table import TableView
from napari_mind.gui.measuring.trace import TracePanel
from napari_mind.gui.parts import button, group
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import Workspace

_LEAST_HEIGHT = 130


class Tables:
    def __init__(self, workspace: Workspace, status: Status) -> None:
        self._status, self._export = status, partial(export, workspace, status)
        self.sheets: Sequence[Sheet] = ()
        self.tabs = QTabWidget()
        self.tabs.setElideMode(Qt.TextElideMode.ElideRight)
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setMinimumHeight(_LEAST_HEIGHT)
        self.export_button = button(
            "Export\N{HORIZONTAL ELLIPSIS}",
            "Save this table as a CSV file, with all its digits.",
            status.guarded(self._export_table),
        )
        self._corner = group([self.export_button])
        self.tabs.setCornerWidget(self._corner.native)
        self.traces = TracePanel(status.guarded(self._export_trace))
        self.link = Link(workspace, self.tabs)
        self.link.picked.connect(self._picked)
        self.traces.changed.connect(self._frame_changed)
        self.tabs.currentChanged.connect(self._tab_changed)
        workspace.viewer.dims.events.point.connect(self._frame_changed)
        workspace.viewer.layers.events.removed.connect(self._layer_removed)
        self.show([])

    @property
    def view(self) -> TableView:
        """The table that is on top."""
        return self.tabs.currentWidget()

    def show(self, sheets: Sequence[Sheet]) -> None:
        self.sheets = ()
        while view := self.view:
            self.tabs.removeTab(self.tabs.currentIndex())
            view.deleteLater()
        for sheet in sheets:
            view = TableView(sheet.table, sheet.value)
            view.chosen.connect(partial(self._select, sheet, go_there=True))
            # The first tab names the image, since another may be chosen meanwhile.
            image = f" in {sheet.subject.stack.name}" if sheet is sheets[0] else ""
            self.tabs.addTab(view, sheet.title + image.replace("&", "&&"))
            view.resizeColumnsToContents()
        self.sheets = sheets
        self.link.follow(sheets)
        self.traces.clear()
        self.tabs.setVisible(bool(sheets))
        self.traces.panel.visible = any(sheet.timed for sheet in sheets)

    def _layer_removed(self, event: Any) -> None:
        if self.sheets and event.value in self.sheets[0].subject.layers:
            self.show([])
            self._status.say(f"{event.value.name} was removed, and its table with it.")

    def _select(self, sheet: Sheet, row: int, go_there: bool = False) -> None:
        if sheet.timed:
            self.traces.show(sheet, row)
        self.link.show(sheet, row, go_there)

    def _picked(self, sheet: Sheet, row: int) -> None:
        self.tabs.setCurrentIndex(self.sheets.index(sheet))
        self.view.select(row)
        self._select(sheet, row)

    def _tab_changed(self, number: int) -> None:
        """The box and the trace belong to the table that is on top."""
        if not self.sheets:
            return
        if self.view.row is None:
            self.link.remove_box()
            self.traces.clear()
        else:
            self._select(self.sheets[number], self.view.row)

    def _frame_changed(self, *_: Any) -> None:
        """Move the plot's marker, and keep the box on a spot that moves."""
        if self.traces.trace is None:
            return
        sheet, row, table = self.traces.trace
        frame = self.link.view(sheet.subject).get("T")
        self.traces.plot.show_marker(frame)
        if frame is not None and isinstance(sheet, SpotSheet):
            at = np.abs(table["T"] - frame).argmin()
            pixel = {a: table[a][at] for a in "ZYX" if a in table}
            self.link.move(sheet.subject, sheet.place(row)._replace(pixel=pixel))

    def _export_table(self) -> None:
        sheet = self.sheets[self.tabs.currentIndex()]
        self._export(sheet.subject, sheet.table, sheet.title.lower())

    def _export_trace(self) -> None:
        assert self.traces.trace is not None
        sheet, row, table = self.traces.trace
        self._export(sheet.subject, table, sheet.name(row))
