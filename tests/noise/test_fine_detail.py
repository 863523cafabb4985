"""A specimen's fine detail is not taken for noise, nor slow noise for the specimen."""

import numpy as np
import pytest
from scenes import gaussian_psf, specimen, through
from scipy import ndimage, signal

import napari_mind as mind
from napari_mind.noise.audit import patch_findings
from napari_mind.noise.fit import fit_noise
from napari_mind.noise.sample import Sample

WHITE = ((), ())


def test_a_weak_and_long_correlation_along_the_lines_is_fitted(rng):
    slow = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(256, 300)))[:, -256:]
    noise = np.sqrt(0.15) * slow + np.sqrt(0.85) * rng.normal(size=slow.shape)
    truth = 20 + 200 * specimen(rng, 256)
    model = mind.estimate_noise(truth + np.sqrt(truth) * noise)
    assert list(model.correlation) == ["X"]
    expected = 0.15 * 0.8 ** np.arange(1, 9)
    assert model.correlation["X"] == pytest.approx(expected, abs=0.035)
    assert model.variance(np.array([30.0])) == pytest.approx(30, rel=0.1)


def test_elongated_spots_are_no_correlation(data):
    stack = mind.read(data / "formats/leica_xz.lif")
    assert mind.estimate_noise(stack.at({1: 1})).correlation == {}


def points(rng):
    image = np.zeros((160, 160))
    image[tuple(rng.integers(0, 160, (2, 60)))] = 20
    return image


def lines(rng):
    image = np.zeros((160, 160))
    image[30:130:12, 20:140] = 1
    return image


@pytest.mark.parametrize(
    ("scene", "psf", "photons"),
    [
        (points, np.eye(9), 1000),
        (points, np.ones((1, 9)), 10000),
        (lines, np.ones((1, 9)), 1000),
        (lines, np.ones((9, 9)), 100),
    ],
)
def test_the_edges_of_a_box_or_a_motion_blur_raise_no_doubt(scene, psf, photons, rng):
    truth = through(psf / psf.sum(), 2 + photons * scene(rng))[0]
    raw = rng.poisson(truth).astype(float)
    model = mind.estimate_noise(raw)
    assert not model.doubt
    found = patch_findings(raw, model.variance(truth), WHITE)
    assert found.loud + found.quiet < 0.1 * found.patches


def test_noise_that_is_stronger_in_a_part_is_still_found(rng):
    noise = rng.normal(size=(160, 160)) * np.repeat([1, 2], 80)
    found = patch_findings(noise, np.ones_like(noise), WHITE)
    assert found.loud == pytest.approx(found.patches / 2, abs=5)


def test_bright_ridges_do_not_pass_for_the_skewness_of_photons(rng):
    ridges = np.zeros((140, 140))
    ridges[:, ::14] = 15000
    truth = through(gaussian_psf(2, 2), 5000 + ridges)[0]
    model = fit_noise(Sample([rng.poisson(truth) * 1.0]), "YX")
    assert model.variance(np.array([truth.max()]))[0] < 2 * truth.max()


def test_a_steep_gradient_is_no_fixed_pattern_but_offsets_of_columns_are(rng):
    y, x = np.ogrid[-32:32, -32:32]
    haze = 500 + 20000 * np.exp(-(y**2 + x**2) / 900)
    stack = rng.normal(haze, 20, (12, 64, 64))
    assert mind.estimate_noise(stack, axes="ZYX").pattern == ()
    striped = mind.estimate_noise(stack + rng.normal(0, 10, 64), axes="ZYX")
    assert striped.pattern == pytest.approx((0, 10, 0), abs=3)


def test_bright_spots_in_every_block_do_not_hide_a_strong_correlation(rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 0.6)
    points = np.zeros(noise.shape)
    points[8::20, 8::20] = 200
    model = mind.estimate_noise(
        noise / noise.std() + ndimage.gaussian_filter(points, 1.27)
    )
    assert model.sigma == pytest.approx(1, rel=0.1)
    assert model.correlation["X"][0] == pytest.approx(0.44, abs=0.05)
