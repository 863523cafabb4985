import numpy as np
import pytest
from pressing import press


@pytest.mark.parametrize("shape", [(48, 48), (48, 48, 3)])
def test_what_is_certain_is_outlined_over_the_result(
    shape, viewer, widget, finish, rng
):
    pixels = rng.normal(100, 2, shape)
    pixels[9:12, 29:32] += 20
    viewer.add_image(pixels, name="raw", scale=(0.2, 0.2), rgb=len(shape) == 3)
    press(widget, "Denoise")
    finish(widget)
    press(widget, "Show what is certain")
    assert "at most about 1 in 20" in finish(widget)
    outline = viewer.layers[-1]
    assert (outline.name, outline.contour, outline.data[10, 30]) == (
        "raw certain",
        1,
        1,
    )
    assert not outline.data[25:].any()
    assert tuple(outline.scale) == (0.2, 0.2)
    widget.certainty.spots.value = True
    assert np.allclose(viewer.layers["raw spots"].data, (10, 30), atol=0.5)
    assert [layer.name for layer in viewer.layers.selection] == ["raw denoised"]
    press(widget, "Hide what is certain")
    assert [layer.name for layer in viewer.layers] == ["raw", "raw denoised"]


def test_pure_noise_gets_no_outline_and_no_points(viewer, widget, finish, rng):
    viewer.add_image(rng.normal(size=(2, 48, 48))[1], name="raw")
    widget.certainty.spots.value = True
    press(widget, "Show what is certain")
    assert "Nothing is certainly" in finish(widget)
    assert len(viewer.layers["raw spots"].data) == 0
    viewer.layers.remove("raw certain")
    assert widget.certainty.button.text == "Show what is certain"


@pytest.mark.parametrize("edit", ["a point", "a feature", "the name", "a stroke"])
def test_hiding_never_deletes_what_the_user_has_changed(
    edit, viewer, widget, finish, rng
):
    pixels = rng.normal(100, 2, (48, 48))
    pixels[9:12, 29:32] += 20
    viewer.add_image(pixels, name="raw")
    widget.certainty.spots.value = True
    press(widget, "Show what is certain")
    finish(widget)
    _, outline, points = viewer.layers
    edited = outline if edit == "a stroke" else points
    if edit == "a point":
        points.add((5, 5))
    elif edit == "a feature":
        points.features = points.features.assign(kind="vesicle")
    elif edit == "the name":
        points.name = "mine"
    else:
        outline.paint((40, 40), 1)
    press(widget, "Hide what is certain")
    assert list(viewer.layers)[1:] == [edited]
    assert not edited.visible
    assert "only hidden" in finish(widget)


def test_each_image_has_its_own_outlines(viewer, widget, finish, rng):
    widget.certainty.spots.value = True
    for name in "ab":
        viewer.add_image(rng.normal(size=(32, 32)), name=name)
        press(widget, "Show what is certain")
        finish(widget)
    press(widget, "Hide what is certain")
    assert [layer.name for layer in viewer.layers] == ["a", "a certain", "a spots", "b"]
