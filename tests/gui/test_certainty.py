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
