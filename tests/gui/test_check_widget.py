import re

import numpy as np
from pressing import asked, press
from scenes import noisy, scene
from scipy import ndimage

import napari_mind as mind
from napari_mind.gui.check_widget import CheckWidget


def test_check_overlay_and_repair(viewer, dock, finish):
    widget = dock(CheckWidget)
    assert not widget.check_button.enabled
    invented = scene((64, 64))
    invented[10:16, 40:46] += 3
    viewer.add_image(noisy((64, 64)), scale=(2, 2))
    widget.denoised.value = viewer.add_image(invented, scale=(2, 2))
    assert not widget.repair_button.enabled

    widget.check_button.native.click()
    assert finish(widget).startswith("Failed")
    overlay = viewer.layers[-1]
    assert overlay.data[13, 43] < 0
    assert not overlay.data[40:].any()
    np.testing.assert_array_equal(overlay.scale, (2, 2))

    widget.repair_button.native.click()
    finish(widget)
    widget.denoised.value = viewer.layers["invented repaired"]
    widget.check_button.native.click()
    assert finish(widget).startswith("Passed")
    assert overlay not in viewer.layers


def test_layers_of_different_shapes_are_explained(viewer, dock):
    viewer.add_image(noisy((8, 8)))
    viewer.add_image(noisy((8, 9)))
    widget = dock(CheckWidget)
    assert not widget.check_button.enabled
    assert "same shape" in widget.status.message.value


def test_the_words_tell_how_a_result_is_wrong(viewer, dock, finish):
    raw = 100 + 5 * noisy((128, 128), contrast=12)
    raw[20:100:9, 30] += 50
    viewer.add_image(raw)
    widget = dock(CheckWidget)

    def said(result):
        widget.denoised.value = viewer.add_image(result)
        widget.check_button.native.click()
        return finish(widget)

    blurred = said(ndimage.gaussian_filter(raw, 6))
    assert re.search(
        r"too bright over [\d.]+% and too dark over [\d.]+%.*badly off", blurred
    )
    assert "Magenta: too bright here. Green: too dark here." in blurred
    assert "invented" not in blurred
    assert re.search("(slightly|clearly) off", said(ndimage.median_filter(raw, 3)))
    assert "nothing was removed" in said(raw.copy())
    smooth = ndimage.gaussian_filter(raw, 1)
    assert "the units differ" in said((smooth - smooth.min()) / np.ptp(smooth))


def test_a_result_from_zero_to_one_is_rescaled_in_one_press(viewer, dock, finish):
    raw = 100 + 5 * noisy((2, 64, 64)) * [[[1]], [[3]]]
    clean = mind.denoise(raw, axes="CYX")
    low, span = clean.min((1, 2), keepdims=True), np.ptp(clean, (1, 2), keepdims=True)
    viewer.add_image(raw, axis_labels=tuple("cyx"))
    given = viewer.add_image((clean - low) / span, name="theirs")
    widget = dock(CheckWidget)
    press(widget, "Check")
    finish(widget)
    assert "not in the raw image's units" in asked(widget)
    press(widget, "Rescale and check")
    assert finish(widget).startswith("Passed")
    np.testing.assert_allclose(viewer.layers["theirs rescaled"].data, clean, rtol=0.03)
    assert given.data.max() == 1


def test_a_repair_can_be_saved(viewer, dock, widget, finish, dialogs, tmp_path):
    viewer.add_image(noisy((64, 64)), scale=(0.2, 0.2), units=("um", "um"))
    viewer.add_image(scene((64, 64)) + 3 * np.eye(64), name="theirs")
    check = dock(CheckWidget)
    for text in ("Check", "Repair"):
        press(check, text)
        finish(check)
    dialogs(tmp_path / "out.ome.tif")
    press(widget, "Save")
    assert finish(widget).startswith("Saved theirs repaired")
    saved = mind.read(tmp_path / "out.ome.tif")
    np.testing.assert_array_equal(saved.data, viewer.layers["theirs repaired"].data)
    assert saved.sizes == {"Y": 0.2, "X": 0.2}
