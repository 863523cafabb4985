from types import SimpleNamespace

import numpy as np
import pytest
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
