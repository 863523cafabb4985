"""The test for isolated pixels, against brute force."""

import numpy as np
import pytest
from scipy import ndimage

from napari_mind.noise.defects import HOT, isolated_pixels
from napari_mind.noise.isolation import NEIGHBOUR_SHARE, find_isolated
from napari_mind.noise.stabiliser import Stabiliser


def found_in(plane, least=5):
    return set(zip(*find_isolated(plane, least).at, strict=True))


def test_it_finds_what_the_definition_says(rng):
    plane = rng.standard_t(2, (30, 37))
    y, x = np.mgrid[-2:3, -2:3]
    distance, wanted = y**2 + x**2, {}
    for at in np.ndindex(plane.shape):
        patch = np.pad(plane, 2, "symmetric")[at[0] :, at[1] :][:5, :5]
        ring = patch[(distance == 4) | (distance == 5)]
        shares = (patch - np.median(ring)) / (plane[at] - np.median(ring))
        if (
            np.sum(shares[distance == 1] >= NEIGHBOUR_SHARE) < 2
            and np.sum(shares[distance == 2] >= 0.5) < 2
        ):
            wanted[at] = np.median(ring), ring.mean(), ring.std()
    found = find_isolated(plane, 0)
    assert list(zip(*found.at, strict=True)) == list(wanted)
    np.testing.assert_allclose(
        np.transpose(found[1:]), list(wanted.values()), atol=1e-9
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pixel_and_a_pair_are_isolated_but_no_spot_or_filament(sign):
    plane = 20 * np.eye(40)
    plane[5, 30] = plane[12, 30] = plane[12, 31] = 20
    plane[25:36, :11] += 60 * ndimage.gaussian_filter(np.pad([[1.0]], 5), 0.7)
    assert found_in(sign * plane, 12) == {(5, 30), (12, 30), (12, 31)}


def test_a_line_and_missing_pixels():
    line = np.zeros((1, 40))
    line[0, [10, 30]], line[0, 32] = 20, np.nan
    assert found_in(line, 15) == {(0, 10)}


def test_noise_among_bright_spots_is_seldom_taken_for_hot_pixels(rng):
    points = 6e4 * (rng.random((600, 600)) < 0.0015)
    image = rng.poisson(100 + ndimage.gaussian_filter(points, 3)) * 1.0
    # This model knows only the noise of the background.
    found = isolated_pixels(image, Stabiliser(10), HOT)
    assert np.sum(found.height > 0) <= 1
