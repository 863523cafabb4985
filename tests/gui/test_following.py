"""The widget follows the selection, asks what it cannot know, and remembers."""

import numpy as np
import pytest
import tifffile
from pressing import found, press
from qtpy.QtWidgets import QAbstractSlider, QComboBox, QLabel, QSlider
from scenes import noisy, rms

import napari_mind as mind
from napari_mind.gui.denoise_widget import DenoiseWidget

IMAGE = noisy((64, 72)).astype(np.float32)
MOVIE = np.array([noisy((40, 40), t) for t in range(6)], np.float32)


def test_moving_strength_starts_the_preview_and_changes_it(
    viewer, widget, finish, qtbot
):
    viewer.add_image(IMAGE)
    slider = widget.form.strength.native.findChild(QSlider)
    for action, strength in (("SliderToMaximum", 2), ("SliderToMinimum", 0)):
        slider.triggerAction(getattr(QAbstractSlider.SliderAction, action))
        wanted = mind.denoise(IMAGE, strength=strength)
        qtbot.waitUntil(
            lambda wanted=wanted: (
                len(viewer.layers) == 2 and rms(viewer.layers[1].data - wanted) < 0.01
            ),
            timeout=60_000,
        )
    finish(widget)


@pytest.mark.parametrize(
    ("answer", "settings"),
    [("Z", {}), ("T", {"axes": "TYX", "joint_axes": "TYX"}), ("C", {"axes": "CYX"})],
)
def test_unlabelled_axes_get_a_question(viewer, widget, finish, answer, settings):
    viewer.add_image(MOVIE)
    axes = widget.picker.axes
    assert not axes.panel.native.isHidden()
    assert axes.question.value.startswith("What are its 6 planes?")
    axes.boxes[0].value = answer
    assert found(widget, "Use neighbouring frames").isHidden() is (answer != "T")
    press(widget, "Denoise")
    assert ("guessed as ZYX" in finish(widget)) is (answer == "Z")
    np.testing.assert_array_equal(
        viewer.layers[-1].data, mind.denoise(MOVIE, **settings)
    )


def test_two_unlabelled_axes_never_get_one_role(viewer, widget):
    viewer.add_image(noisy((5, 6, 16, 16)))
    widget.picker.axes.boxes[0].value = "Z"
    assert widget.picker.axes.line.value == "ZTYX"


def test_corrected_axes_are_saved(viewer, widget, finish, tmp_path):
    about = {"axes": "ZYX"} | {f"PhysicalSize{a}": 0.5 for a in "ZYX"}
    tifffile.imwrite(tmp_path / "in.ome.tif", MOVIE, metadata=about)
    viewer.open(tmp_path / "in.ome.tif", plugin="napari-mind")
    widget.picker.axes.line.value = "TYX"
    press(widget, "Denoise")
    finish(widget)
    viewer.layers[-1].save(str(tmp_path / "out.tif"), plugin="napari-mind")
    saved = mind.read(tmp_path / "out.tif")
    assert (saved.axes, saved.spacing) == ("TYX", {"Y": 0.5, "X": 0.5})


def test_the_verdict_belongs_to_the_selected_result(viewer, widget, finish):
    viewer.add_image(IMAGE, name="a")
    press(widget, "Denoise")
    widget.form.strength.value = 2
    assert "at strength 1. The settings have changed" in finish(widget)
    widget.form.refine.value = False
    press(widget, "Denoise")
    assert "flattened" in finish(widget)
    assert "changed" not in finish(widget)
    assert "least roughness" in widget.report_view.exact.value
    viewer.layers.selection.active = viewer.layers["a denoised"]
    assert finish(widget).startswith(
        "a denoised, at strength 1. The settings have changed"
    )
    assert "flattened" not in finish(widget)
    assert "roughness" not in widget.report_view.exact.value


def test_a_new_image_is_picked_and_the_preview_follows(viewer, widget, finish, qtbot):
    viewer.add_image(IMAGE, name="a")
    press(widget, "Preview")
    finish(widget)
    viewer.add_image(IMAGE + 1, name="b")
    assert widget.picker.names.value == "Layer: b"
    qtbot.waitUntil(
        lambda: [x.name for x in viewer.layers] == ["a", "b", "b preview"],
        timeout=30_000,
    )
    finish(widget)


@pytest.mark.window
def test_settings_outlive_the_dock(viewer, dock, widget):
    viewer.add_image(MOVIE)
    widget.picker.axes.boxes[0].value = "T"
    widget.form.load(
        type(widget.form.recipe()("YX", (9, 9), {}))(strength=1.5, alpha=0.2, sigma=3)
    )
    wanted = widget.picker.requests()[0].settings
    viewer.window.remove_dock_widget(widget.native)
    assert not viewer.keymap
    again = dock(DenoiseWidget)
    assert again.picker.requests()[0].settings == wanted


def test_the_residual_appears_when_it_is_ticked_after_a_run(viewer, widget, finish):
    viewer.add_image(IMAGE)
    press(widget, "Denoise")
    finish(widget)
    press(widget, "Show what was removed (the residual)")
    _, result, residual = viewer.layers
    assert residual.visible
    np.testing.assert_array_equal(residual.data, IMAGE - result.data)
    press(widget, "Show what was removed (the residual)")
    assert len(viewer.layers) == 2


def test_removing_hot_pixels_is_offered_once_some_were_seen(viewer, widget, finish):
    image = noisy((128, 128))
    image[5::20, 7::20] += 30
    viewer.add_image(image)
    assert found(widget, "Remove hot pixels").isHidden()
    press(widget, "Denoise")
    assert 'Tick "Remove hot pixels"' in finish(widget)
    press(widget, "Remove hot pixels")
    press(widget, "Denoise")
    assert "hot" not in finish(widget)
    np.testing.assert_array_equal(
        viewer.layers[-1].data, mind.denoise(image, defects="remove")
    )


def test_no_words_that_biologists_misread(viewer, widget, finish, rng):
    viewer.add_image(
        4 * rng.poisson(5 + 4 * np.abs(noisy((2, 64, 64), contrast=9))),
        axis_labels=tuple("cyx"),
    )
    widget.form.refine.value = False
    press(widget, "Denoise")
    finish(widget)
    texts = [label.text() for label in widget.native.findChildren(QLabel)]
    texts += [
        box.itemText(i)
        for box in widget.native.findChildren(QComboBox)
        for i in range(box.count())
    ]
    said = " ".join(texts)
    assert "channel 1 of 2" in said
    misread = [
        "confidence",
        "Strict",
        "gain of",
        "channel 0",
        "no rougher",
        "onstraint gap",
    ]
    assert [words for words in misread if words in said] == []


def test_it_fits_a_small_screen(viewer, widget, finish):
    viewer.add_image(noisy((5, 6, 16, 16)))
    widget.form.hot_pixels.value = True
    widget.status.say("A long message. " * 200)
    for section in widget.sections.values():
        section.expand(animate=False)
    least = widget.native.minimumSizeHint()
    assert least.height() < 520
    assert least.width() < 400
