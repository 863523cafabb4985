import numpy as np
from qtpy.QtCore import Qt

from napari_mind.gui.measuring.table import TableView


def line(view, number):
    model = view.model()
    return [model.index(number, n).data() for n in range(model.columnCount())]


def test_a_long_table_is_sorted_and_keeps_its_selected_row(qtbot):
    mean = np.arange(100_000) + 0.123456
    mean[5] = np.nan
    table = {
        "X": mean / 7,
        "flag": mean > 9,
        "label": np.arange(len(mean)),
        "mean": mean,
    }
    table |= {"mean_low": mean - 0.02, "mean_high": mean + 0.02}
    view, chosen = TableView(table, "mean"), []
    qtbot.addWidget(view)
    view.chosen.connect(chosen.append)
    assert line(view, 1) == ["1", "1.123", "1.103", "1.143", "0.16", "no"]
    view.select(7)
    view.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert (view.row, chosen) == (7, [])
    assert line(view, 99_999)[:2] == ["5", ""]
    view.selectRow(0)
    assert chosen == [99_999]
