"""On an even background, the fit still tells shot noise from Gaussian noise."""

import numpy as np
import pytest
from scipy import ndimage

import napari_mind as mind
from napari_mind.noise.fit import fit_noise
from napari_mind.noise.sample import Sample


def spots(rng, sd, count=12, edge=160):
    """Gaussian spots with a height of 1."""
    points = np.zeros((edge, edge))
    points[tuple(rng.integers(6, edge - 6, (2, count)))] = 2 * np.pi * sd**2
    return ndimage.gaussian_filter(points, sd)


def fitted(image, kind="auto"):
    return fit_noise(Sample([image * 1.0]), "YX", kind)


@pytest.mark.parametrize("photons", [20, 100])
def test_skewness_gives_the_gain_of_a_flat_image(rng, photons):
    model = fitted(100 + 3 * rng.poisson(photons, (256, 256)))
    background, brighter = model.variance(100 + 3 * photons + np.array([0, 10]))
    assert background == pytest.approx(9 * photons, rel=0.05)
    assert (brighter - background) / 10 == pytest.approx(3, rel=0.35)


@pytest.mark.parametrize(
    ("background", "height", "read"), [(20, 200, 0), (500, 4000, 0), (5, 400, 4)]
)
def test_the_variance_in_small_spots_is_found(rng, background, height, read):
    truth = background + height * spots(rng, 2)
    model = fitted(rng.normal(rng.poisson(truth), read))
    at = np.array([background, background + height / 2])
    low, high = model.variance(at) / (at + read**2)
    assert low == pytest.approx(1, abs=0.1)
    assert 0.7 < high < 1.5


def test_gaussian_noise_keeps_about_its_variance(rng):
    assert fitted(rng.normal(size=(160, 160))).kind == "gaussian"
    model = fitted(rng.normal(50 * spots(rng, 2)))
    # Shot noise with a gain of one sigma would have a variance of 26 here.
    assert model.variance(np.array([25]))[0] < 2


def test_a_gaussian_model_can_be_asked_for(rng):
    assert fitted(rng.poisson(20, (256, 256)), "gaussian").kind == "gaussian"


@pytest.mark.parametrize("name", ["BIRN", "brain", "butterfly", "cell"])
def test_the_sharp_images_of_the_paper_keep_a_gaussian_model(data, rng, name):
    truth = np.atleast_3d(mind.read(data / "paper" / f"{name}.png"))[..., 0]
    model = mind.estimate_noise(rng.normal(truth / truth.max(), 0.05))
    assert model.kind == "gaussian"
