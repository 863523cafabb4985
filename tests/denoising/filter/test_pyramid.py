"""The pyramid and the network's machinery, against plain NumPy and simulation."""

import numpy as np
import pytest
from scipy import ndimage, special

from napari_mind.core.monitor import SILENT
from napari_mind.denoising.filter import context
from napari_mind.denoising.filter.depth import combine_slices, levels_for
from napari_mind.denoising.filter.perceptron import Perceptron, network_for
from napari_mind.denoising.filter.shrinkage import (
    levels_with_inputs,
    shrink,
)
from napari_mind.denoising.filter.smoothing import smooth_by_strides
from napari_mind.noise.correlation import colour_noise

SHAPES = [(1, 1, 100), (1, 45, 64), (2, 30, 27), (11, 32, 40)]


@pytest.mark.parametrize("shape", SHAPES)
def test_factors_of_one_give_the_data_back(shape, rng):
    stack = rng.standard_normal(shape, np.float32)
    levels = levels_with_inputs(stack, np.ones((1, 1, 1), "f4"), ((),) * 3, whole=True)
    back = np.zeros_like(stack)
    for matrix, slabs in levels:
        for rows, (slab, _) in zip(matrix, slabs, strict=True):
            combine_slices(rows.T, slab.synthesised(), back)
    np.testing.assert_allclose(back, stack, atol=1e-5)


@pytest.mark.parametrize("length", [1, 2, 3, 8, 17, 50])
def test_the_levels_preserve_energy(length):
    rows = np.concatenate([level.reshape(-1, length) for level in levels_for(length)])
    np.testing.assert_allclose(rows.T @ rows, np.eye(length), atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_any_factors_only_weaken_and_keep_each_planes_mean(shape, rng):
    stack = rng.standard_normal(shape, np.float32)

    def any_factor(inputs):
        return rng.random((1, inputs.shape[1]), np.float32)

    result = shrink(
        stack, np.ones((1, 1, 1), "f4"), ((),) * 3, any_factor, SILENT
    ).picture
    assert np.linalg.norm(result) < np.linalg.norm(stack)
    np.testing.assert_allclose(result.mean((1, 2)), stack.mean((1, 2)), atol=1e-6)


def test_pure_noise_has_an_energy_of_one_in_every_band(rng):
    correlation = ((0.4,), (0.5, 0.1), (-0.2,))
    variance = (2 + np.sin(np.arange(192) * np.pi / 96, dtype="f4"))[None, None]
    noise = colour_noise(rng.standard_normal((32, 192, 192), np.float32), correlation)[
        8:24
    ]
    noise *= np.sqrt(variance)
    for _, slabs in levels_with_inputs(noise, variance, correlation, whole=True):
        own = [
            [np.exp(maps[:, :8]).mean() - 0.05 for maps in slab.energies[:3]]
            for slab, _ in slabs
        ]
        assert np.mean(own, axis=0) == pytest.approx([1, 1, 1], abs=0.06)


def test_inputs_come_from_the_right_places(rng):
    shapes = [(2, 6), (2, 3), (2, 12), (1, 6), (2, 6), (2, 6)]
    sources = tuple(rng.random((n, 27, edge, edge), np.float32) for n, edge in shapes)
    same, coarser, finer, deeper, before, _ = sources
    ((at, chunk),) = context.inputs(sources, context.STACK_INPUTS, [7], screened=False)
    found = dict(zip(context.STACK_INPUTS, chunk.reshape(-1, 2, 8, 6, 6), strict=False))
    wanted = {
        (context.SAME, context.NEAR, 1): np.roll(same[:, 8:16], -1, 1),
        (context.SAME, context.NEAR, 0, True): same[::-1, 8:16],
        (context.BEFORE, context.NEAR): before[:, 8:16],
        (context.FINER, context.MIDDLE): finer[:, 16:24, ::2, ::2],
        (context.COARSER, context.WIDE, None): coarser[:, [26] * 8]
        .repeat(2, 2)
        .repeat(2, 3),
        (context.DEEPER, context.NEAR): deeper[[0, 0], 8:16],
    }
    for key, values in wanted.items():
        np.testing.assert_array_equal(found[context.Input(*key)], values)
    assert (chunk[-1] == 7).all()
    ((some, screened),) = context.inputs(
        sources, context.STACK_INPUTS, [7], screened=True
    )
    assert 0 < len(some) < len(at)
    np.testing.assert_array_equal(screened, chunk[:, some])


@pytest.mark.parametrize("amplitude", [0, 0.5])
def test_the_finest_octave_is_dropped_only_if_it_is_pure_noise(amplitude, rng):
    stripes = amplitude * np.cos(np.arange(128) * 2 * np.pi * 56 / 128)
    plane = rng.normal(stripes, 1, (1, 128, 128)).astype("f4")
    ((_, slabs),) = levels_with_inputs(plane, np.ones((1, 1, 1), "f4"), ((),) * 3)
    assert (next(slabs)[0].octaves[0] is None) == (amplitude == 0)


def test_a_network_is_its_three_layers(rng):
    network = Perceptron(
        *(rng.normal(0, 0.4, s).astype("f4") for s in ((6, 4), (5, 7), (2, 6)))
    )
    values = inputs = rng.standard_normal((3, 700), np.float32)
    for layer in network:
        total = layer[:, :-1] @ values + layer[:, -1:]
        values = np.maximum(total, 0)
    wanted = special.expit(16 * np.log1p(total / 16))
    np.testing.assert_allclose(network(inputs), wanted, atol=1e-5)


def test_the_shipped_networks_keep_what_is_clear_and_drop_plain_noise():
    inputs = np.zeros((network_for("plane").first.shape[1] - 1, 2), np.float32)
    inputs[: len(context.PLANE_INPUTS), 1] = np.log(1e4)
    ((noise, signal),) = network_for("plane")(inputs)
    assert noise < 0.02 < 0.98 < signal


@pytest.mark.parametrize("shape", [(2, 9, 11), (1, 1, 30), (1, 2, 3)])
def test_smoothing_is_periodic(shape, rng):
    wanted = planes = rng.random(shape, np.float32)
    for stride in (1, 4):
        taps = np.zeros(2 * stride + 1)
        taps[::stride] = 0.25, 0.5, 0.25
        for axis in (1, 2):
            wanted = ndimage.correlate1d(wanted, taps, axis, mode="wrap")
    np.testing.assert_allclose(smooth_by_strides(planes, 1, 4), wanted, atol=1e-6)
