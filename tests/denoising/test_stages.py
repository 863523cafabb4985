"""What the default result promises."""

import json

import numpy as np
import pytest
import tifffile
from images import captured, simulated
from oracle import cube_matrix
from scenes import balls, noisy, rms, scene, squareness
from scipy import ndimage
from yardsticks import psnr

import napari_mind as mind


@pytest.mark.parametrize("shape", [(300,), (30, 34), (7, 12, 14)])
def test_the_result_lies_inside_the_confidence_set(shape):
    # A threshold this low binds, so the projection has work to do.
    image = noisy(shape)
    residual = mind.denoise(image, sigma=1, threshold=2) - image
    assert 1.95 < np.abs(cube_matrix("cubes", shape) @ residual.ravel()).max() <= 2.0001


def test_a_tiled_result_passes_its_own_test(rng):
    image = rng.poisson(
        12 + 4 * scene((200, 200), 3) + 30 * (rng.random((200, 200)) < 0.001)
    )
    assert (
        mind.check(image, mind.denoise(image, tile=64), alpha=0.5).constraint_gap
        < 0.005
    )


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("photons", [0.5, 2, 20, 1000])
def test_flat_regions_keep_their_intensity(photons, refine, rng):
    counts = rng.poisson(photons * np.where(np.arange(256) < 128, 1, 3), (256, 256))
    image = 100 + 4 * counts + rng.normal(0, 1, counts.shape)
    result = mind.denoise(image, refine=refine)
    # Total variation lowers an edge as far as the constraints allow.
    allowed = 0.01 if refine else 0.01 + 0.3 / np.sqrt(photons)
    for part in (np.s_[:, :108], np.s_[:, 148:]):
        assert result[part].mean() - 100 == pytest.approx(
            image[part].mean() - 100, rel=allowed
        )


def test_a_volume_beats_plane_by_plane(rng):
    truth = ndimage.gaussian_filter(
        400.0 * (rng.random((24, 48, 48)) < 0.002), (2, 1.3, 1.3)
    )
    image = rng.normal(truth)
    apart = mind.denoise(image, joint_axes="YX")
    assert rms(mind.denoise(image) - truth) < 0.8 * rms(apart - truth)


@pytest.mark.parametrize(("edge", "least"), [(1, 4), (3, 5.5)])
def test_a_one_frame_flash_survives(edge, least, rng):
    movie = scene((48, 48), 3) + rng.standard_normal((20, 48, 48))
    spot = np.s_[9, 5 : 5 + edge, 5 : 5 + edge]
    movie[spot] = scene((48, 48), 3)[spot[1:]] + 8
    result = mind.denoise(movie, axes="TYX", joint_axes="TYX") - scene((48, 48), 3)
    assert result[spot].mean() > least
    assert abs(result[8][spot[1:]].mean()) < 1.5


def test_a_map_of_sigma_is_obeyed(rng):
    deviation = np.where(np.arange(96) < 48, 0.3, 3.0)
    truth = scene((96, 96))
    image = truth + deviation * rng.standard_normal((96, 96))
    model = mind.NoiseModel(sigma=deviation)
    for refine in (True, False):
        result = mind.denoise(image, noise=model, tile=40, refine=refine)
        assert rms((result - truth)[:, 48:]) < 1.5
        assert np.abs((result - image) / deviation).max() < 1.02 * mind.calibrate(
            (96, 96)
        )


def test_correlated_noise_is_not_kept_as_structure(rng):
    noise = ndimage.gaussian_filter(rng.standard_normal((192, 192)), 0.7)
    truth = scene((192, 192))
    assert rms(mind.denoise(truth + noise / noise.std()) - truth) < 0.35


@pytest.mark.parametrize("contrast", [0.3, 0.6, 1.2])
@pytest.mark.parametrize(("shape", "count"), [((512, 512), 120), ((24, 160, 160), 30)])
def test_dim_round_things_stay_round(shape, count, contrast, rng):
    truth = balls(shape, count, rng)
    result = mind.denoise(rng.normal(contrast * truth)).reshape(-1, *shape[-2:])
    assert np.mean([squareness(plane) for plane in result]) < 0.04


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_leaves_next_to_nothing(seed):
    result = mind.denoise(np.random.default_rng(seed).standard_normal((512, 512)))
    assert result.std() < 0.04
    assert np.abs(result).max() < 0.5
    ring = ~np.pad([[True]], 1)
    for signed in (result, -result):
        assert (signed - ndimage.maximum_filter(signed, footprint=ring)).max() < 0.1


