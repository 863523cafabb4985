import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_mind as mind
from napari_mind.multiscale.dictionaries import DICTIONARIES
from napari_mind.multiscale.dictionaries.base import band_levels
from napari_mind.noise.correlation import colour_noise
from napari_mind.noise.stabiliser import stabiliser_for

SHAPE = (256, 256)


@pytest.fixture(scope="module")
def blobs():
    """A band-limited image between 0 and 1, with a dark background."""
    field = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(SHAPE), 6)
    return np.clip(field / field.max(), 0, None)


@pytest.mark.parametrize(
    ("peak", "gain", "read"), [(2, 1, 0), (5, 20, 4), (50, 0.4, 1), (1000, 3, 5)]
)
def test_the_gain_is_found(blobs, rng, peak, gain, read):
    image = 100 + gain * rng.poisson(peak * (0.05 + blobs)) + rng.normal(0, read, SHAPE)
    model = mind.estimate_noise(image)
    assert (model.kind, model.doubt, model.correlation) == ("poisson-gaussian", "", {})
    assert model.gain == pytest.approx(gain, rel=0.1)


def test_the_gain_survives_saturation_quantisation_hot_pixels_and_padding(blobs, rng):
    image = 10 + 4 * rng.poisson(5 + 90 * blobs) + rng.normal(0, 2, SHAPE)
    image[rng.random(SHAPE) < 1e-3] = 255
    image = np.pad(np.clip(np.rint(image), 0, 255).astype(np.uint8), 24)
    assert mind.estimate_noise(image).gain == pytest.approx(4, rel=0.1)
    stretched = np.clip((image - 15.0) * 300, 0, 65535).astype(np.uint16)
    assert mind.estimate_noise(stretched).gain == pytest.approx(1200, rel=0.1)


def test_clipped_gaussian_noise(blobs, rng):
    image = np.clip(np.rint(300 * blobs + rng.normal(0, 10, SHAPE)), 0, 255)
    model = mind.estimate_noise(image)
    assert np.sqrt(model.variance(np.array([60, 150]))) == pytest.approx(
        [10, 10], rel=0.1
    )


def test_another_smooth_law(blobs, rng):
    truth = 20 + 200 * blobs
    model = mind.estimate_noise(truth * rng.normal(1, 0.1, SHAPE))
    assert model.kind == "curve"
    assert np.sqrt(model.variance(np.array([30, 70, 120]))) == pytest.approx(
        [3, 7, 12], rel=0.12
    )


@pytest.mark.parametrize("widths", [(0.7, 0.7), (0.6, 0.6), (0, 1.0)])
def test_correlation_is_found(blobs, rng, widths):
    noise = ndimage.gaussian_filter(rng.standard_normal(SHAPE), widths)
    noise /= noise.std()
    model = mind.estimate_noise(20 * blobs + noise)
    assert model.sigma == pytest.approx(1, rel=0.1)
    for axis, letter in enumerate("YX"):
        true = np.mean(noise * np.roll(noise, 1, axis))
        assert model.correlation.get(letter, [0])[0] == pytest.approx(true, abs=0.05)


def test_band_levels_match_simulation(rng):
    atoms, correlation = DICTIONARIES["cubes"].bind((600, 600)), ((0.6, 0.15), (0.3,))
    noise = colour_noise(rng.standard_normal(atoms.shape), correlation)
    assert np.mean(noise[1:] * noise[:-1]) == pytest.approx(0.6, abs=0.02)
    measured = [band.std() for band in atoms.analyse(noise)]
    assert band_levels(atoms, correlation, 0) == pytest.approx(measured, rel=0.04)


@pytest.mark.parametrize("read", [0, 3])
@pytest.mark.parametrize("photons", [0.1, 0.5, 3, 50, 1000])
def test_the_inverse_is_unbiased_and_the_variance_stable(rng, photons, read):
    stabiliser = stabiliser_for(mind.NoiseModel(gain=5, offset=100, read_noise=read))
    stabilised = stabiliser.forward(
        rng.normal(100 + 5 * rng.poisson(photons, 10**6), read)
    )
    found = (stabiliser.inverse(stabilised.mean()) - 100) / 5
    assert found == pytest.approx(photons, rel=0.01)
    assert (0.9 if photons >= 3 else 0) < stabilised.var() < 1.06


@pytest.mark.parametrize("kind", ["uneven", "heavy tails"])
def test_a_bad_fit_warns(blobs, rng, kind):
    uneven = rng.standard_normal(SHAPE) * np.where(np.arange(256) < 128, 1, 4)
    noise = uneven if kind == "uneven" else rng.standard_t(2, SHAPE)
    with pytest.warns(mind.NoiseWarning, match="not as expected"):
        mind.check(20 * blobs + noise, 20 * blobs, threshold=5)


def test_a_lazy_stack_is_only_sampled():
    read = []

    def frame(block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id).normal(0, 3, (1, 300, 300))

    stack = da.map_blocks(
        frame, chunks=((1,) * 5000, 300, 300), meta=np.empty((0, 0, 0))
    )
    assert mind.estimate_noise(stack).sigma == pytest.approx(3, rel=0.02)
    assert len(read) <= 8


@pytest.mark.parametrize(
    "keywords",
    [
        {"sigma": -1},
        {"gain": np.nan},
        {"curve": [(0, 1)]},
        {"correlation": {"X": [1.5]}},
        {"sigma": [0, 1]},
    ],
)
def test_an_impossible_model_is_refused(keywords):
    with pytest.raises(ValueError, match=r"must|needs"):
        mind.NoiseModel(**keywords)


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
@pytest.mark.parametrize("width", [1.3, 2, 3])
def test_texture_that_fills_the_image_is_not_taken_for_noise(rng, width):
    texture = ndimage.gaussian_filter(rng.standard_normal(SHAPE), width)
    image = texture / texture.std() + 0.01 * rng.standard_normal(SHAPE)
    assert np.std(mind.denoise(image) - image) < 0.05


def test_the_detail_of_small_bright_things_does_not_bend_the_photon_law(blobs, rng):
    truth = 2 + 30 * blobs
    truth[:56, :56] = 60 * rng.lognormal(0, 0.16, (56, 56))
    model = mind.estimate_noise(rng.poisson(truth))
    assert model.kind == "poisson-gaussian"
    assert model.gain == pytest.approx(1, rel=0.1)
