"""A deconvolution invents no structure, and raises no false alarm."""

import numpy as np
import pytest
from scenes import gaussian_psf, rms, specimen, through
from scipy import ndimage, special

import napari_mind as mind

RADIUS = 0.6465 * np.hypot(*np.mgrid[-15:16, -15:16]) + 1e-9
#: An Airy pattern with a FWHM of 5 pixels.
AIRY = (special.j1(RADIUS) / RADIUS) ** 2 / ((special.j1(RADIUS) / RADIUS) ** 2).sum()
Y, X = np.indices((126, 126))
PHOTONS = mind.NoiseModel(gain=1)


def deconvolved(rng, scene, psf=AIRY, **settings):
    image, truth = through(psf, scene)
    return mind.denoise(rng.poisson(image), psf=psf, **settings), truth


def ringing(result, truth):
    """Return the largest error where the ground truth is flat for 4 pixels, in sigma."""
    flat = ndimage.maximum_filter(truth, 9) == ndimage.minimum_filter(truth, 9)
    return np.max(np.abs(result - truth)[flat] / np.sqrt(truth[flat]))


def cell_and_bead(brightness):
    scene = 10 + 100.0 * (np.hypot(Y - 80, X - 80) < 25)
    scene[35, 35] += brightness
    return scene


def test_spots_in_a_cell_cause_no_ringing(rng):
    scene = 10 + 200.0 * (X > 45)
    scene[35:92:28, 80] += 8000
    assert ringing(*deconvolved(rng, scene)) < 3


def test_spots_in_a_volume_cause_no_ringing(rng):
    scene = 10 + 200.0 * (np.indices((34, 60, 60))[2] > 22)
    scene[17, 20:41:20, 40] += 30_000
    assert ringing(*deconvolved(rng, scene, gaussian_psf(1.5, 1.6, 1.6))) < 3


def test_a_bright_bead_leaves_flat_areas_flat(rng):
    assert ringing(*deconvolved(rng, cell_and_bead(3e5))) < 3


def test_a_bead_changes_nothing_far_from_it(rng):
    plain = rng.poisson(through(AIRY, cell_and_bead(0))[0])
    bead = rng.poisson(through(AIRY, cell_and_bead(3e5) - cell_and_bead(0))[0].clip(0))
    without, with_bead = (
        mind.denoise(raw, psf=AIRY, noise=PHOTONS) for raw in (plain, plain + bead)
    )
    assert rms((with_bead - without)[50:, 50:]) < 0.2 * np.sqrt(110)


def test_dark_lines_come_out_narrower(rng):
    scene = np.full(X.shape, 2000.0)
    scene[45:81:12, 35:91] = 200
    raw = rng.poisson(through(AIRY, scene)[0])

    def fwhm(image):
        dip = np.interp(
            np.arange(36, 48, 0.05), range(96), 2000 - image[:, 28:68].mean(1)
        )
        return np.sum(dip > dip.max() / 2)

    assert fwhm(mind.denoise(raw, psf=AIRY)) < 0.8 * fwhm(raw)


def test_a_saturated_disc_comes_out_flat_at_its_true_height(rng):
    raw = rng.poisson(through(AIRY, 10 + 400.0 * (np.hypot(Y - 63, X - 63) < 25))[0])
    result = mind.denoise(raw.clip(0, 255).astype("u1"), psf=AIRY)
    radius = np.hypot(Y - 48, X - 48)[:96, :96]
    rings = [result[abs(radius - at) < 1].mean() for at in range(0, 23, 2)]
    assert rings == pytest.approx([410] * 12, rel=0.1)
    assert result.max() < 1.25 * 410


def test_hot_pixels_are_kept_as_they_are_and_cause_no_ringing(rng):
    image, truth = through(AIRY, cell_and_bead(0))
    raw = rng.poisson(image).astype(float)
    raw[60, 62] = raw[12, 70] = 900
    result = mind.denoise(raw, psf=AIRY, noise=PHOTONS)
    assert result[60, 62] == result[12, 70] == 900
    assert ringing(np.where(raw == 900, truth, result), truth) < 3


def test_a_psf_with_its_peak_in_the_corner_gives_the_same_result(rng):
    raw = rng.poisson(through(AIRY, cell_and_bead(1e4))[0])
    centred, wrapped = (
        mind.denoise(raw, psf=p) for p in (AIRY, np.fft.ifftshift(AIRY))
    )
    np.testing.assert_array_equal(wrapped, centred)


def test_bright_points_between_pixels_get_a_stated_error_and_no_warning(rng):
    places = rng.uniform(10, 86, (12, 2))
    points = sum(np.exp(-((Y - a) ** 2 + (X - b) ** 2) / 2) for a, b in places)
    raw = rng.poisson(20 + 20_000 * points[:96, :96])
    result = mind.denoise(raw, psf=gaussian_psf(1, 1))
    assert result.sum() == pytest.approx(raw.sum(), rel=0.01)
    verdict = mind.check(raw, result, psf=gaussian_psf(1, 1))
    assert verdict.passed
    assert 0 < verdict.model_error <= 0.2


@pytest.mark.parametrize("photons", [300, 5000])
def test_a_psf_twice_too_wide_is_named_and_one_a_fifth_too_wide_is_not(photons, rng):
    raw = rng.poisson(
        through(gaussian_psf(1.5, 1.5), 2 + photons * specimen(rng, 100))[0]
    )
    mind.denoise(raw, psf=gaussian_psf(1.8, 1.8), noise=PHOTONS)
    with pytest.warns(mind.ConvergenceWarning, match="most likely the PSF is too wide"):
        mind.denoise(raw, psf=gaussian_psf(3, 3), noise=PHOTONS)


@pytest.mark.parametrize("psf", [np.ones((5, 5)), np.eye(9), np.ones((1, 9))])
def test_photon_counts_under_a_box_or_a_motion_blur_get_no_warning(psf, rng):
    image, truth = through(psf / psf.sum(), 5 + 500 * specimen(rng, 120))
    raw = rng.poisson(image)
    assert rms(mind.denoise(raw, psf=psf) - truth) < 0.8 * rms(raw - truth)


def test_noise_that_is_correlated_along_the_lines_causes_no_ringing(rng):
    white = rng.normal(size=(256, 256))
    slow = ndimage.gaussian_filter1d(rng.normal(size=white.shape), 4)
    noise = np.sqrt(0.88) * white + np.sqrt(0.12) * slow / slow.std()
    result = mind.denoise(200 + 10 * noise, psf=AIRY)
    assert np.abs(result - 200).max() < 10
    assert result.std() < 1.5