@pytest.mark.parametrize(("sd", "least"), [(0, 6), (1, 5.5), (2, 6)])
def test_a_spot_of_eight_sigma_stays(sd, least, rng):
    spot = ndimage.gaussian_filter(np.pad([[1.0]], 48), sd)
    image = np.where(spot == spot.max(), 8, rng.normal(8 * spot / spot.max()))
    assert mind.denoise(image)[48, 48] > least


@pytest.mark.parametrize(
    ("shape", "most"),
    [((3000,), 0.25), ((3, 800), 0.25), ((200, 6, 7), 0.5), ((6, 10, 32, 32), 0.5)],
)
def test_lines_thin_images_and_four_axes(shape, most):
    axes = "TZYX"[-len(shape) :]
    result = mind.denoise(noisy(shape, contrast=3), axes=axes, joint_axes=axes, sigma=1)
    assert rms(result - scene(shape, 3)) < most


def test_scattered_missing_pixels_leave_no_grain(rng):
    truth = 2 * balls((128, 128), 8, rng)
    image = rng.normal(truth)
    whole = rms(mind.denoise(image, sigma=1) - truth)
    present = rng.random(image.shape) < 0.6
    result = mind.denoise(np.where(present, image, np.nan), sigma=1)
    assert rms((result - truth)[present]) < 1.1 * whole / np.sqrt(0.6)


def test_strength_runs_from_the_data_to_a_smoother_picture(rng):
    truth = 10 + 40 * ndimage.gaussian_filter(rng.normal(size=(128, 128)), 2).clip(0)
    image = rng.poisson(truth)
    results = [mind.denoise(image, strength=s) for s in (0, 0.5, 1, 1.5, 2)]
    np.testing.assert_allclose(results[0], image, atol=1e-4)
    roughness = [rms(np.diff(result)) for result in results]
    assert (np.diff(np.log(roughness)) < -0.1).all()
    assert np.argmin([rms(result - truth) for result in results]) == 2
    assert all(mind.check(image, result, alpha=0.5).passed for result in results)


def over_the_tuned_blur(data, group):
    about = json.loads((data / group / "pairs.json").read_text())
    return {
        name: psnr(mind.denoise(pair.noisy), pair.truth, pair.peak)
        - about[name]["tuned_blur_psnr"]
        for name, pair in captured(group).items()
    }


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
def test_real_captures(data):
    leads = over_the_tuned_blur(data, "pairs")
    # The tuned blur averages 34.89 dB on these.
    assert (
        np.mean([lead for name, lead in leads.items() if "fmd" in name]) > 35.6 - 34.89
    )
    assert min(leads.values()) > -0.4


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
def test_dim_captures_beat_any_blur(data):
    leads = list(over_the_tuned_blur(data, "dim").values())
    assert np.mean(leads) > 0.5
    assert min(leads) > -0.15


def test_the_papers_images(data):
    pairs = map(simulated, ["brain", "cell", "BIRN", "butterfly"])
    # BM3D reaches 36.20 on the same draws: see docs/benchmarks.md.
    assert np.mean([psnr(mind.denoise(p.noisy), p.truth) for p in pairs]) > 35.8


def test_denoising_across_time_beats_frame_by_frame(data):
    movie = tifffile.imread(data / "stacks/t_photon_counts_fkbp.tif")
    given, truth = movie[::4], np.delete(movie, np.s_[::4], 0).mean(axis=0)
    apart = rms(mind.denoise(given, axes="TYX") - truth)
    jointly = rms(mind.denoise(given, axes="TYX", joint_axes="TYX") - truth)
    assert 20 * np.log10(apart / jointly) > 2


def test_very_bright_beads_leave_the_background_smooth(rng):
    distance = np.hypot(*np.ogrid[-30:98, -30:98])
    truth = 100 + 50_000 * ndimage.gaussian_filter(1.0 * (distance < 7), 1.3)
    error = mind.denoise(rng.poisson(truth), noise=mind.NoiseModel(gain=1)) - truth
    assert rms(error[distance > 16]) < 1.8
