"""Processed data get a result, and a notice that the guarantee needs raw data."""

import numpy as np
import pytest
import tifffile
from scenes import specimen
from scipy import ndimage

import napari_mind as mind
from napari_mind.cli import main


@pytest.fixture
def raw(rng):
    return rng.normal(100 + 3 * rng.poisson(10 + 200 * specimen(rng, 128)), 4).round()


@pytest.mark.parametrize("percentile", [88, 95])
def test_a_subtracted_background_is_named(raw, percentile):
    with pytest.warns(mind.NoiseWarning, match="background was subtracted"):
        result = mind.denoise((raw - np.percentile(raw, percentile)).clip(0))
    assert np.isfinite(result).all()


@pytest.mark.parametrize("rounded", [False, True])
def test_a_smooth_image_is_named(raw, rounded):
    smooth = ndimage.gaussian_filter(raw, 2)
    doubt = mind.estimate_noise(smooth.round() if rounded else smooth).doubt
    assert "already smooth" in doubt


@pytest.mark.parametrize("background", [0.005, 0.05])
def test_sparse_photons_are_raw_and_keep_their_light(rng, background):
    points = np.zeros((128, 128))
    points[tuple(rng.integers(8, 120, (2, 12)))] = 370
    photons = rng.poisson(background + ndimage.gaussian_filter(points, 1.4))
    model = mind.estimate_noise(photons)
    assert (model.gain, model.doubt) == (pytest.approx(1, rel=0.3), "")
    assert mind.denoise(photons).sum() == pytest.approx(photons.sum(), rel=0.02)


@pytest.fixture
def folder(raw, tmp_path):
    """It holds a raw image and its result."""
    tifffile.imwrite(tmp_path / "raw.tif", raw.astype("u2"))
    mind.denoise_file(tmp_path / "raw.tif", tmp_path / "done.ome.tif")
    return tmp_path


def test_our_own_result_is_named_by_every_function(folder):
    done, labels = mind.read(folder / "done.ome.tif"), np.ones((128, 128), int)
    for task in (
        lambda: mind.measure(done, labels, sigma=1),
        lambda: mind.find_spots(done, sigma=20),
        lambda: mind.evidence(done, sigma=20, threshold=5),
    ):
        with pytest.warns(mind.NoiseWarning, match="already denoised"):
            task()


def test_the_command_names_it_even_when_quiet(folder, capsys):
    files = [str(folder / name) for name in ("done.ome.tif", "spots.csv")]
    assert main(["spots", *files, "--sigma", "20", "--quiet"]) == 0
    assert "already denoised" in capsys.readouterr().err


def test_a_folder_run_counts_smooth_images_apart(raw, tmp_path, capsys):
    tifffile.imwrite(tmp_path / "raw.tif", raw)
    tifffile.imwrite(tmp_path / "smooth.tif", ndimage.gaussian_filter(raw, 2))
    assert main(["denoise", str(tmp_path), str(tmp_path / "results")]) == 0
    assert "2 files: 1 denoised, 1 already smooth." in "".join(capsys.readouterr())
