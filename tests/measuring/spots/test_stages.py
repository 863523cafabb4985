"""The stages of the spot finder, each against something independent."""

import numpy as np
import pytest
import spot_scenes as scenes
import torch
from scipy import optimize, special

import napari_mind as mind
from napari_mind.core.monitor import SILENT
from napari_mind.measuring.spots import detector


@pytest.mark.parametrize("planes", [1, 3])
def test_the_detector_computes_what_pytorch_trained(planes, rng, request, monkeypatch):
    monkeypatch.syspath_prepend(request.config.rootpath / "scripts" / "fitting")
    from detector import outputs

    maps = rng.normal(size=(planes, 23, 31, 2)).astype(np.float32)
    with np.load(detector.weights_file(planes > 1)) as file:
        arrays = [torch.from_numpy(file[name]).float() for name in file.files]
    inputs = np.stack([detector.inputs_at(maps, plane) for plane in range(planes)])
    layers = list(zip(arrays[::2], arrays[1::2], strict=True))
    wanted = outputs(layers, torch.from_numpy(inputs).permute(0, 3, 1, 2)).numpy()
    chances, sizes = detector.detect(maps, SILENT)
    np.testing.assert_allclose(chances, special.expit(wanted[:, 0]), atol=1e-4)
    np.testing.assert_allclose(sizes, np.moveaxis(wanted[:, 1:], 1, -1), atol=1e-3)


def test_overlapping_spots_get_scipys_least_squares(rng):
    y, x = np.indices((40, 40))

    def model(level, *spots):
        return level + sum(
            total
            * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * sd**2))
            / (2 * np.pi * sd**2)
            for total, row, column, sd in np.reshape(spots, (-1, 4))
        )

    truth = [5, 9000, 19.3, 17.6, 1.5, 5000, 20.8, 22.1, 1.5]
    image = rng.normal(model(*truth))
    theirs = optimize.least_squares(lambda p: (model(*p) - image).ravel(), truth).x
    theirs, table = theirs[1:].reshape(2, 4), mind.find_spots(image, sigma=1)
    np.testing.assert_allclose(table["intensity"], theirs[:, 0], rtol=0.005)
    np.testing.assert_allclose(scenes.places_of(table), theirs[:, 1:3], atol=0.01)


def test_a_fibre_under_a_spot_is_background(rng):
    places = np.column_stack([np.full(5, 20.3), 20 + 25 * np.arange(5)])
    fibre = scenes.gaussians((40,), [(20.3,)], heights=40)[:, None]
    image = rng.normal(fibre + scenes.gaussians((40, 140), places, heights=100))
    table = mind.find_spots(image, sigma=1)
    np.testing.assert_allclose(
        table["intensity"], [200 * np.pi * scenes.SD**2] * 5, rtol=0.1
    )
    np.testing.assert_allclose(table["background"], 40 / np.sqrt(2), rtol=0.15)
