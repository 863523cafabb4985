import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import gaussian_psf, rms, specimen, through
from scipy import ndimage, signal

import napari_mind as mind

PSF, PHOTONS = gaussian_psf(2, 2), mind.NoiseModel(gain=1)


def captured(rng, photons=100, n=140, psf=PSF):
    image, truth = through(psf, 2 + photons * specimen(rng, n))
    return rng.poisson(image), truth


def richardson_lucy(raw, truth, psf):
    """Return the least error of any iteration. It solves for a margin, as MIND does."""
    sensitivity = np.maximum(signal.fftconvolve(np.ones(raw.shape), np.flip(psf)), 1e-3)
    image, errors = np.full(sensitivity.shape, raw.mean()), []
    for _ in range(150):
        blurred, inner = through(psf, image)
        errors.append(rms(inner - truth))
        image = image * signal.fftconvolve(raw / blurred, np.flip(psf)) / sensitivity
    return min(errors)


@pytest.mark.parametrize("photons", [15, 150, 3000])
def test_it_matches_richardson_lucy_stopped_by_the_truth(photons, rng):
    raw, truth = captured(rng, photons)
    result = mind.denoise(raw, psf=PSF)
    assert rms(result - truth) < 1.03 * richardson_lucy(raw, truth, PSF)
    assert result.min() >= 0
    assert result.mean() == pytest.approx(truth.mean(), rel=0.01)
    assert mind.check(raw, result, psf=PSF).passed


def test_the_border_is_about_as_good_as_the_inside(rng):
    texture = ndimage.gaussian_filter(rng.normal(size=(172, 172)), 2)
    image, truth = through(PSF, 200 * np.exp(0.5 * texture / texture.std()))
    error = mind.denoise(rng.poisson(image), psf=PSF) - truth
    border = np.pad(np.zeros((150, 150), bool), 5, constant_values=True)
    assert rms(error[border]) < 1.5 * rms(error[~border])


@pytest.mark.parametrize(
    ("psf", "shape", "tile"),
    [(PSF, (200, 200), 72), (gaussian_psf(1.5, 1.2, 1.2), (24, 72, 72), (24, 36, 36))],
)
def test_tiles_match_the_whole(psf, shape, tile, rng):
    points = 1.0 * (rng.random(shape) < 0.003)
    points = ndimage.gaussian_filter(points, 1.2)
    raw = rng.normal(through(psf, 5 + 40 * points / points.max())[0])
    whole = mind.denoise(raw, psf=psf, sigma=1, tile=max(shape))
    tiled = mind.denoise(da.from_array(raw, 50), psf=psf, sigma=1, tile=tile)
    assert 0 < rms(tiled.compute() - whole) < 0.1


def test_a_lopsided_psf_is_convolved_and_not_correlated(rng):
    psf = gaussian_psf(1, 1) + 0.6 * np.roll(np.pad(np.ones((1, 1)), 3) / 7, 3, 1)
    psf /= psf.sum()
    raw, truth = captured(rng, 2000, 100, psf)
    right, wrong = (
        rms(mind.denoise(raw, psf=one, noise=PHOTONS) - truth)
        for one in (psf, psf[:, ::-1])
    )
    assert right < wrong / 2


def test_the_camera_offset_is_not_taken_for_signal(rng):
    raw, _ = captured(rng)
    plain, lifted = (mind.denoise(3 * raw + offset, psf=PSF) for offset in (0, 1000))
    assert rms(lifted - 1000 - plain) < 0.01 * plain.mean()


