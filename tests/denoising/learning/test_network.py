import numpy as np
import pytest
import torch

from napari_mind.denoising.learning import training
from napari_mind.denoising.learning.inputs import neighbours
from napari_mind.denoising.learning.model import layer_weights, layers, weight_count
from napari_mind.denoising.learning.muon import Muon
from napari_mind.denoising.learning.network import Predictor


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("shape", [(4, 4), (24, 52), (36, 8)])
def test_the_kernel_agrees_with_pytorch(stacked, shape, rng):
    weights = rng.normal(0, 0.06, weight_count(stacked)).astype("f4")
    inputs = rng.normal(size=(layers(stacked)["entry"].inputs, *shape)).astype("f4")
    parts = layer_weights(torch.tensor(weights), stacked)
    expected = training.predict(parts, torch.tensor(inputs[None]), stacked)[0].numpy()
    assert expected.std() > 0.1
    np.testing.assert_allclose(
        Predictor.of(weights, stacked)(inputs), expected, atol=1e-4
    )


def test_muon_steps_along_the_gradients_singular_vectors(rng):
    gradient = rng.normal(size=(8, 3, 3, 3)).astype("f4")
    filters = torch.zeros(gradient.shape, requires_grad=True)
    filters.grad = torch.tensor(gradient)
    Muon([filters]).update(1.0)
    left, _, right = np.linalg.svd(gradient.reshape(8, -1), full_matrices=False)
    update = -left.T @ filters.detach().numpy().reshape(8, -1) @ right.T
    np.testing.assert_allclose(update, np.diag(np.diag(update)), atol=1e-4)
    np.testing.assert_allclose(np.diag(update), 0.9, atol=0.3)


@pytest.mark.parametrize("counts", [(2,), (3,), (7,), (2, 5)])
def test_a_plane_is_never_its_own_neighbour(counts):
    planes = list(np.ndindex(counts))
    for plane in planes:
        assert set(neighbours(plane, counts)) <= set(planes) - {plane}
