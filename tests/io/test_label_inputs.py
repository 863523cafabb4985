from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import xarray as xr

import napari_mind as mind


def test_named_axes_are_matched_by_name(rng):
    image, mask = rng.normal(size=(8, 8, 8)), rng.random((8, 8)) < 0.5
    named = xr.DataArray(image, dims=("time", "y", "x"))
    table = mind.measure(named, xr.DataArray(mask.T, dims=("x", "y")), sigma=1)
    assert table["mean"] == pytest.approx(image[:, mask].mean(axis=1))


def test_layers_give_their_regions(rng):
    image, labels = rng.normal(size=(2, 20, 24, 3)), rng.integers(0, 3, (20, 24))
    expected = mind.measure(image, labels, axes="TYXS", sigma=1)
    # These stand in for napari's layers, which compile for many seconds when first made.
    for layer in (
        SimpleNamespace(ndim=2, to_labels=lambda shape: labels.reshape(shape)),
        SimpleNamespace(multiscale=False, data=labels),
        SimpleNamespace(multiscale=True, data=[labels, labels[::2, ::2]]),
    ):
        np.testing.assert_equal(
            mind.measure(image, layer, axes="TYXS", sigma=1), expected
        )


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (mind.measure, "labels"),
        (lambda image, given: mind.find_spots(image, labels=given), "labels"),
        (
            lambda image, given: mind.measure(image, np.ones((16, 20), int), given),
            "background",
        ),
    ],
)
def test_a_wrong_shape_is_reported_as_it_was_given(call, name, rng, tmp_path):
    image = xr.DataArray(rng.normal(size=(2, 16, 20)), dims=("c", "y", "x"))
    tifffile.imwrite(tmp_path / "cells.tif", np.ones((8, 9), "u2"), imagej=True)
    with pytest.raises(ValueError, match=rf"{name}, \(8, 9\) for YX, does not fit"):
        call(image, mind.read(tmp_path / "cells.tif"))
    with pytest.raises(ValueError, match=r"\(16, 20\) for XY, .*\(16, 20\) for YX"):
        call(image, xr.DataArray(np.ones((16, 20), int), dims=("x", "y")))
