"""The benchmarks treat other denoisers fairly."""

import numpy as np
import pytest
from peers import best_strength, stabilised

import napari_mind as mind

CAMERA = mind.NoiseModel(gain=4, offset=100, read_noise=1, correlation={"X": (0.2,)})


def capture(photons, rng):
    return rng.normal(100 + 4 * rng.poisson(photons, (256, 256)), 1)


@pytest.mark.parametrize("photons", [5, 50, 5000])
def test_a_peer_gets_a_variance_of_one_and_the_correlation(photons, rng):
    given = []

    def record(image, correlation, strength):
        given.append((image.std(), correlation, strength))
        return image

    stabilised(record, capture(photons, rng), CAMERA, 1.5)
    assert given == [(pytest.approx(1, abs=0.03), ((), (0.2,)), 1.5)]


@pytest.mark.parametrize("photons", [0.5, 2, 50])
def test_a_perfect_peer_returns_the_true_intensity(photons, rng):
    def mean(image, correlation, strength):
        return np.full_like(image, image.mean())

    result = stabilised(mean, capture(photons, rng), CAMERA, 1)
    assert (result.mean() - 100) / 4 == pytest.approx(photons, rel=0.02)


@pytest.mark.parametrize("best", [0.2, 1, 1.3, 7])
def test_the_best_strength_is_found(best):
    found = best_strength(lambda strength: -(np.log(strength / best) ** 2))
    assert found == pytest.approx(best)
