"""What a stack tells about its noise, and a camera's maps."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import rms, specimen
from scipy import ndimage

import napari_mind as mind
from napari_mind.cli import main


def test_texture_that_frames_share_is_not_noise(rng):
    texture = rng.normal(0, 3, (96, 96))
    model = mind.estimate_noise(rng.normal(texture, 1, (12, 96, 96)), axes="TYX")
    assert model.sigma == pytest.approx(1, rel=0.05)
    assert not model.correlation


def test_copies_of_one_plane_are_measured_as_that_plane(rng):
    stack = np.repeat(rng.normal(0, 3, (1, 96, 96)), 9, axis=0)
    assert mind.estimate_noise(stack).sigma == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("letter", "TZ")
def test_correlation_along_the_stack_is_found(letter, rng):
    noise = ndimage.uniform_filter1d(
        rng.standard_normal((12, 12, 48, 48)), 3, "TZ".index(letter), mode="wrap"
    )
    model = mind.estimate_noise(noise * np.sqrt(3), axes="TZYX")
    assert model.sigma == pytest.approx(1, rel=0.05)
    assert model.correlation.keys() == {letter}
    assert model.correlation[letter] == pytest.approx((2 / 3, 1 / 3), abs=0.05)


def test_a_changing_level_is_followed_from_a_bounded_sample():
    read, sigma = set(), 1 + np.sin(np.linspace(0, 3, 4000)) ** 2

    def frame(block_id=None):
        read.add(block_id[0])
        rng = np.random.default_rng(block_id)
        return rng.normal(0, sigma[block_id[0]], (1, 128, 128))

    stack = da.map_blocks(
        frame, chunks=((1,) * 4000, 128, 128), meta=np.empty((0, 0, 0))
    )
    model = mind.estimate_noise(stack, axes="TYX")
    found = model.sigma * np.sqrt(model.level_at("T", np.arange(4000)))
    np.testing.assert_allclose(found, sigma, rtol=0.08)
    assert len(read) < 120


def test_bleaching_alone_is_no_change_of_level(rng):
    photons = (3 + 60 * specimen(rng, 128)) * np.geomspace(1, 0.2, 30)[:, None, None]
    model = mind.estimate_noise(rng.poisson(photons), axes="TYX")
    assert (model.levels, model.pattern) == ({}, ())
    assert model.gain == pytest.approx(1, rel=0.05)


@pytest.fixture
def camera(rng):
    """A model with maps, and a function that takes pictures with it."""
    shape = (96, 112)
    gain, offset = rng.normal(2, 0.1, shape), rng.normal(100, 3, shape)
    read = 2 * rng.lognormal(0, 0.6, shape)

    def capture(photons):
        counts = rng.poisson(
            np.broadcast_to(photons, (*np.shape(photons)[:-2], *shape))
        )
        return gain * counts + rng.normal(offset, read, counts.shape)

    return mind.NoiseModel(gain=gain, offset=offset, read_noise=read), capture


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
def test_maps_beat_a_blind_fit_on_any_order_of_axes_and_tiles(camera, rng):
    model, capture = camera
    photons = 1 + 12 * specimen(rng, 112)[:96]
    raw, truth = capture(photons), 100 + 2 * photons
    result = mind.denoise(raw, noise=model)
    assert rms(result - truth) < 0.85 * rms(mind.denoise(raw) - truth)
    assert mind.check(raw, truth, noise=model).passed
    assert rms(mind.denoise(raw, noise=model, tile=48) - result) < 0.3
    turned = mind.denoise(raw.T[..., None], noise=model, axes="XYT")
    np.testing.assert_allclose(turned[..., 0].T, result, atol=0.05)


def test_maps_that_fall_short_are_raised_with_a_warning(camera, rng):
    model, capture = camera
    low = mind.NoiseModel(
        gain=model.gain, offset=model.offset, read_noise=model.read_noise / 2
    )
    with pytest.warns(mind.NoiseWarning, match=r"read noise is (1\.9|2\.0)"):
        mind.denoise(capture(3 + 12 * specimen(rng, 112)[:96]), noise=low)


def test_maps_of_another_shape_are_refused(camera):
    with pytest.raises(ValueError, match="same pixels of the sensor"):
        mind.denoise(np.zeros((50, 50)), noise=camera[0])


def test_a_run_with_dark_frames_replays_without_them(
    camera, rng, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    model, capture = camera
    tifffile.imwrite("dark.tif", capture(np.zeros((60, 1, 1))))
    tifffile.imwrite("in.tif", capture(2 + 30 * specimen(rng, 112)[:96]))
    assert main(["denoise", "in.tif", "a.tif", "--dark", "dark.tif"]) == 0
    assert (
        main(["denoise", "in.tif", "dark.tif", "--dark", "dark.tif", "--overwrite"])
        == 1
    )
    (tmp_path / "dark.tif").unlink()
    assert mind.read("a.tif").record["noise"][0]["gain"] == pytest.approx(2, rel=0.1)
    assert rms(mind.load_settings("a.tif")["noise"].offset - model.offset) < 0.5
    assert main(["denoise", "in.tif", "b.zarr", "--settings", "a.tif"]) == 0
    np.testing.assert_array_equal(mind.read("b.zarr").data, mind.read("a.tif").data)


@pytest.mark.parametrize(
    ("shape", "flags", "cause"),
    [
        ((16, 16), [], "at least 5 frames"),
        ((9, 16, 16), ["--offset", "3"], "Leave those out"),
    ],
)
def test_bad_dark_frames_get_one_line(shape, flags, cause, rng, tmp_path, capsys):
    np.save(dark := str(tmp_path / "dark.npy"), rng.random(shape))
    assert main(["denoise", dark, str(tmp_path / "a.tif"), "--dark", dark, *flags]) == 2
    assert cause in capsys.readouterr().err


def test_a_map_of_sigma_replays(rng, tmp_path):
    sigma = np.linspace(1, 3, 64)
    tifffile.imwrite(tmp_path / "in.tif", image := rng.normal(0, sigma, (48, 64)))
    model = mind.NoiseModel(sigma=sigma)
    mind.denoise_file(tmp_path / "in.tif", tmp_path / "a.tif", noise=model)
    keywords = mind.load_settings(tmp_path / "a.tif")
    assert keywords["noise"] == model
    np.testing.assert_array_equal(
        mind.denoise(image, **keywords), mind.read(tmp_path / "a.tif").data
    )
