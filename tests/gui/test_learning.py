import numpy as np
import pytest
from pressing import found, press
from scenes import general_model, vesicles

import napari_mind as mind
from napari_mind.denoising.learning import learner
from napari_mind.gui.denoise_widget import DenoiseWidget


@pytest.fixture
def previewed(viewer, widget, finish, qtbot):
    def wait():
        qtbot.waitUntil(lambda: not widget._settle.isActive())
        finish(widget)
        return viewer.layers["raw preview"].data.copy()

    return wait


def test_a_loaded_model_changes_the_preview_and_the_result_and_outlasts_the_dock(
    viewer, widget, finish, previewed, dialogs, tmp_path, rng
):
    scene = vesicles((64, 72), rng)
    raw = rng.poisson([np.roll(scene, t * t // 9, 1) for t in range(12)])
    viewer.add_image(raw, name="raw", axis_labels="tyx")
    assert not found(widget, "Save model").isEnabled()
    (model := general_model("TYX")).save(tmp_path / "m.mindmodel")
    dialogs(tmp_path / "m.mindmodel")
    press(widget, "Preview")
    default = previewed()
    press(widget, "Load model")
    assert not np.array_equal(previewed(), default)
    press(widget, "Use the learned model")
    np.testing.assert_array_equal(previewed(), default)
    press(widget, "Use the learned model")
    press(widget, "Denoise")
    assert "The learned model helped" in finish(widget)
    expected = mind.denoise(raw, axes="TYX", joint_axes="TYX", model=model)
    np.testing.assert_array_equal(viewer.layers["raw denoised"].data, expected)
    assert DenoiseWidget(viewer).form.model.chosen == model


def test_learning_starts_the_preview_and_its_model_is_saved(
    viewer, widget, finish, previewed, dialogs, tmp_path, rng, monkeypatch
):
    pytest.importorskip("torch")
    monkeypatch.setattr(learner, "_EPOCHS", 1)
    monkeypatch.setattr(learner, "_MOST_SPLITS", 4)
    viewer.add_image(rng.poisson(vesicles((320, 320), rng)), name="raw")
    press(widget, "Learn from this image")
    previewed()
    assert "The learned model helped" in finish(widget)
    assert "Learned from raw. In a test on held-out" in widget.form.model.about.value
    dialogs(tmp_path / "mine")
    press(widget, "Save model")
    assert (
        mind.LearnedModel.load(tmp_path / "mine.mindmodel") == widget.form.model.chosen
    )