def test_a_report_keeps_the_released_names_of_the_offset_and_iterations(rng, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", (100 + captured(rng, n=60)[0]).astype("u2"))
    noise = mind.NoiseModel(gain=1, offset=100)
    report = mind.denoise_file(
        tmp_path / "in.tif", tmp_path / "out.tif", psf=PSF, noise=noise
    )
    (parameters,) = report.lenses
    assert parameters.zero == parameters.offset == 100
    assert parameters.steps == parameters.iterations > 0
    for name in ("zero", "steps"):
        with pytest.raises(AttributeError):
            setattr(parameters, name, 1)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_the_units_do_not_matter(scale, rng):
    raw, truth = captured(rng, 300)
    result = mind.denoise(raw * scale, psf=PSF)
    assert rms(result / scale - mind.denoise(raw, psf=PSF)) < 0.01
    invented = truth + 600 * np.pad(np.ones((4, 4)), 62)
    repaired = mind.repair(raw * scale, invented * scale, psf=PSF)
    assert mind.check(raw, repaired / scale, psf=PSF).passed


def test_an_isolated_spot_is_allowed_its_shot_noise(rng):
    image, _ = through(PSF, np.pad(np.full((3, 3), 600.0), 40) + 4)
    result = mind.denoise(raw := rng.poisson(image), psf=PSF)
    verdict = mind.check(raw, result, psf=PSF)
    assert verdict.passed
    assert verdict.noise[0].variance(np.array([150.0])) == pytest.approx(150, rel=0.4)


def test_data_below_zero_is_deconvolved_too(rng):
    image, truth = through(PSF, 30 * specimen(rng, 100) - 20)
    result = mind.denoise(raw := rng.normal(image), psf=PSF)
    assert rms(result - truth) < 0.8 * rms(mind.denoise(raw) - truth)


def test_strength_goes_from_grainy_to_smooth_and_always_fits(rng):
    raw, _ = captured(rng)
    results = [mind.denoise(raw, psf=PSF, strength=s) for s in (0, 0.5, 1, 2)]
    roughness = [rms(np.diff(result)) for result in results]
    assert (np.diff(roughness) < -0.02 * roughness[2]).all()
    assert all(mind.check(raw, result, psf=PSF).passed for result in results)


def test_the_strict_specimen_of_photons_fits_and_is_no_rougher_than_the_truth(rng):
    raw, truth = captured(rng, 300, 76)
    result = mind.denoise(raw, psf=PSF, refine=False, noise=PHOTONS, alpha=0.2)
    assert result.min() >= 0
    assert np.hypot(*np.gradient(result)).sum() < np.hypot(*np.gradient(truth)).sum()
    assert mind.check(raw, result, psf=PSF, noise=PHOTONS).passed


def test_each_channel_has_its_psf_and_frames_stay_apart(rng):
    psfs = [gaussian_psf(1, 1), PSF]
    raw = np.stack([captured(rng, n=64 + len(psf) - 1, psf=psf)[0] for psf in psfs])
    both = mind.denoise(raw, axes="CYX", psf=psfs, noise=PHOTONS)
    for result, plane, psf in zip(both, raw, psfs, strict=True):
        assert np.array_equal(result, mind.denoise(plane, psf=psf, noise=PHOTONS))


def test_a_movie_is_deconvolved_with_the_help_of_its_other_frames(rng):
    image, truth = through(PSF, 1 + 20 * specimen(rng, 76))
    raw = rng.poisson(image, (12, *image.shape))
    apart, together = (
        rms(mind.denoise(raw, axes="TYX", joint_axes=joint, psf=PSF) - truth)
        for joint in ("YX", "TYX")
    )
    assert together < 0.9 * apart


def test_missing_pixels_come_back_as_they_were(rng):
    raw = captured(rng, n=90)[0].astype(float)
    raw[30:40, 20:25] = np.nan
    assert np.array_equal(np.isnan(mind.denoise(raw, psf=PSF)), np.isnan(raw))


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
def test_too_wide_a_psf_is_named_and_the_run_ends(refine, rng):
    raw, _ = captured(rng, 2000, 90, gaussian_psf(1, 1))
    stages = []
    monitor = mind.Monitor(cancelled=lambda: bool(stages.append(0)))
    with pytest.warns(mind.ConvergenceWarning, match="PSF is too wide"):
        result = mind.denoise(
            raw, psf=gaussian_psf(4, 4), refine=refine, monitor=monitor
        )
    assert np.isfinite(result).all()
    assert len(stages) < 20_000


@pytest.mark.parametrize("photons", [20, 20_000])
def test_the_true_specimen_passes_the_check(photons, rng):
    verdicts = [
        mind.check(*captured(rng, photons, 76), psf=PSF, noise=PHOTONS).passed
        for _ in range(40)
    ]
    assert sum(verdicts) >= 36


def test_the_check_finds_what_another_program_invented_and_repair_removes_it(rng):
    raw, truth = captured(rng)
    invented = truth.copy()
    invented[60:63, 60:63] += 300
    verdict = mind.check(raw, invented, psf=PSF)
    assert not verdict.passed
    assert verdict.map[61, 61] < 0
    assert not verdict.map[:30].any()
    repaired = mind.repair(raw, invented, psf=PSF)
    assert mind.check(raw, repaired, psf=PSF).passed
    assert rms(repaired - truth) < 0.6 * rms(invented - truth)


def test_a_result_that_was_not_deconvolved_fails_the_check(rng):
    raw, truth = captured(rng, 3000)
    assert not mind.check(raw, mind.denoise(raw), psf=PSF, tile=64).passed
    assert mind.check(raw, truth, psf=PSF, tile=64).passed


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"psf": gaussian_psf(1, 1, 1)},
            "3 dimensions, but the image is blurred along 2",
        ),
        ({"psf": np.zeros((9, 9))}, "empty"),
        ({"psf": np.zeros((0, 3))}, "empty"),
        ({"psf": np.full((3, 3), np.nan)}, "NaN"),
        ({"psf": [PSF, PSF]}, "2 PSFs for 1 channel"),
        ({"psf": PSF, "refine": False, "solver": "admm"}, "chambolle-pock"),
        ({"psf": mind.Microscope(None, 1.4, 520)}, "voxel size along Y, X"),
        (
            {"psf": mind.Microscope(wavelength=520), "spacing": (1, 1)},
            "numerical aperture",
        ),
        ({"psf": mind.Microscope(None, 1.4, 520), "spacing": (65, 65)}, "micrometres"),
    ],
)
def test_a_bad_psf_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        mind.denoise(np.ones((32, 32)), **keywords)


def test_a_blank_channel_stays_blank(rng):
    channels = rng.poisson([np.full((32, 32), 20), np.zeros((32, 32))])
    with pytest.warns(mind.NoiseWarning, match="No noise was found"):
        assert not mind.denoise(channels, axes="CYX", psf=gaussian_psf(1, 1))[1].any()
