"""Shows a table of any length, sorted by the column that the user chooses."""

import math
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QObject, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QTableView

from napari_mind.core.arrays import Array
from napari_mind.measuring.tables import Table

# These say what a row is about. They come first, followed by the value and its interval.
_NAMING = ("spot", "label", "T", "channel")
_POSITIONS = ("Z", "Y", "X", "size")
_DIGITS, _INTERVAL_DIGITS = 4, 2
# Columns are as wide as this many of their rows need.
_SAMPLED_ROWS = 50


def decimals(table: Table, name: str) -> int:
    """Return how many decimals a column needs. With an interval, those that resolve it."""
    if name in _POSITIONS:
        return 2
    stem = name.removesuffix("_low").removesuffix("_high")
    choices = [(table[name], _DIGITS)]
    if f"{stem}_low" in table:
        widths = table[f"{stem}_high"] - table[f"{stem}_low"]
        choices.insert(0, (widths, _INTERVAL_DIGITS))
    for values, digits in choices:
        if len(sizes := np.abs(values[np.isfinite(values) & (values != 0)])):
            return max(digits - 1 - math.floor(math.log10(np.median(sizes))), 0)
    return 0


class _Model(QAbstractTableModel):
    def __init__(self, table: Table, value: str, parent: QObject) -> None:
        super().__init__(parent)
        first = [*_NAMING, value, f"{value}_low", f"{value}_high"]
        self._names = [
            name for name in dict.fromkeys([*first, *table]) if name in table
        ]
        self._value, self._columns = value, [table[name] for name in self._names]
        self._decimals = [
            decimals(table, name) if table[name].dtype.kind == "f" else 0
            for name in self._names
        ]
        #: The table's row that each line shows.
        self.order: Array = np.arange(len(table[value]))

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self._names)

    def headerData(self, section: int, orientation: Any, role: Any = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        name = self._names[section]
        if role == Qt.ItemDataRole.DisplayRole:
            return name.removeprefix(f"{self._value}_")
        return name if role == Qt.ItemDataRole.ToolTipRole else None

    def data(self, index: Any, role: Any = 0) -> Any:
        column = self._columns[index.column()]
        if role == Qt.ItemDataRole.TextAlignmentRole and column.dtype.kind in "iuf":
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = column[self.order[index.row()]]
        if column.dtype.kind == "b":
            return "yes" if value else "no"
        if column.dtype.kind == "f":
            return (
                ""
                if np.isnan(value)
                else f"{value:z.{self._decimals[index.column()]}f}"
            )
        return str(value)

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        """Sort stably, with missing numbers last. The selection stays with its row."""
        if column < 0:
            return
        values = self._columns[column]
        ranks = np.unique(values, return_inverse=True)[1]
        if order == Qt.SortOrder.DescendingOrder:
            ranks = np.where(values != values, 1, -ranks)
        self.layoutAboutToBeChanged.emit()
        before, self.order = self.order, np.argsort(ranks, kind="stable")
        lines, held = np.argsort(self.order), self.persistentIndexList()
        moved = [self.index(int(lines[before[i.row()]]), i.column()) for i in held]
        self.changePersistentIndexList(held, moved)
        self.layoutChanged.emit()


class TableView(QTableView):
    """Rows are counted as the table has them, however they are sorted on the screen."""

    #: The user has selected this row.
    chosen = Signal(int)

    def __init__(self, table: Table, value: str) -> None:
        super().__init__()
        self._model, self._quiet = _Model(table, value, self), False
        self.setModel(self._model)
        self.setToolTip("Click a row to see it in the image, or a heading to sort.")
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setWordWrap(False)
        lines, headings = self.verticalHeader(), self.horizontalHeader()
        lines.hide()
        lines.setDefaultSectionSize(self.fontMetrics().height() + 4)
        headings.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        headings.setResizeContentsPrecision(_SAMPLED_ROWS)
        headings.setHighlightSections(False)
        self.setSortingEnabled(True)
        self.selectionModel().selectionChanged.connect(self._selected)

    @property
    def row(self) -> int | None:
        selection = self.selectionModel().selection().indexes()
        return int(self._model.order[selection[0].row()]) if selection else None

    def select(self, row: int) -> None:
        """Select a row and scroll to it, without `chosen`."""
        line = int(np.flatnonzero(self._model.order == row)[0])
        self._quiet = True
        self.selectRow(line)
        self._quiet = False
        cell = self._model.index(line, max(self.columnAt(0), 0))
        self.scrollTo(cell, QAbstractItemView.ScrollHint.PositionAtCenter)

    def _selected(self, *_: Any) -> None:
        if not self._quiet and self.row is not None:
            self.chosen.emit(self.row)
