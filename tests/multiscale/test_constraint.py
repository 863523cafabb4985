"""Bringing a picture into the confidence set."""

import numpy as np
import pytest
from oracle import cube_matrix
from scenes import squareness
from scipy import ndimage

import napari_mind as mind
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import SILENT
from napari_mind.multiscale.confidence import ChannelCriterion, ConfidenceSet
from napari_mind.multiscale.constraint import Constraint
from napari_mind.multiscale.dictionaries import DICTIONARIES
from napari_mind.noise.window import Channel, Window


def around(data, threshold, dictionary="cubes"):
    model, white = mind.NoiseModel(sigma=1), ((),) * data.ndim
    criterion = ChannelCriterion(DICTIONARIES[dictionary], model, white, threshold)
    axes, whole = "TZYX"[-data.ndim :], tuple(slice(0, n) for n in data.shape)
    layout = Layout.of(data.shape, axes, axes)
    window = Window.of(layout, whole, Channel(criterion.noise), data)
    return ConfidenceSet(criterion, window.all_measured())


def restore(data, *test):
    """Bring a blank picture inside the set around `data`."""
    return Constraint(around(data, *test), 0.01, 2000).enforce(
        np.zeros(data.shape), SILENT
    )


@pytest.mark.parametrize("dictionary", ["cubes", "dyadic-cubes"])
@pytest.mark.parametrize("shape", [(90,), (21, 26), (5, 9, 12), (3, 4, 6, 7)])
def test_the_result_is_inside(shape, dictionary, rng):
    data = rng.normal(1, 2, shape)
    residual = data - restore(data, 3, dictionary)
    assert np.abs(cube_matrix(dictionary, shape) @ residual.ravel()).max() <= 3.0001


@pytest.mark.parametrize(("radius", "height"), [(5, 0.8), (9, 0.4)])
def test_a_faint_disc_comes_back_round(radius, height):
    disc = height * (np.hypot(*np.ogrid[-32:33, -32:33]) < radius)
    nearest = around(disc, 5).project(0 * disc, 0.01, 2000, SILENT)[0]
    assert squareness(nearest) > 0.2
    assert abs(squareness(restore(disc, 5))) < 0.04


def test_a_pixel_just_over_the_threshold_leaves_no_isolated_pixel():
    result = restore(np.pad([[5.2]], 20), 5)
    assert 0.2 <= result.max() < 0.26
    assert np.abs(result - ndimage.median_filter(result, 3)).max() < 0.25 * result.max()


def test_a_clear_pixel_comes_back_whole_and_alone():
    data = np.pad([[9.0]], 20)
    np.testing.assert_allclose(restore(data, 5), data, atol=0.05)
