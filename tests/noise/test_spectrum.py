"""The noise's correlation is found on textured scenes, and texture is not taken for it."""

import numpy as np
import pytest
from scipy import ndimage

import napari_mind as mind

SHAPE = (256, 256)
FILTERS = {
    "three taps": [0.2, 0.6, 0.2],
    "bilinear": [0.5, 0.5],
    "Gaussian of 0.8": np.exp(-(np.arange(-3, 4) ** 2) / (2 * 0.8**2)),
}


def texture(rng, width):
    field = ndimage.gaussian_filter(rng.standard_normal(SHAPE), width)
    return field / field.std()


def filtered(white, down, across):
    for axis, taps in ((-2, down), (-1, across)):
        white = ndimage.convolve1d(white, taps / np.linalg.norm(taps), axis)
    return white


def widening(lags, edge=16):
    """Return the factor on the variance of a mean of `edge` pixels in a row."""
    return 1 + 2 * sum(lag * (1 - n / edge) for n, lag in enumerate(lags, 1))


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("cells", [False, True])
def test_texture_does_not_lengthen_a_strong_correlation(rng, name, cells):
    taps, scene = FILTERS[name], texture(rng, 3)
    if cells:
        scene = ndimage.gaussian_filter((texture(rng, 14) > 0) * (4 + scene), 1.3)
    model = mind.estimate_noise(scene + filtered(rng.normal(size=SHAPE), taps, taps))
    lags = np.correlate(taps, taps, "full")[len(taps) :] / np.dot(taps, taps)
    variance = model.sigma**2 * np.prod([widening(model.correlation[a]) for a in "YX"])
    assert np.sqrt(variance) == pytest.approx(widening(lags), rel=0.12)


@pytest.mark.parametrize("across", [0, 0.085])
def test_a_weak_correlation_is_found_beside_a_strong_one(rng, across):
    noise = filtered(rng.normal(size=SHAPE), [0.45, 0.55], [across, 1, across])
    model = mind.estimate_noise(texture(rng, 3) + noise)
    assert model.correlation["Y"][0] == pytest.approx(0.49, abs=0.03)
    expected = (2 * across,) if across else ()
    assert model.correlation.get("X", ()) == pytest.approx(expected, abs=0.03)
    assert model.sigma == pytest.approx(1, rel=0.05)


def test_fine_grain_is_no_correlation_beside_a_strong_one(rng):
    counts = rng.poisson(25 * np.exp(0.2 * texture(rng, 1.5)))
    image = ndimage.convolve1d(4.0 * counts, FILTERS["three taps"]).round()
    assert list(mind.estimate_noise(image).correlation) == ["X"]


@pytest.mark.parametrize("width", [2, 3])
def test_white_noise_on_texture_is_white(rng, width):
    model = mind.estimate_noise(rng.normal(2 * texture(rng, width), 1))
    assert model.correlation == {}


def test_a_real_movie_has_the_correlation_of_its_differences(data):
    movie = np.asarray(mind.read(data / "counting/telomeres.tif").data, float)
    model, noise = mind.estimate_noise(movie, axes="TYX"), np.diff(movie, axis=0)
    for axis, letter in enumerate("YX", 1):
        true = np.mean(noise * np.roll(noise, 1, axis)) / noise.var()
        assert model.correlation[letter][0] == pytest.approx(true, abs=0.03)
