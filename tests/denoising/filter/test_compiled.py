"""The vectorised functions, against plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from napari_mind.denoising.filter import context, details
from napari_mind.denoising.filter.components import components_over
from napari_mind.denoising.filter.depth import combine_slices
from napari_mind.denoising.filter.pyramid import pyramid_for
from napari_mind.denoising.filter.smoothing import smooth_by_strides
from napari_mind.denoising.simd.lanes import (
    LANES,
    doubled,
    larger,
    load,
    logarithm,
    root,
    smaller,
    spread,
    store,
    vectorised,
)


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def every_operation(values, count, out):
    a, b = load(values, (0, 1), count), load(values, (1, 1), LANES)
    results = (
        2 * a - b / 3 + spread(1),
        larger(a, b) * smaller(a, 1),
        root(abs(a - b)),
        logarithm(b),
        doubled(b),
    )
    for row, result in enumerate(results):
        store(out, (row, 1), count + 2, result)


COMPILED = vectorised(every_operation)


@pytest.mark.parametrize("count", [-3, 0, 5, LANES, 99])
def test_compiled_vectors_do_what_their_numpy_versions_do(count, rng):
    values = rng.lognormal(0, 8, (2, LANES + 2)).astype("f4")
    found, wanted = np.full((2, 5, LANES + 2), 7, "f4")
    COMPILED(values, count, found)
    every_operation(values, count, wanted)
    np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 7, 300), (0, 3, 20), (3, 0, 20)])
def test_slices_are_combined_by_a_matrix_product(shape, rng):
    matrix, stack = rng.random(shape[:2], np.float32), rng.random(shape[1:], np.float32)
    np.testing.assert_allclose(
        found := combine_slices(matrix, stack), matrix @ stack, 1e-5
    )
    np.testing.assert_allclose(
        combine_slices(matrix, stack, found), 2 * matrix @ stack, 1e-5
    )


@pytest.mark.parametrize("frames", [0, 1, 30, 200])
def test_the_components_are_the_large_eigenvectors(frames, rng):
    data = rng.standard_normal((frames, 81), np.float32)
    matrix = data.T @ data / max(frames, 1)
    values, vectors = np.linalg.eigh(matrix.astype(float))
    wanted = vectors * (values * (values > 1.5)) @ vectors.T
    values, rows = components_over(matrix, 1.5)
    np.testing.assert_allclose(rows.T * values @ rows, wanted, atol=1e-4)


def test_equal_eigenvalues_get_orthogonal_components():
    _, rows = components_over(3 * np.eye(20) + 1, 2)
    np.testing.assert_allclose(rows @ rows.T, np.eye(20), atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 70), (27, 45)])
def test_a_band_is_its_window_of_the_spectrum(shape, rng):
    spectra = complex_noise(rng, 2, *shape)
    for octave in pyramid_for(shape).octaves:
        boxes = spectra[:, octave.rows[:, :, None], octave.columns[:, None]]
        bands = np.fft.ifft2(boxes * octave.windows, norm="ortho")
        np.testing.assert_allclose(octave.analyse(spectra), bands, atol=1e-5)
        powers = np.square(np.abs(bands)).mean(axis=(2, 3))
        np.testing.assert_allclose(octave.powers(spectra), powers, atol=1e-5)


def test_energies_are_logarithms_of_local_means(rng):
    values, shares = complex_noise(rng, 2, 8, 9, 21), 1 + rng.random(8, np.float32)
    local = 1 + rng.random((9, 21), np.float32)
    own = np.square(np.abs(values)) / shares[:, None, None] / local
    near, middle = smooth_by_strides(own, 1), smooth_by_strides(own, 1, 1, 2)
    means = [maps.mean(axis=1, keepdims=True) for maps in (near, middle)]
    maps = np.hstack([own, near, middle, *means, smooth_by_strides(means[1], 3, 7)])
    found = context.energies(values, shares, local)
    np.testing.assert_allclose(found, np.log(maps + 0.05), atol=1e-5)


def test_the_steps_for_details_and_their_inputs(rng):
    plane, noisy = rng.standard_normal((2, 14, 21), np.float32)
    variance = np.full(plane.shape, 2, "f4")
    offsets = [at for at in np.ndindex(9, 9) if np.hypot(*np.subtract(at, 4)) < 4.5]
    apart = [np.roll(plane, np.subtract(at, 4), (0, 1)) for at in offsets] - plane
    weights = np.square(np.maximum(1 - np.square(apart) / variance, 0))
    update, back = (
        (weights * apart).sum(0) / weights.sum(0),
        smooth_by_strides(noisy - plane, 1),
    )
    slopes = [np.roll(plane, 1, axis) - np.roll(plane, -1, axis) for axis in (0, 1)]
    bend = ndimage.laplace(plane, mode="wrap") / 4
    energies = np.square([update, bend, np.hypot(*slopes) / 2]) / variance
    energies, soft = (
        smooth_by_strides(energies, 1, 2, 3),
        smooth_by_strides(plane, 1, 1),
    )
    signed = np.array(
        [update, back, plane - soft, soft - smooth_by_strides(soft, 2, 2)]
    )
    signed /= np.abs(signed) + np.sqrt(variance) / 2
    signed *= signed[2] / (np.abs(signed[2]) + 0.02)
    logarithms = np.log(
        np.vstack([energies, smooth_by_strides(energies[1:], 5, 9)]) + 1e-4
    )
    updates, inputs = details.updates_and_inputs(plane, noisy, variance)
    wanted = np.vstack([logarithms, signed, 0 * plane[None]])
    np.testing.assert_allclose(inputs.reshape(wanted.shape), wanted, atol=1e-4)
    curved = energies[1] / (energies[1] + 1e-3)
    np.testing.assert_allclose(updates, [1.5 * update, 2 * curved * back], atol=1e-5)
