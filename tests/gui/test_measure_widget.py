import csv
import re
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from pressing import asked, press
from qtpy.QtWidgets import QCheckBox, QComboBox, QPushButton
from scenes import CHANNEL_NAMES, CHANNELS

import napari_mind as mind
from napari_mind.core.notices import worded
from napari_mind.gui.canvas import camera
from napari_mind.gui.wording import WIDGETS
from napari_mind.measuring.steps.finder import steps_in


@pytest.fixture
def settle(measuring, qtbot):
    """Wait until the selected row has been located and followed."""
    tables = measuring.tables
    return lambda: qtbot.waitUntil(
        lambda: not (tables.link.busy or tables.traces.busy), timeout=60_000
    )


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def click(viewer, position):
    event = SimpleNamespace(pos=np.zeros(2), position=position, type="mouse_release")
    list(viewer.mouse_drag_callbacks[-1](viewer, event))


def box_centre(viewer):
    """Return the middle of the box round the selected row."""
    return viewer.layers["selected"].data[:, 0].mean(axis=0)


def with_spots(shape, places, sds, rng):
    pixels, grid = rng.normal(100, 2, shape), np.indices(shape).T
    for place in places:
        pixels += 40 * np.exp(-np.sum(((grid - place) / sds) ** 2, axis=-1) / 2).T
    return pixels


def test_from_two_files_to_a_table_of_all_channels(
    viewer, measuring, finish, settle, dialogs, three, tmp_path
):
    kinds = (QPushButton, QCheckBox, QComboBox)
    controls = [c for kind in kinds for c in measuring.native.findChildren(kind)]
    assert [c for c in controls if not c.toolTip()] == []
    dialogs(three)
    press(measuring, "Open")
    press(measuring, "Measure regions")
    assert "There are no regions" in finish(measuring)
    labels = np.zeros(CHANNELS.shape[1:], "f4")
    labels[2:8, 2:8], labels[10:20, 12:18] = 4, 9
    tifffile.imwrite(tmp_path / "wrong.tif", labels[1:])
    dialogs(tmp_path / "wrong.tif")
    press(measuring, "Open regions")
    assert "does not fit the image" in finish(measuring)
    tifffile.imwrite(tmp_path / "in_masks.tif", labels)
    viewer.open(tmp_path / "in_masks.tif", plugin="napari-mind")
    press(measuring, "Use as regions")
    finish(measuring)
    measuring.regions.background.value = measuring.regions.box.value
    measuring.regions.number.value = 4
    press(measuring, "Measure regions")
    assert "subtracted the background" in finish(measuring)

    (tmp_path / "out.csv").write_text("mine")
    dialogs(tmp_path / "out")
    press(measuring, "Export")
    assert "exists" in finish(measuring)
    assert (tmp_path / "out.csv").read_text() == "mine"
    offered = dialogs(tmp_path / "out.csv")
    press(measuring, "Export")
    finish(measuring)
    assert offered == [str(tmp_path / "in_regions.csv")]
    rows = [row for row in rows_of(tmp_path / "out.csv") if row["label"] == "9"]
    assert [row["channel"] for row in rows] == list(CHANNEL_NAMES)
    wanted = CHANNELS[:, labels == 9].mean(1) - CHANNELS[:, labels == 4].mean(1)
    assert [float(row["mean"]) for row in rows] == pytest.approx(wanted, rel=1e-4)

    view, table = measuring.tables.view, measuring.tables.sheets[0].table
    measuring.regions.layer.selected_label = 9
    assert table["label"][view.row] == 9
    settle()
    np.testing.assert_array_equal(box_centre(viewer), (14.5, 14.5))
    click(viewer, (1, 1))
    assert table["label"][view.row] == 4


