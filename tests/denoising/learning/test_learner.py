import sys

import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import rms, vesicles

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.denoising.learning import learner
from napari_mind.denoising.learning.training import pretrained_weights


@pytest.fixture
def epochs(monkeypatch):
    """Count iterations, so that no result depends on this computer's speed."""
    monkeypatch.setattr(learner, "_MOST_SPLITS", 4)
    return lambda count: monkeypatch.setattr(learner, "_EPOCHS", count)


@pytest.mark.slow
def test_it_learns_what_is_special_and_says_about_how_much(rng, epochs):
    """No simulated scene of the pretraining has pairs of spots at one distance."""
    epochs(35)
    spots = vesicles((6, 128, 128), rng)
    truth = (spots + np.roll(spots, 4, axis=2)) / 2
    raw = rng.poisson(truth)
    model = mind.learn(raw, axes="TYX", seconds=1000)
    (network,) = model.networks
    assert np.abs(network.weights - pretrained_weights(False)).max() > 0.01
    default, result = (mind.denoise(raw, axes="TYX", model=m) for m in (None, model))
    improvement = 20 * np.log10(rms(default - truth) / rms(result - truth))
    assert improvement > 0.3
    assert network.improvement == pytest.approx(improvement, abs=0.35)
    assert f"({network.improvement:.2f} dB)" in model.summary()


def test_pure_noise_teaches_nothing_and_leaves_the_default(rng, epochs):
    epochs(10)
    raw = rng.normal(size=(128, 128))
    model = mind.learn(raw)
    assert "did not help" in model.summary()
    np.testing.assert_array_equal(mind.denoise(raw, model=model), mind.denoise(raw))


def test_the_same_pixels_give_the_same_model_from_memory_and_from_chunks(rng, epochs):
    epochs(2)
    raw = rng.poisson(vesicles((3, 4, 32, 40), rng)).astype("f4")
    raw[1, 2, :9] = np.nan
    keywords = {"axes": "TZYX", "joint_axes": "TZYX"}
    model = mind.learn(raw, **keywords)
    assert np.isfinite(model.networks[0].weights).all()
    assert model == mind.learn(da.from_array(raw, (1, 3, 20, 17)), **keywords)


def test_of_a_large_stack_only_a_sample_is_read_and_time_ends_the_training(epochs):
    epochs(10**6)
    read = []

    def block(block_id):
        read.append(block_id)
        return np.random.default_rng(block_id).poisson(3, (1, 2**9, 2**9)).astype("u2")

    chunks = ((1,) * 8, (2**9,) * 32, (2**9,) * 32)
    stack = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0), "u2"))
    stages = []
    monitor = mind.Monitor(lambda stage, *_: stages.append(stage))
    mind.learn(stack, axes="TYX", seconds=2, monitor=monitor)
    assert len(read) < 200
    assert {"making examples", "learning", "scoring"} <= set(stages)


def test_it_can_be_cancelled_while_it_trains(rng, epochs):
    epochs(10**6)
    stages = []
    monitor = mind.Monitor(
        lambda stage, *_: stages.append(stage), lambda: stages.count("learning") > 2
    )
    with pytest.raises(mind.CancelledError):
        mind.learn(rng.normal(size=(48, 48)), seconds=1000, monitor=monitor)
    assert stages.count("learning") == 3


def test_the_command_learns_from_a_folder_with_channels(tmp_path, rng, epochs, capsys):
    epochs(1)
    for name in ("a.tif", "b.tif", "a_denoised.tif"):
        pixels = rng.poisson(vesicles((2, 40, 48), rng)).astype("u2")
        tifffile.imwrite(tmp_path / name, pixels, imagej=True, metadata={"axes": "CYX"})
    folder, output = str(tmp_path), str(tmp_path / "m.mindmodel")
    assert main(["learn", folder, output]) == 0
    said = capsys.readouterr().out
    assert "In channel 2, in a test on held-out pixels" in said
    assert "denoised" not in said
    assert mind.LearnedModel.load(output) == mind.learn(folder)
    assert main(["learn", folder, output]) == 2
    assert main(["learn", f"{folder}/a.tif", f"{folder}/b.tif", "--overwrite"]) == 2
    assert "must end in .mindmodel" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shapes", "cause"),
    [
        ([(300,)], "at least 24 x 24"),
        ([(16, 90)], "not 16 x 90"),
        ([(32, 32), (4, 32, 32)], r"joint axes \(YX and ZYX\)"),
        ([], "no image"),
    ],
)
def test_unsuitable_images_are_refused(shapes, cause, rng):
    with pytest.raises(ValueError, match=cause):
        mind.learn([rng.normal(size=shape) for shape in shapes])


def test_an_image_without_noise_is_refused():
    with pytest.raises(ValueError, match="No noise"):
        mind.learn(np.ones((40, 40)))


def test_without_pytorch_one_sentence_says_what_to_install(monkeypatch, rng):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"^Learning needs PyTorch: .*\[learn\]\"\.$"):
        mind.learn(rng.normal(size=(40, 40)))
