import re

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from oracle import cube_matrix, optimum
from scenes import noisy, scene
from scipy import ndimage, stats

import napari_mind as mind

SPOT = np.s_[70:76, 29:35]


def gaussian(truth, rng):
    return rng.normal(truth), {"sigma": 1}


def blind(truth, rng):
    return rng.normal(truth), {}


def photons(truth, rng):
    return rng.poisson(truth), {"noise": mind.NoiseModel(gain=1)}


def blind_photons(truth, rng):
    return rng.poisson(truth), {}


def correlated(truth, rng):
    noise = ndimage.uniform_filter(rng.standard_normal(truth.shape), 2, mode="wrap") * 2
    model = mind.NoiseModel(sigma=1, correlation={"Y": [0.5], "X": [0.5]})
    return truth + noise, {"noise": model}


@pytest.mark.parametrize("draw", [gaussian, blind, photons, blind_photons, correlated])
@pytest.mark.slow
def test_the_truth_passes_as_often_as_promised(draw, rng):
    truth, runs = scene((96, 96), 4) + 9, 120
    failures = 0
    for _ in range(runs):
        image, known = draw(truth, rng)
        failures += not mind.check(image, truth, alpha=0.1, **known).passed
    assert stats.binomtest(failures, runs, 0.1, alternative="greater").pvalue > 0.01


def test_alpha_covers_a_whole_stack(rng):
    truth = np.zeros((12, 24, 24))
    verdicts = [
        mind.check(rng.normal(truth), truth, axes="TYX", sigma=1, alpha=0.2)
        for _ in range(60)
    ]
    failures = sum(not verdict.passed for verdict in verdicts)
    assert stats.binomtest(failures, 60, 0.2).pvalue > 0.01


@pytest.mark.parametrize("sign", [1, -1], ids=["erased", "invented"])
def test_a_faint_spot_is_found_and_located(sign, rng):
    found = 0
    for _ in range(20):
        truth = scene((128, 128))
        result = truth.copy()
        (truth if sign > 0 else result)[SPOT] += 1.5
        verdict = mind.check(rng.normal(truth), result)
        y, x = np.unravel_index(np.argmax(sign * verdict.map), truth.shape)
        found += not verdict.passed and 69 <= y <= 76 and 28 <= x <= 35
    assert found >= 18


def test_tiles_give_the_same_map():
    image, result = noisy((128, 128)), scene((128, 128))
    result[SPOT] += 3
    whole = mind.check(image, result, sigma=1)
    tiled = mind.check(da.from_array(image, 50), result, sigma=1, tile=32)
    np.testing.assert_allclose(tiled.map, whole.map, atol=1e-3)
    assert tiled.constraint_gap == pytest.approx(whole.constraint_gap)
    assert not whole.map[:50].any()


def test_the_repair_is_the_nearest_image_that_passes():
    image = noisy((20, 22))
    blurred = ndimage.gaussian_filter(image, 3)
    _, nearest = optimum(
        image,
        cube_matrix("cubes", image.shape),
        3,
        lambda u: cp.sum_squares(u - blurred.ravel()),
    )
    repaired = mind.repair(image, blurred, sigma=1, threshold=3)
    assert np.linalg.norm(repaired - nearest) < 0.02 * np.linalg.norm(nearest - blurred)


@pytest.mark.parametrize("tile", [None, 48])
def test_a_repair_passes_and_leaves_the_rest_alone(tile, rng):
    truth = 20 + 5 * scene((128, 128), 3)
    image, result = rng.poisson(truth), truth.astype(np.float32)
    result[44:50, 44:50] += 25
    repaired = mind.repair(image, result, tile=tile)
    assert not mind.check(image, result).passed
    assert mind.check(image, repaired).passed
    np.testing.assert_array_equal(repaired[80:], result[80:])


def test_mismatched_images_are_refused():
    with pytest.raises(ValueError, match="must be the same"):
        mind.check(np.zeros((8, 8)), np.zeros((8, 9)))
    with pytest.raises(ValueError, match="shows no noise"):
        mind.check(np.zeros((8, 8)), np.ones((8, 8)))
    with pytest.raises(ValueError, match="NaN"):
        mind.check(noisy((8, 8)), np.full((8, 8), np.nan), sigma=1)


def test_a_wrong_model_does_not_move_a_flat_mean(rng):
    """On the stabilised scale alone, this skewed noise looks darker than it is."""
    image = rng.gamma(rng.poisson(0.3, (128, 128)), 60) + rng.normal(0, 10, (128, 128))
    model = mind.NoiseModel(gain=120, offset=0, read_noise=0)
    flat = np.full(image.shape, image.mean())
    assert mind.check(image, flat, noise=model).passed
    assert mind.denoise(image, noise=model).mean() == pytest.approx(
        image.mean(), rel=0.01
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_photon_counts_are_repaired_from_far_away(sign, rng):
    truth = 12 + 2 * scene((64, 64), 3)
    image, wrong = rng.poisson(truth), truth.copy()
    wrong[20:40, 20:40] += 10 * sign
    wrong[5, 5], image[50, 50] = 300, 200
    known = {"noise": mind.NoiseModel(gain=1)}
    assert mind.check(image, mind.repair(image, wrong, **known), **known).passed


def test_the_strict_estimate_of_photon_counts_passes(rng):
    image = rng.poisson(3 + scene((96, 96), 4))
    assert mind.check(image, mind.denoise(image, refine=False)).passed


def test_the_verdict_says_where_and_over_how_much():
    result = scene((96, 96))
    result[10:16, 70:76] += 4
    verdict = mind.check(noisy((96, 96)), result, sigma=1, tile=32)
    assert verdict.too_bright == pytest.approx(np.mean(verdict.map < 0))
    assert verdict.too_dark == 0 < verdict.too_bright
    y, x = map(int, re.search(r"at Y (\d+), X (\d+)", verdict.summary).groups())
    assert (10 <= y < 16, 70 <= x < 76) == (True, True)
