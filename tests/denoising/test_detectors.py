"""Real kinds of detector, with the noise fitted blind."""

import warnings

import dask.array as da
import imagecodecs
import numpy as np
import pytest
import tifffile
from detectors import DETECTORS, fixed_pattern, hot_pixels, photomultiplier
from images import captured
from scenes import rms, specimen
from scipy import ndimage, stats

import napari_mind as mind


def warnings_of(*arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mind.denoise(*arguments, **keywords)
    return [str(warning.message) for warning in caught]


@pytest.mark.filterwarnings("error::napari_mind.NoiseWarning")
@pytest.mark.parametrize("detector", DETECTORS)
def test_the_picture_beats_any_blur_and_keeps_the_signal(detector, rng):
    raw, truth, keywords = detector(specimen(rng), rng)
    depths = (
        [()] if raw.ndim == 2 else [(0,)] if "axes" in keywords else [(1,), (2,), (6,)]
    )
    blurs = [
        rms(ndimage.gaussian_filter(1.0 * raw, (*depth, w, w)) - truth)
        for depth in depths
        for w in (0.5, 0.7, 1, 1.4, 2, 3, 4)
    ]
    result = mind.denoise(raw, **keywords)
    assert rms(result - truth) < min(blurs)
    signal = truth.mean() - truth.min()
    if keywords.get("defects"):
        # The noise's own mean counts here, as the raw mean holds the defects.
        assert abs(result.mean() - truth.mean()) < 0.03 * signal
    else:
        assert abs(result.mean() - raw.mean()) < 0.01 * signal


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.slow
def test_the_truth_passes_as_often_as_promised(detector, rng):
    light, runs, failures = specimen(rng, 128), 20, 0
    for _ in range(runs):
        raw, truth, keywords = detector(light, rng)
        failures += not mind.check(raw, truth, **keywords).passed
    assert stats.binomtest(failures, runs, 0.05, alternative="greater").pvalue > 0.01


def test_single_events_leave_no_dots(rng):
    raw, truth, _ = photomultiplier(np.zeros((192, 192)), rng)
    assert np.abs(mind.denoise(raw) - truth).max() < 0.03 * raw.max()


def test_counts_do_not_turn_negative_beside_bright_spots(rng):
    spots = np.zeros((128, 128))
    spots[tuple(rng.integers(10, 118, (2, 8)))] = np.geomspace(1e3, 1e5, 8)
    counts = rng.poisson(0.03 + ndimage.gaussian_filter(spots, 1.3))
    result = mind.denoise(counts)
    assert result.min() > -1e-6
    assert result.mean() == pytest.approx(counts.mean(), rel=0.01)


def test_hot_pixels_are_counted_and_kept_unless_asked(rng):
    image = rng.normal(10 * specimen(rng))
    hot = tuple(np.mgrid[10:190:30, 10:190:36].reshape(2, -1))
    image[hot] += 30
    with pytest.warns(mind.NoiseWarning, match='about 30 hot pixels.*defects="remove"'):
        assert mind.denoise(image)[hot].min() > 25
    assert mind.denoise(image, defects="remove")[hot].max() < 10


@pytest.mark.parametrize("width", [0.8, 1, 1.5])
def test_a_spot_is_never_taken_for_a_hot_pixel(width, rng):
    y, x = np.mgrid[:160, :160]
    centres = np.mgrid[10:160:20, 10:160:20].reshape(2, -1).T + rng.random((64, 2))
    truth = 5 + sum(
        height * np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * width**2))
        for (a, b), height in zip(centres, np.geomspace(40, 40_000, 64), strict=True)
    )
    image, known = rng.poisson(truth), {"noise": mind.NoiseModel(gain=1)}
    assert not warnings_of(image, **known)
    removed = mind.denoise(image, defects="remove", strength=0, **known)
    np.testing.assert_allclose(removed[truth > 10], image[truth > 10], rtol=1e-5)


def test_a_fixed_pattern_is_reported_and_measured(rng):
    raw, _, _ = fixed_pattern(specimen(rng), rng)
    assert mind.estimate_noise(raw).pattern == pytest.approx((2, 2, 0), abs=0.4)
    (said,) = warnings_of(raw)
    assert "fixed pattern" in said
    assert 'defects="remove"' in said


def test_hot_pixels_are_the_only_complaint_about_their_image(rng):
    (said,) = warnings_of(hot_pixels(specimen(rng), rng)[0])
    assert "hot pixels" in said


@pytest.mark.parametrize(("sigma", "cause"), [(2, "too high"), (0.5, "too low")])
def test_a_wrong_sigma_is_noticed(sigma, cause, rng):
    image = rng.normal(10 * specimen(rng))
    (said,) = warnings_of(image, sigma=sigma, tile=64)
    assert cause in said
    with pytest.warns(mind.NoiseWarning, match=cause):
        mind.denoise(da.from_array(image), sigma=sigma).compute()
    with pytest.warns(mind.NoiseWarning, match=cause):
        mind.solve(image[:64, :64], sigma=sigma)


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
def test_too_high_a_sigma_only_smooths(rng):
    truth = 3 * specimen(rng)
    image = rng.normal(truth)
    right, high = (mind.denoise(image, sigma=sigma) for sigma in (1, 2))
    assert rms(np.diff(high)) < rms(np.diff(right))
    assert rms(high - truth) < 2 * rms(right - truth)


@pytest.mark.parametrize("quality", [30, 60, 75])
def test_jpeg_is_named(quality, rng):
    image = rng.normal(60 + 150 * specimen(rng), 12).clip(0, 255).astype(np.uint8)
    saved = imagecodecs.jpeg_decode(imagecodecs.jpeg_encode(image, level=quality))
    assert "JPEG compression" in warnings_of(saved[3:, 5:])[0]
    assert not warnings_of(image)


def test_grain_that_may_be_noise_is_kept_with_a_warning(rng):
    grain = ndimage.gaussian_filter(rng.standard_normal((192, 192)), 0.7)
    grain /= grain.std()
    with pytest.warns(mind.NoiseWarning, match="cannot tell"):
        assert rms(mind.denoise(rng.normal(grain, 0.5)) - grain) < 0.5


def test_real_grain_is_kept(data):
    image = tifffile.imread(data / "lab-files/sem_grain.tif")
    with pytest.warns(mind.NoiseWarning, match="grain"):
        assert rms(np.diff(mind.denoise(image))) > 0.8 * rms(np.diff(1.0 * image))


def test_real_captures_earn_no_warning(data):
    pairs = captured() | captured("dim")
    assert [name for name, pair in pairs.items() if warnings_of(pair.noisy)] == []


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
def test_a_real_cameras_maps_help(data):
    gain, offset, variance = (
        tifffile.imread(data / f"dim/miro_camera/{name}.tif")
        for name in ("gain", "offset", "var")
    )
    camera = mind.NoiseModel(gain=gain, offset=offset, read_noise=np.sqrt(variance))
    noisy, truth, _ = captured("dim")["miro_1_10ms"]
    result = mind.denoise(noisy, noise=camera)
    assert rms(result - truth) < rms(mind.denoise(noisy) - truth)
    # The camera's hottest pixels lie 20 counts over the others.
    assert np.abs(result - ndimage.median_filter(result, 3))[1:-1, 1:-1].max() < 3
