import numpy as np
import pytest
from scenes import vesicles
from scipy import ndimage

from napari_mind import NoiseModel
from napari_mind.core.monitor import SILENT
from napari_mind.denoising.filter.volume import NoisyVolume
from napari_mind.denoising.learning.examples import TARGET_SHARE, example, split
from napari_mind.denoising.learning.scoring import Score, default_error

SHAPE = (512, 512)
TAPS = np.array([0.3, 1, 0.3]) / np.sqrt(1.18)
NOISES = {
    "Gaussian": (lambda rng: rng.normal(2, 3, SHAPE), NoiseModel(sigma=3)),
    "photons": (lambda rng: rng.poisson(2, SHAPE), NoiseModel(gain=1)),
    "read noise": (
        lambda rng: rng.poisson(2, SHAPE) + rng.normal(0, 0.5, SHAPE),
        NoiseModel(gain=1, read_noise=0.5),
    ),
    "EMCCD": (lambda rng: rng.gamma(rng.poisson(4, SHAPE), 0.5), NoiseModel(gain=1)),
    "curve": (lambda rng: rng.poisson(2, SHAPE), NoiseModel(curve=[(0, 1e-3), (9, 9)])),
    "correlated": (
        lambda rng: 2 + ndimage.correlate1d(rng.normal(size=SHAPE), TAPS),
        NoiseModel(sigma=1, correlation={"X": np.correlate(TAPS, TAPS, "full")[3:]}),
    ),
}


def volume(data, uniform_noise, missing=None):
    missing = np.zeros(data.shape, bool) if missing is None else missing
    return NoisyVolume(
        1.0 * data,
        missing,
        None,
        uniform_noise,
        uniform_noise.correlation_along("YX"),
        False,
    )


@pytest.mark.parametrize("name", NOISES)
def test_both_parts_are_unbiased_and_their_noise_is_uncorrelated(name, rng):
    draw, uniform_noise = NOISES[name]
    data = draw(rng)
    noisier, target, exact = split(volume(data, uniform_noise), rng)
    assert exact == (name in ("photons", "curve"))
    first, second = ((part - 2) / data.std() for part in (noisier.measured, target))
    assert max(abs(first.mean()), abs(second.mean())) < 0.02
    assert first.var() == pytest.approx(1 / (1 - TARGET_SHARE), rel=0.03)
    assert np.mean(noisier.factor) == pytest.approx(first.var(), rel=0.03)
    for lag in (0, 1, 2):
        assert abs(np.mean(first * np.roll(second, lag, 1))) < 0.06


def test_photons_are_dealt_out_whole(rng):
    counts = rng.poisson(1.5, (64, 64))
    parts = split(volume(100 + 7 * counts, NoiseModel(gain=7, offset=100)), rng)
    kept = (1 - TARGET_SHARE) * (parts.noisier.measured - 100) / 7
    given = TARGET_SHARE * (parts.target - 100) / 7
    np.testing.assert_allclose(kept, np.rint(kept).clip(0), atol=1e-9)
    np.testing.assert_allclose(kept + given, counts, atol=1e-9)


def test_the_score_and_the_defaults_error_agree_with_the_ground_truth(rng):
    truth, uniform_noise = vesicles((384, 384), rng), NoiseModel(gain=1)
    noisy = volume(rng.poisson(truth), uniform_noise)
    examples = [example(noisy, (seed,), SILENT) for seed in range(3)]
    maps = [one.maps for one in examples]
    errors = [(truth - truth.mean() - m.picture) / m.sigma for m in maps]
    # A correction of twice the true error is best taken by half.
    score = Score.of(examples, [2 * error for error in errors])
    assert score.best_share() == pytest.approx(0.5, abs=0.1)
    true = np.sum(examples[0].weight * errors[0] ** 2)
    assert default_error(*examples[:2]) == pytest.approx(true, rel=0.3)


@pytest.mark.parametrize("sigma", [0.8, 1.2])
def test_noise_that_a_wrong_model_leaks_earns_no_score(sigma, rng):
    noisy = volume(rng.normal(size=(256, 256)), NoiseModel(sigma=sigma))
    one = example(noisy, (0,), SILENT)
    kept = np.sign(1 - sigma) * 0.1 * one.maps.residual
    assert Score.of([one], [kept]).best_share() == 0
