"""What is on screen, what is compared and what is saved agree."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile
from pressing import asked, found, press, shown
from scenes import CHANNEL_NAMES, CHANNELS, noisy

import napari_mind as mind

IMAGE = noisy((48, 56)).astype(np.float32)
FLIP = "Before / after (B)"


@pytest.fixture
def do(widget, finish):
    """Press buttons one after another, and return the last message."""

    def pressed(*texts):
        for text in texts:
            press(widget, text)
            said = finish(widget)
        return said

    return pressed


@pytest.fixture
def save(do, dialogs, tmp_path):
    """Press Save and any answers, and return the message and the file."""

    def saved(*answers):
        dialogs(tmp_path / "out.ome.tif")
        return do("Save", *answers), mind.read(tmp_path / "out.ome.tif")

    return saved


CRASH = """
import napari, time
from qtpy.QtWidgets import QApplication
from pressing import press
from napari_mind.gui.canvas import camera

def wait():
    end = time.monotonic() + 0.2
    while time.monotonic() < end or widget.status.busy:
        QApplication.processEvents()

viewer = napari.Viewer()
_, widget = viewer.window.add_plugin_dock_widget("napari-mind", "MIND denoising")
viewer.open_sample("napari-mind", "cells")
for text in ("Preview", "Before / after (B)", "Stop preview", "", "", "Denoise"):
    if text:
        press(widget, text)
    else:
        camera(viewer).zoom *= 1.5
    wait()
viewer.layers.remove("cells")
for _ in range(3):
    camera(viewer).zoom *= 1.5
    wait()
viewer.close()
"""


def test_removing_a_hidden_layer_does_not_crash_napari(request):
    tests = request.config.rootpath / "tests"
    assert subprocess.run([sys.executable, "-c", CRASH], cwd=tests).returncode == 0


def test_before_is_the_raw_image_while_a_result_is_previewed_again(viewer, widget, do):
    viewer.add_image(IMAGE, name="a")
    do("Denoise")
    widget.form.strength.value = 2
    do("Preview")
    assert shown(viewer) == ["a", "a preview"]
    do(FLIP)
    assert shown(viewer) == ["a"]
    do(FLIP)
    assert shown(viewer) == ["a", "a preview"]
    do("Stop preview")
    assert [name for name in shown(viewer) if "preview" not in name] == ["a denoised"]


def test_deleting_the_preview_stops_it(viewer, widget, do):
    viewer.add_image(IMAGE, name="a")
    do("Denoise", "Preview")
    viewer.layers.remove("a preview")
    assert (widget.preview_button.text, shown(viewer)) == ("Preview", ["a denoised"])


def test_saving_under_a_preview_of_another_strength_says_so_first(
    viewer, widget, do, dialogs, save, tmp_path
):
    viewer.add_image(IMAGE, name="a")
    do("Denoise")
    widget.form.strength.value = 2
    offered = dialogs(tmp_path / "out.ome.tif")
    do("Preview", "Save")
    assert "Save would write a denoised, at strength 1." in asked(widget)
    assert not offered
    said, saved = save("Save that result")
    assert said.startswith("Saved a denoised, at strength 1,")
    np.testing.assert_array_equal(saved.data, mind.denoise(IMAGE))
    do("Preview", "Save", "Use the new settings first")
    said, saved = save()
    assert "at strength 2," in said
    np.testing.assert_array_equal(saved.data, mind.denoise(IMAGE, strength=2))


def test_saving_a_result_that_another_covers_says_so_first(viewer, widget, do):
    viewer.add_image(IMAGE, name="a")
    do("Denoise", "Denoise")
    viewer.layers.selection.active = viewer.layers["a denoised"]
    do("Save")
    assert asked(widget).startswith("The screen shows a denoised [1]")
    viewer.layers.selection.active = viewer.layers["a"]
    assert not asked(widget)


@pytest.mark.parametrize("split_by", ["the widget", "napari"])
def test_one_channel_stands_for_the_whole_result_unless_asked(
    viewer, widget, three, do, dialogs, save, tmp_path, split_by
):
    if split_by == "napari":
        viewer.add_image(CHANNELS, channel_axis=0, name=CHANNEL_NAMES)
        viewer.layers.select_all()
    else:
        dialogs(three)
        do("Open")
    do("Denoise")
    assert found(widget, "Save only the selected channels").isHidden()
    viewer.layers.selection.active = viewer.layers["GFP denoised"]
    said, saved = save()
    assert said.startswith("Saved DAPI denoised, GFP denoised, mCherry denoised, at")
    assert saved.channel_names == CHANNEL_NAMES
    offered = dialogs(tmp_path / "one.ome.tif")
    said = do("Save only the selected channels", "Save")
    assert "GFP denoised, at strength 1 (1 of the image's 3 channels)" in said
    assert "GFP" in offered[-1]
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "one.ome.tif"), saved.data[1]
    )


@pytest.mark.parametrize("raw", ["kept", "deleted"])
def test_with_two_results_selected_the_one_on_screen_is_saved(
    viewer, widget, three, do, dialogs, save, raw
):
    dialogs(three)
    do("Open", "Denoise")
    widget.form.strength.value = 2
    do("Denoise")
    for name in CHANNEL_NAMES * (raw == "deleted"):
        viewer.layers.remove(name)
    viewer.layers.select_all()
    said, saved = save()
    assert "mCherry denoised [1], at strength 2 (3 channels)" in said
    wanted = mind.denoise(CHANNELS, axes="CYX", strength=2)
    np.testing.assert_allclose(saved.data, wanted, rtol=1e-5)


def test_two_files_are_never_saved_as_one(viewer, three, do, dialogs):
    dialogs(three)
    do("Open", "Denoise", "Open", "Denoise")
    viewer.layers.select_all()
    assert "not channels of one image" in do("Save")


def test_a_saved_result_is_not_denoised_again_unasked(viewer, widget, do, save):
    viewer.add_image(IMAGE)
    assert "already" not in do("Denoise")
    save()
    viewer.layers.clear()
    assert "is already denoised" in do("Open")
    do("Denoise")
    assert "is already denoised" in asked(widget)
    assert len(viewer.layers) == 1
    do("Do it again")
    assert len(viewer.layers) == 2


def test_a_file_that_a_layer_reads_from_is_not_replaced(viewer, do, save):
    source = viewer.add_image(IMAGE)
    do("Denoise")
    save()
    do("Open")
    viewer.layers.selection.active = source
    assert "is open as a layer" in do("Save")


def test_a_rotation_that_the_file_cannot_hold_is_mentioned(viewer, do, save, tmp_path):
    viewer.add_image(IMAGE, rotate=30)
    do("Denoise")
    assert "does not hold the layer's rotation" in save()[0]
    with pytest.warns(UserWarning, match="rotation"):
        viewer.layers[-1].save(str(tmp_path / "b.tif"), plugin="napari-mind")
