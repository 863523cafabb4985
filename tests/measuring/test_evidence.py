import dask.array as da
import numpy as np
import pytest
from scenes import specimen
from scipy import ndimage, stats

import napari_mind as mind
from napari_mind.measuring.contrasts import Contrasts

SHAPE = (64, 72)
LAGS = {"Y": (0.424, 0.05), "X": (0.424, 0.05)}
KERNEL = np.array([0.2236, 0.9487, 0.2236])


def correlated(rng, intensity):
    white = rng.normal(size=np.add(intensity.shape, 2))
    return intensity + ndimage.convolve(white, np.outer(KERNEL, KERNEL))[1:-1, 1:-1]


DETECTORS = {
    "gaussian": (
        lambda rng, intensity: rng.normal(intensity),
        mind.NoiseModel(sigma=1),
    ),
    "photons": (lambda rng, intensity: rng.poisson(intensity), mind.NoiseModel(gain=1)),
    "emccd": (
        lambda rng, intensity: rng.normal(
            500 + rng.gamma(rng.poisson(intensity), 60), 10
        ),
        mind.NoiseModel(gain=120, offset=500, read_noise=10),
    ),
    "correlated": (correlated, mind.NoiseModel(sigma=1, correlation=LAGS)),
}


def spot(shape, centre, sd):
    """A Gaussian spot of unit norm."""
    grid = np.ogrid[tuple(map(slice, shape))]
    values = np.exp(
        -sum((g - c) ** 2 for g, c in zip(grid, centre, strict=True)) / (2 * sd**2)
    )
    return values / np.linalg.norm(values)


@pytest.mark.parametrize("shape", [(70,), (40, 51), (5, 38, 40), (3, 4, 12, 9)])
def test_atoms_have_unit_norm_and_ignore_ramps_even_at_the_border(shape):
    Contrasts().verify(shape)
    ramp = 5 + sum((n + 1) * g for n, g in enumerate(np.indices(shape, np.float32)))
    assert (
        max(np.abs(band).max() for band in Contrasts().bind(shape).analyse(ramp)) < 0.02
    )


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.slow
def test_the_family_wise_error_rate_is_at_most_alpha(name, rng):
    capture, model = DETECTORS[name]
    ramp = 0.3 + 40 * np.indices(SHAPE).mean(axis=0) / 64
    fields = [np.full(SHAPE, 0.5), np.full(SHAPE, 20.0), ramp] * 20
    significant = [
        mind.evidence(capture(rng, intensity), noise=model, alpha=0.2).map.any()
        for intensity in fields
    ]
    assert sum(significant) <= stats.binom.isf(0.01, len(fields), 0.2)


def test_an_even_field_of_few_photons_is_not_taken_for_gaussian(rng):
    found = mind.evidence(rng.poisson(3, SHAPE))
    assert found.noise[0].variance(np.array([6.0])) == pytest.approx(6, rel=0.2)
    assert mind.evidence(rng.normal(3, 1, SHAPE)).noise[0].kind == "gaussian"


@pytest.mark.slow
def test_alpha_holds_for_the_whole_stack(rng):
    movies = rng.normal(size=(25, 8, 24, 24))
    significant = [
        mind.evidence(m, axes="TYX", sigma=1, alpha=0.2).map.any() for m in movies
    ]
    assert sum(significant) <= 10


@pytest.mark.slow
def test_spots_of_seven_sigma_are_found_in_their_place(rng):
    found = 0
    for sd in [1, 1.5, 2] * 2:
        centres = 21 + 43 * np.argwhere(np.ones((6, 6))) + rng.uniform(-8, 8, (36, 2))
        image = rng.normal(sum(7 * spot((256, 256), c, sd) for c in centres))
        spots = mind.evidence(image, sigma=1).spots
        places = np.array([one.position for one in spots])
        found += np.sum(
            np.linalg.norm(centres[:, None] - places, axis=2).min(axis=1) < 1.5
        )
        assert len(spots) <= 37
    assert found >= 0.85 * 6 * 36


