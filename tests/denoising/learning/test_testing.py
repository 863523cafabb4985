import json
import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import gaussian_psf, general_model, rms, vesicles

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.core.settings import Settings
from napari_mind.denoising.learning.model import layer_weights
from napari_mind.gui import recipes
from napari_mind.io import record
from napari_mind.io.settings import settings_from

MODEL = general_model()
TRUTH = vesicles((160, 200), np.random.default_rng(0))
RAW = np.random.default_rng(1).poisson(TRUTH).astype("u2")


def opposite(model):
    """Return a model whose correction has the wrong sign."""
    weights = model.networks[0].weights
    for part in layer_weights(weights, model.stacked)["exit"]:
        part *= -1
    network = replace(model.networks[0], packed=weights.astype("<f2").tobytes())
    return replace(model, networks=(network,))


def test_a_fitting_model_helps_and_passes_the_check_at_any_strength():
    errors = [rms(mind.denoise(RAW, model=m) - TRUTH) for m in (None, MODEL)]
    assert errors[1] < 0.93 * errors[0]
    removed = []
    for strength in (0, 0.5, 1, 2):
        result = mind.denoise(RAW, model=MODEL, strength=strength)
        assert mind.check(RAW, result).passed
        removed.append(rms(result - RAW))
    assert removed == sorted(removed)
    assert removed[0] < 0.01


def test_a_model_serves_another_gain_and_offset_and_tiles():
    whole = mind.denoise(RAW, model=MODEL)
    scaled = (mind.denoise(500 + 7.0 * RAW, model=MODEL) - 500) / 7
    assert rms(scaled - whole) < 0.01
    tiled = mind.denoise(RAW, model=MODEL, tile=100)
    assert rms(tiled - TRUTH) < 1.02 * rms(whole - TRUTH)
    lazy = mind.denoise(da.from_array(RAW, 70), model=MODEL, tile=100)
    np.testing.assert_array_equal(lazy, tiled)


def test_a_model_of_a_stack_helps_across_time(rng):
    truth = np.array([np.roll(TRUTH, t * t // 9, 1)[:64, :72] for t in range(12)])
    raw, keywords = rng.poisson(truth), {"axes": "TYX", "joint_axes": "TYX"}
    default, result = (
        mind.denoise(raw, model=model, **keywords)
        for model in (None, general_model("TYX"))
    )
    assert rms(result - truth) < 0.99 * rms(default - truth)


@pytest.mark.parametrize(
    ("image", "model", "cause"),
    [
        (RAW, opposite(MODEL), "did not clearly help"),
        (
            np.random.default_rng(2).poisson(3, (256, 256)),
            MODEL,
            "did not clearly help",
        ),
        (RAW, general_model("TYX"), "joint axes TYX, and this run has YX"),
        (RAW[0], MODEL, "at least 24 x 24"),
    ],
    ids=["harmful", "pure noise", "other axes", "a line"],
)
def test_a_model_that_does_not_fit_says_so_and_changes_nothing(image, model, cause):
    for given in (image, da.from_array(image)):
        with pytest.warns(mind.ModelWarning, match=cause) as caught:
            result = mind.denoise(given, model=model)
        assert caught[0].filename == __file__
        np.testing.assert_array_equal(result, mind.denoise(image))


def test_channels_take_their_own_network_or_else_the_best():
    both = replace(MODEL, networks=opposite(MODEL).networks + MODEL.networks)
    with pytest.warns(mind.ModelWarning, match="channel 1 of 2"):
        first, second = mind.denoise(np.array([RAW, RAW]), axes="CYX", model=both)
    np.testing.assert_array_equal(first, mind.denoise(RAW))
    np.testing.assert_array_equal(second, mind.denoise(RAW, model=MODEL))
    np.testing.assert_array_equal(second, mind.denoise(RAW, model=both))


@pytest.mark.parametrize("mode", [{"refine": False}, {"psf": gaussian_psf(1, 1)}])
def test_other_modes_say_that_they_ignore_it(mode):
    settings = Settings(model=MODEL, **mode)
    assert settings.learned is None
    assert "model has no effect" in " ".join(settings.idle())


def test_a_job_resumes_with_its_own_model_only_and_its_record_replays(tmp_path, capsys):
    source, output, file = (
        tmp_path / name for name in ("in.tif", "a.tif", "m.mindmodel")
    )
    tifffile.imwrite(source, RAW)
    MODEL.save(file)
    done = []
    monitor = mind.Monitor(
        lambda stage, n, _: done.append(n * (stage == "denoising")), lambda: any(done)
    )
    with pytest.raises(mind.CancelledError):
        mind.denoise_file(source, output, model=file, tile=40, monitor=monitor)
    with warnings.catch_warnings(action="ignore"), pytest.raises(FileExistsError):
        mind.denoise_file(source, output, model=opposite(MODEL), tile=40)
    flags = ["--model", str(file), "--tile", "40"]
    assert main(["denoise", str(source), str(output), *flags]) == 0
    assert "The learned model helped" in capsys.readouterr().out
    file.unlink()
    replayed = mind.denoise(RAW, **mind.load_settings(output))
    np.testing.assert_array_equal(tifffile.imread(output), replayed)
    assert mind.read(output).record["model shares"][0] > 0.5


def test_recipes_name_the_models_file_and_settings_hold_the_model(tmp_path):
    with pytest.raises(ValueError, match="Save it first"):
        recipes.as_python(Settings(model=MODEL), "raw")
    MODEL.save(file := tmp_path / "m.mindmodel")
    settings = settings_from("denoise", {"model": file})
    assert f"model={str(file)!r}" in recipes.as_python(settings, "raw")
    assert "--model" in recipes.as_command(settings, "a.tif", "b.tif")
    stored = json.loads(json.dumps(record.settings_record(settings)))
    assert record.replay_keywords(stored)["model"] == MODEL
