import shlex

import dask.array as da
import numpy as np
import pytest
import tifffile
from pressing import press
from qtpy.QtWidgets import (
    QAbstractButton,
    QApplication,
    QComboBox,
    QFileDialog,
    QLineEdit,
)
from scenes import noisy, rms

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.gui import launching, run, worker
from napari_mind.gui.canvas import camera
from napari_mind.gui.denoise_widget import DenoiseWidget
from napari_mind.jobs.journal import Journal

IMAGE = noisy((64, 72)).astype(np.float32)
PLACED = {
    "scale": (2, 0.5),
    "translate": (10, -4),
    "rotate": 30,
    "shear": [0.2],
    "affine": [[1, 0.1, 5], [0, 1.5, 0], [0, 0, 1]],
    "units": ("um", "um"),
    "axis_labels": ("y", "x"),
}


def never_ending(widget):
    widget.form.refine.value = False
    for name, text in {"tolerance": "1e-12", "max_iterations": "100000000"}.items():
        widget.form.typed[name].value = text


def start_endless(viewer, widget, qtbot):
    layer = viewer.add_image(IMAGE)
    never_ending(widget)
    press(widget, "Denoise")
    qtbot.waitUntil(lambda: "Denoising" in widget.status.message.value, timeout=60_000)
    qtbot.wait(100)
    return layer


@pytest.mark.window
def test_the_plugin_opens_with_its_samples(viewer, finish):
    viewer.open_sample("napari-mind", "time_lapse")
    _, widget = viewer.window.add_plugin_dock_widget("napari-mind", "MIND denoising")
    assert widget.picker.axes.line.value == "TZYX"
    viewer.open_sample("napari-mind", "cells")
    press(widget, "Denoise")
    assert "photon noise" in finish(widget)
    assert viewer.layers[-1].name == "cells denoised"


def test_an_empty_viewer_and_labels_offer_nothing(viewer, widget):
    viewer.add_labels(np.zeros((8, 8), int))
    assert not widget.denoise_button.enabled
    assert "Open an image" in widget.status.message.value


def test_every_control_has_a_tooltip(widget):
    kinds = (QAbstractButton, QComboBox, QLineEdit)
    controls = [one for kind in kinds for one in widget.native.findChildren(kind)]
    assert len(controls) > 25
    assert [control for control in controls if not control.toolTip()] == []


def test_the_result_lies_exactly_on_its_source(viewer, widget, finish):
    source = viewer.add_image(IMAGE.copy(), **PLACED)
    widget.results.residual.value = True
    press(widget, "Denoise")
    assert "Found noise of about" in finish(widget)
    _, result, residual = viewer.layers
    np.testing.assert_array_equal(source.data, IMAGE)
    np.testing.assert_array_equal(result.data, mind.denoise(IMAGE, spacing=(2, 0.5)))
    np.testing.assert_array_equal(residual.data, IMAGE - result.data)
    for layer in (result, residual):
        np.testing.assert_allclose(
            layer.data_to_world((7, 50)), source.data_to_world((7, 50))
        )
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    assert result.metadata["napari_mind"]["converged"]
    assert widget.report_view.noise_plot.series
    assert not widget.report_view.noise_plot.grab().isNull()


def test_a_multiscale_layer_is_denoised_at_its_finest(viewer, widget, finish):
    viewer.add_image([da.from_array(IMAGE, 32), IMAGE[::2, ::2]], multiscale=True)
    press(widget, "Denoise")
    finish(widget)
    np.testing.assert_array_equal(viewer.layers[-1].data, mind.denoise(IMAGE))


@pytest.mark.parametrize("rgb", [True, False])
def test_three_values_a_pixel(viewer, widget, finish, rgb):
    viewer.add_image(100 + 5 * noisy((64, 64, 3)), rgb=rgb, name="a")
    assert widget.picker.axes.line.value == ("YXS" if rgb else "ZYX")
    assert widget.picker.axes.panel.native.isHidden() is rgb
    press(widget, "Denoise")
    finish(widget)
    assert (
        viewer.layers["a denoised"].rgb,
        viewer.layers["a denoised"].data.shape,
    ) == (rgb, (64, 64, 3))


def test_impossible_choices_are_disabled_with_the_reason(viewer, widget):
    viewer.add_image(noisy((3, 4, 9, 9)), axis_labels=tuple("tzyx"))
    box = widget.form.lists["dictionary"]
    item = box.native.model().item(box.choices.index("shearlets"))
    assert not item.isEnabled()
    assert "2 or 3 joint axes" in item.toolTip()
    widget.picker.axes.line.value = "ZYX"
    assert not widget.denoise_button.enabled
    assert "names 3 axes" in widget.denoise_button.tooltip