def test_a_spot_has_its_size_units_and_a_contrast_that_it_really_has(rng):
    truth = 60 * spot((14, 48, 48), (6.4, 20.3, 30), 2.5)
    found = mind.evidence(
        rng.normal(100 - truth), sigma=1, threshold=5.5, spacing=(0.5, 0.1, 0.1)
    )
    (one,) = found.spots
    assert one.position == pytest.approx((6.4, 20.3, 30), abs=0.4)
    assert one.scaled_position == pytest.approx((3.2, 2.03, 3), abs=0.2)
    assert one.size == pytest.approx(2.355 * 2.5, rel=0.3)
    assert one.scaled_size == pytest.approx(0.1 * one.size)
    assert -truth.max() < one.contrast < -truth.max() / 8
    assert found.map[6, 20, 30] < 0


def test_a_faint_nucleus_and_a_faint_fibre_are_significant(rng):
    y, x = np.indices((160, 256))
    nucleus, away = np.hypot(y - 80, x - 60) < 28, np.abs(x - 150 - 0.4 * y) * 0.93
    image = rng.normal(0.4 * nucleus + 1.5 * np.exp(-(away**2) / 4))
    significance = mind.evidence(image, sigma=1, threshold=5.2).map
    assert (significance[nucleus] > 0).mean() > 0.6
    assert (significance[away < 0.7] > 0).mean() > 0.7
    assert (
        significance[~ndimage.binary_dilation(nucleus | (away < 1), iterations=9)] > 0
    ).mean() < 0.01


def test_a_very_bright_spot_has_neither_a_ring_nor_a_halo(rng):
    found = mind.evidence(
        rng.normal(3000 * spot((96, 96), (48, 48), 1.5)), sigma=1, threshold=5
    )
    assert len(found.spots) == 1
    assert not (found.map < 0).any()
    assert 20 < np.count_nonzero(found.map) < 200


def test_hot_pixels_padding_and_flicker_prove_nothing(rng):
    movie = rng.normal(100 + 5 * rng.random((6, 1, 1)), 1, (6, 48, 48))
    movie[:, 30, 30] += 40
    movie[:, :16, :16] = 0
    movie[2, 40, 8] = np.nan
    assert not mind.evidence(
        movie, axes="TYX", joint_axes="TYX", sigma=1, threshold=5.2
    ).map.any()


def test_a_map_of_sigma_is_obeyed(rng):
    sigma = np.where(np.indices(SHAPE)[1] < 36, 1.0, 6.0)
    truth = 12 * (spot(SHAPE, (30, 14), 1.5) + spot(SHAPE, (30, 56), 1.5))
    found = mind.evidence(rng.normal(truth, sigma), noise=mind.NoiseModel(sigma=sigma))
    assert [round(one.position[1]) for one in found.spots] == [14]


def test_tiles_and_lazy_input_give_the_same(rng):
    image = rng.poisson(4 + 20 * specimen(rng, 256))
    model = mind.NoiseModel(gain=1)
    whole = mind.evidence(image, noise=model)
    tiled = mind.evidence(da.from_array(image, 100), noise=model, tile=100)
    assert isinstance(tiled.map, da.Array)
    assert np.mean(np.abs(tiled.map.compute() - whole.map) > 0.01) < 1e-3
    assert len(whole.spots) > 20
    assert np.allclose(
        *([one.position for one in found.spots] for found in (whole, tiled)), atol=0.02
    )


def test_an_image_without_noise_is_refused():
    with pytest.raises(ValueError, match="no noise"):
        mind.evidence(np.ones(SHAPE))


def test_weak_pixels_in_a_dark_area_are_no_dark_spots(rng):
    image = rng.normal(-3 * spot((200, 200), (100, 100), 40))
    image[20:180:8, 20:180:8] -= rng.uniform(3, 6, (20, 20))
    image[20:180:8, 21:181:8] -= 1
    found = mind.evidence(image, sigma=1)
    assert (found.map < 0).any()
    assert not [one for one in found.spots if one.size < 1.5]
