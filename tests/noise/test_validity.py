"""Padding, dropped frames and saturation are found, and dark or flat data are not."""

import numpy as np
import pytest
from scenes import specimen
from scipy import ndimage

from napari_mind.noise.validity import find_invalid, saturation_mask, shows_noise


def missing(plane):
    return find_invalid(plane[None]).missing[0]


@pytest.fixture
def scene(rng):
    return specimen(rng, 96)


@pytest.mark.parametrize("photons", [1, 30])
@pytest.mark.parametrize("width", [1, 3, 24])
@pytest.mark.parametrize("value", [0, 7, 255])
def test_a_margin_is_found_exactly(rng, scene, photons, width, value):
    raw = np.pad(rng.poisson(photons * (1 + scene)), width, constant_values=value)
    margin = np.pad(np.zeros(scene.shape, bool), width, constant_values=True)
    np.testing.assert_array_equal(missing(raw), margin)


@pytest.mark.parametrize(("level", "sd"), [(0, 3), (500, 20), (20, 0.3)])
def test_the_corners_of_a_rotated_image_are_found(rng, scene, level, sd):
    raw = rng.normal(level + 10 * sd * scene, sd)
    raw = ndimage.rotate(raw.round() if level else raw, 20, order=0)
    corners = ndimage.rotate(np.ones_like(scene), 20, order=0) == 0
    assert not missing(raw)[~corners].any()
    assert missing(raw)[corners].mean() > 0.99


def test_a_dropped_row_is_found(rng, scene):
    raw = rng.poisson(20 + 50 * scene)
    raw[40] = 0
    assert np.flatnonzero(missing(raw).any(axis=1)).tolist() == [40]


@pytest.mark.parametrize("background", [0, 0.005, 0.05, 0.3])
def test_dark_areas_without_photons_are_data(rng, background):
    disc = ndimage.gaussian_filter(20.0 * (np.hypot(*np.ogrid[-48:48, -48:48]) < 20), 2)
    assert not missing(rng.poisson(background + disc)).any()


def test_a_drawing_has_no_noise_and_no_padding():
    drawing = np.pad(np.full((40, 40), 9.0), 20)
    assert not shows_noise(drawing)
    assert not missing(drawing).any()


def test_a_blank_plane_is_dropped_unless_photons_are_that_rare():
    blank = np.zeros((1, 32, 32))
    assert find_invalid(blank, change_rate=0.5).missing.all()
    assert not find_invalid(blank, change_rate=0.005).missing.any()


def test_a_saturated_area_is_not_missing_even_beside_a_hot_pixel(rng, scene):
    raw = rng.poisson(20 + 600 * scene).clip(0, 150)
    raw[0, 0] = 9000
    absent, plateaus = (mask[0] for mask in find_invalid(raw[None]))
    assert plateaus.any()
    assert not absent.any()
    np.testing.assert_array_equal(saturation_mask(raw, absent), raw >= 150)