def test_strength_reaches_the_result_and_idle_settings_are_disabled(
    viewer, widget, finish
):
    viewer.add_image(IMAGE)
    form = widget.form
    assert "only the flattest picture" in form.lists["solver"].tooltip
    form.strength.value = 1.7
    press(widget, "Denoise")
    finish(widget)
    np.testing.assert_array_equal(
        viewer.layers[-1].data, mind.denoise(IMAGE, strength=1.7)
    )
    form.refine.value = False
    assert (form.strength.enabled, form.lists["solver"].enabled) == (False, True)


def test_cancel_stops_the_work_inside_a_tile(viewer, widget, qtbot, stopped):
    start_endless(viewer, widget, qtbot)
    assert not widget.denoise_button.enabled
    press(widget, "Cancel")
    stopped()
    assert widget.denoise_button.enabled
    assert len(viewer.layers) == 1


def test_deleting_the_layer_stops_the_work(viewer, widget, qtbot, stopped):
    viewer.layers.remove(start_endless(viewer, widget, qtbot))
    stopped()
    assert not widget.status.busy


@pytest.mark.window
def test_closing_the_dock_stops_the_work(viewer, widget, qtbot, stopped):
    start_endless(viewer, widget, qtbot)
    viewer.window.remove_dock_widget(widget.native)
    stopped()
    assert not widget.status.busy


def test_closing_the_viewer_stops_the_work(qtbot, stopped):
    import napari

    viewer = napari.Viewer(show=False)
    widget = DenoiseWidget(viewer)
    viewer.window.add_dock_widget(widget)
    start_endless(viewer, widget, qtbot)
    viewer.close()
    stopped()
    assert not widget.status.busy


def test_the_result_fills_in_and_an_unfinished_one_is_removed(
    viewer, widget, qtbot, stopped
):
    viewer.add_image(
        da.from_array(noisy((400, 48, 48)), (1, 48, 48)), axis_labels=tuple("tyx")
    )
    widget.form.frames.value = False
    press(widget, "Denoise")
    qtbot.waitUntil(
        lambda: viewer.layers[1].opacity and "left" in widget.status.message.value,
        timeout=60_000,
    )
    assert viewer.layers[1].name.endswith("(in progress)")
    assert 0 < np.isfinite(viewer.layers[1].data).mean() < 1
    press(widget, "Cancel")
    stopped()
    qtbot.waitUntil(lambda: len(viewer.layers) == 1)


@pytest.mark.parametrize("error", [RuntimeError, MemoryError])
def test_an_error_is_shown_and_the_buttons_work_again(
    viewer, widget, finish, monkeypatch, error
):
    def failing(*arguments):
        raise error("the disk is on fire")

    viewer.add_image(IMAGE)
    with monkeypatch.context() as patch:
        patch.setattr(run, "prepare", failing)
        press(widget, "Denoise")
        assert finish(widget) == "Failed: the disk is on fire"
    press(widget, "Denoise")
    assert finish(widget).startswith("Done")


def test_a_warning_is_shown(viewer, widget, finish):
    viewer.add_image(IMAGE)
    widget.form.refine.value = False
    widget.form.typed["max_iterations"].value = "50"
    press(widget, "Denoise")
    assert "did not converge" in finish(widget)
    assert "No guarantee holds" in finish(widget)
    assert widget.report_view.convergence_plot.series
    assert not widget.report_view.convergence_plot.grab().isNull()


def test_the_wait_for_the_compiler_is_explained(viewer, widget, qtbot, monkeypatch):
    start_endless(viewer, widget, qtbot)
    monkeypatch.setattr(worker, "compiling", lambda: True)
    qtbot.waitUntil(lambda: "happens once" in widget.status.message.value)
    press(widget, "Cancel")


