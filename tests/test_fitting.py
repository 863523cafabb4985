"""The scripts that train the shipped weights still run, on a few tiny scenes."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

from napari_mind.denoising.filter import perceptron
from napari_mind.denoising.learning.training import pretrained_weights


@pytest.fixture(autouse=True)
def _scripts(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts" / "fitting")
    threads = torch.get_num_threads()
    yield
    torch.set_num_threads(threads)


def test_the_filters_networks_are_trained_in_the_shipped_shapes(monkeypatch):
    import fit

    monkeypatch.setitem(fit.KINDS, "plane", ([(64, 64)], 2, 24))
    for name, value in {"SAMPLES": 3000, "BATCH": 256, "ITERATIONS": 30}.items():
        monkeypatch.setattr(fit, name, value)
    shipped = json.loads(perceptron.FILE.read_bytes())
    for name, weights in fit.fit("plane").items():
        assert skeleton(weights) == skeleton(shipped[name])
        assert "NaN" not in json.dumps(weights)


def skeleton(weights):
    if isinstance(weights, dict):
        return {key: skeleton(value) for key, value in weights.items()}
    return list(map(skeleton, weights)) if isinstance(weights, list) else None


@pytest.mark.parametrize("shape", [(48, 48), (6, 32, 32)])
def test_pretraining_repeats_itself_in_the_shipped_shape(shape):
    import pretrain

    weights = pretrain.pretrained(shape, 4, 3)
    assert weights.shape == pretrained_weights(len(shape) == 3).shape
    assert np.isfinite(weights).all()
    np.testing.assert_array_equal(weights, pretrain.pretrained(shape, 4, 3))


@pytest.mark.parametrize("kind", ["plane", "stack"])
def test_the_spot_detector_repeats_itself_in_the_shipped_shapes(kind):
    import detector

    depths, edge, _, _, width = detector.KINDS[kind]
    weights = detector.trained(depths, edge, 6, 2, width)
    with np.load(detector.detector.weights_file(kind == "stack")) as file:
        assert [one.shape for one in weights] == [
            file[name].shape for name in file.files
        ]
    assert all(np.isfinite(one).all() for one in weights)
    np.testing.assert_equal(weights, detector.trained(depths, edge, 6, 2, width))
