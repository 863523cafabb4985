import numpy as np
from scenes import noisy, scene

from napari_mind.gui.check_widget import CheckWidget


def test_check_overlay_and_repair(viewer, finish):
    widget = CheckWidget(viewer)
    viewer.window.add_dock_widget(widget)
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


def test_layers_of_different_shapes_are_explained(viewer):
    viewer.add_image(noisy((8, 8)))
    viewer.add_image(noisy((8, 9)))
    widget = CheckWidget(viewer)
    viewer.window.add_dock_widget(widget)
    assert not widget.check_button.enabled
    assert "same shape" in widget.status.message.value