@pytest.mark.window
def test_the_preview_follows_the_slice_and_the_settings(viewer, widget, finish, qtbot):
    movie = np.array([noisy((64, 72), t) + 10 * t for t in range(3)])
    source = viewer.add_image(
        movie, axis_labels=tuple("tyx"), scale=(2, 1, 1), rotate=20
    )
    full, widget.form.frames.value = mind.denoise(movie, axes="TYX"), False
    viewer.window.show()
    camera(viewer).zoom *= 6
    qtbot.waitUntil(lambda: source.corner_pixels[0, 1:].min() > 0)

    def shows(time, wanted):
        layer = viewer.layers[-1]
        first = source.world_to_data(layer.data_to_world((0, 0, 0)))
        (_, y, x), (_, last_y, last_x) = source.corner_pixels
        visible = wanted[time : time + 1, y : last_y + 1, x : last_x + 1]
        placed = np.allclose(first, (time, y, x)) and layer.data.shape == visible.shape
        return placed and rms(layer.data - visible) < 0.1

    press(widget, "Preview")
    assert "Preview" in finish(widget)
    assert shows(1, full)
    viewer.dims.set_current_step(0, 2)
    qtbot.waitUntil(lambda: shows(2, full), timeout=30_000)
    widget.form.refine.value = False
    qtbot.waitUntil(lambda: "flattened" in widget.status.message.value, timeout=30_000)
    assert not shows(2, full)
    assert len(viewer.layers) == 2
    press(widget, "Stop preview")
    qtbot.waitUntil(lambda: list(viewer.layers) == [source])


@pytest.mark.parametrize("axes", ["ZCYX", "YXS", "TZX"])
def test_a_large_result_goes_to_disk(
    viewer, widget, finish, monkeypatch, tmp_path, axes
):
    size = {"T": 2, "Z": 3, "C": 2, "Y": 20, "X": 300, "S": 3}
    image = 100 + 5 * noisy([size[a] for a in axes])
    viewer.add_image(
        image, axis_labels=tuple(axes.lower().rstrip("s")), rgb="S" in axes
    )
    monkeypatch.setattr(launching, "leaves_room", lambda *_: False)
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "big"), "")
    )
    widget.form.typed["threshold"].value, widget.form.frames.value = "4.5", False
    press(widget, "Denoise")
    assert "big.ome.zarr" in finish(widget)
    result = viewer.layers[-1]
    assert result.multiscale is ("Y" in axes)
    finest = result.data[0] if result.multiscale else result.data
    np.testing.assert_array_equal(finest, mind.denoise(image, axes=axes, threshold=4.5))


def test_settings_are_saved_loaded_and_copied(
    viewer, widget, finish, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("my image.tif", IMAGE)
    viewer.open("my image.tif", plugin="napari")
    form = widget.form
    form.refine.value, form.alpha.value = False, 0.1
    form.lists["regularizer"].value = "h1.5"
    for name, text in {"gain": "0.02", "offset": "-50", "tile": "40, 50"}.items():
        form.typed[name].value = text
    wanted = form.recipe()("YX", IMAGE.shape, {})
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: ("settings.json", ""))
    press(widget, "Save settings\N{HORIZONTAL ELLIPSIS}")
    form.load(type(wanted)())
    assert form.recipe()("YX", IMAGE.shape, {}) != wanted
    press(widget, "Load settings\N{HORIZONTAL ELLIPSIS}")
    assert form.recipe()("YX", IMAGE.shape, {}) == wanted

    press(widget, "Denoise")
    finish(widget)
    result = viewer.layers[-1].data
    press(widget, "Copy as Python")
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    assert len(viewer.layers) == 3
    np.testing.assert_array_equal(viewer.layers[-1].data, result)
    press(widget, "Copy as command")
    assert main(shlex.split(QApplication.clipboard().text())[1:]) == 0
    np.testing.assert_array_equal(tifffile.imread("my image_denoised.ome.tif"), result)


def test_the_methods_paragraph_is_copied_for_a_result(viewer, widget, finish):
    viewer.add_image(noisy((40, 48)), name="raw")
    press(widget, "Copy methods paragraph")
    assert "no result yet" in finish(widget)
    press(widget, "Denoise")
    finish(widget)
    press(widget, "Copy methods paragraph")
    assert QApplication.clipboard().text().startswith("Images were denoised with")


def test_a_run_to_disk_continues_where_it_stopped(
    viewer, widget, tmp_path, dialogs, finish, monkeypatch
):
    image, solved, add = noisy((64, 96)), [], Journal.add

    def failing_once(journal, found):
        add(journal, found)
        solved.extend(found.indices)
        if len(solved) == 3:
            raise mind.CancelledError

    monkeypatch.setattr(Journal, "add", failing_once)
    viewer.add_image(image)
    widget.form.typed["tile"].value, widget.launcher.to_disk.value = "32", True
    dialogs(tmp_path / "out.ome.zarr")
    press(widget, "Denoise")
    assert "finished tiles are kept" in finish(widget)
    press(widget, "Denoise")
    assert "Done, and saved" in finish(widget)
    assert len(solved) == 6
    np.testing.assert_array_equal(viewer.layers[-1].data, mind.denoise(image, tile=32))