def test_a_drawn_region_of_a_movie_is_plotted_with_its_steps(
    viewer, measuring, finish, settle, dialogs, tmp_path, rng
):
    pixels = rng.normal(100, 2, (24, 32, 32))
    pixels[:10, 4:12, 4:12] += 20
    pixels[:17, 4:12, 4:12] += 5
    raw = viewer.add_image(
        pixels, name="raw", axis_labels=tuple("tyx"), scale=(5, 2, 2)
    )
    ((data, keywords, _),) = mind.denoise_layer(raw, strength=0, sigma=2)
    viewer.add_image(0 * data, **keywords)
    assert "The raw image is measured" in measuring.image.note.value
    shapes = viewer.add_shapes([[(7, 7), (23, 23)], [(41, 41), (55, 55)]])
    press(measuring, "Measure regions")
    assert "2 regions in 24 frames" in finish(measuring)
    view, traces = measuring.tables.view, measuring.tables.traces
    table = measuring.tables.sheets[0].table
    view.selectRow(np.flatnonzero((table["label"] == 1) & (table["T"] == 20))[0])
    settle()
    assert viewer.dims.current_step[0] == traces.plot.marker == 20
    assert traces.plot.title == "Region 1: mean, 2 steps"
    traces.min_step.value = "10"
    traces.min_step.native.editingFinished.emit()
    settle()
    assert traces.plot.title == "Region 1: mean, 1 step"
    assert not traces.plot.grab().isNull()
    dialogs(tmp_path / "trace.csv")
    press(measuring, "Export trace")
    finish(measuring)
    rows = rows_of(tmp_path / "trace.csv")
    assert [float(row["mean"]) for row in rows] == pytest.approx(
        pixels[:, 4:12, 4:12].mean(axis=(1, 2))
    )
    assert len({row["mean_fit"] for row in rows}) == 2
    shapes.selected_data = {1}
    shapes.events.highlight()
    assert (table["label"][view.row], table["T"][view.row]) == (2, 20)

    press(measuring, "Measure regions")
    viewer.layers.remove(shapes)
    assert "since Shapes was removed" in finish(measuring)
    viewer.layers.remove(raw)
    assert measuring.tables.tabs.count() == 0
    assert "Open the raw image" in measuring.image.note.value


def test_spots_in_a_stack_are_shown_counted_and_linked(
    viewer, measuring, finish, settle, rng
):
    places = [(3, 10, 12), (8, 30, 14)]
    pixels = with_spots((12, 40, 40), places, (1, 1.3, 1.3), rng)
    placed = {"scale": (0.5, 0.2, 0.2), "translate": (0, 3, 0)}
    raw = viewer.add_image(pixels, name="raw", axis_labels=tuple("zyx"), **placed)
    viewer.add_labels(np.repeat([[1] * 20 + [2] * 20], 40, axis=0), name="cells")
    press(measuring, "Find spots")
    assert "do not line up" in finish(measuring)
    assert "cells" in asked(measuring)
    press(measuring, "Line them up")
    measuring.spot_size.value, measuring.min_intensity.value = "2,5 to 4", "1e9"
    press(measuring, "Find spots")
    assert "left out 2 more spots" in finish(measuring)
    measuring.min_intensity.value = ""
    press(measuring, "Find spots")
    finish(measuring)
    points, (spots, counts) = viewer.layers["raw spots"], measuring.tables.sheets
    np.testing.assert_allclose(points.data, places, atol=0.3)
    np.testing.assert_array_equal(
        points.features["intensity"], spots.table["intensity"]
    )
    assert counts.table["spots"].tolist() == [2, 0]

    raw.corner_pixels[:] = 0  # As when the user has zoomed in.
    measuring.tables.view.selectRow(1)
    settle()
    assert viewer.dims.current_step[0] == 8
    assert camera(viewer).center[1:] == pytest.approx((9, 2.8), abs=0.1)
    click(viewer, (4, 9, 7))
    assert measuring.tables.tabs.currentIndex() == measuring.tables.view.row == 1
    points.selected_data = {0}
    assert measuring.tables.tabs.currentIndex() == measuring.tables.view.row == 0
    points.remove_selected()
    points.selected_data = {0}
    assert measuring.tables.view.row == 1

    press(measuring, "Find spots")
    assert "only hidden" in finish(measuring)
    assert points in viewer.layers
    measuring.tables.sheets[0].layer.features["intensity"] *= 2
    press(measuring, "Find spots")
    assert "only hidden" in finish(measuring)


def test_advice_on_steps_names_the_field(rng):
    drifting = rng.normal(np.linspace(0, 30, 400))
    _, (notice,) = steps_in(drifting, 0.05, None, None)
    assert re.search(r'Give [\d.]+ under "Smallest step"', worded(notice, WIDGETS))


def test_a_spot_is_followed_through_a_colour_movie(
    viewer, measuring, finish, settle, rng
):
    pixels = rng.normal(100, 2, (3, 32, 32, 3))
    viewer.add_image(pixels.copy(), name="empty", rgb=True)
    measuring.image.axes.line.value = "TYXS"
    press(measuring, "Find spots")
    finish(measuring)
    assert len(viewer.layers["empty spots"].data) == 0
    pixels[..., 1] = [with_spots((32, 32), [(15, 15 + t)], 1.3, rng) for t in range(3)]
    viewer.add_image(pixels, name="raw", rgb=True, axis_labels=tuple("tyx"))
    press(measuring, "Find spots")
    finish(measuring)
    assert list(viewer.layers["raw spots"].features["channel"]) == ["green"] * 3
    measuring.tables.view.selectRow(0)
    settle()
    assert "at least 8 frames" in measuring.tables.traces.note.value
    viewer.dims.set_current_step(0, 2)
    np.testing.assert_allclose(box_centre(viewer), (15, 17), atol=0.7)
