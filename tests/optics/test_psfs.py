import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import gaussian_psf
from scipy import signal

import napari_mind as mind
from napari_mind.optics import MeasuredPsf
from napari_mind.optics.blur import Blur


@given(
    st.lists(st.tuples(st.integers(1, 12), st.integers(0, 4)), min_size=1, max_size=3)
)
def test_the_blur_is_a_convolution_with_an_exact_adjoint(axes):
    rng, shape = np.random.default_rng(0), tuple(n for n, _ in axes)
    blur = Blur(kernel := rng.random([2 * r + 1 for _, r in axes]), shape)
    specimen, image = rng.random(blur.extended), rng.random(shape)
    assert np.allclose(blur(specimen), signal.convolve(specimen, kernel, "valid"))
    assert np.sum(blur(specimen) * image) == pytest.approx(
        np.sum(specimen * blur.adjoint(image))
    )


def airy():
    return mind.Microscope(None, 1.4, 520).kernel("YX", {"Y": 0.05, "X": 0.05})[
        12:-12, 12:-12
    ]


@pytest.mark.parametrize(
    "kernel", [np.ones((3, 3)), np.array([1, 2, 1]), gaussian_psf(2, 3), airy()]
)
def test_a_clean_kernel_is_only_normalised(kernel):
    assert np.allclose(MeasuredPsf.of(kernel).values, kernel / kernel.sum(), atol=1e-7)


@pytest.mark.parametrize("centre", [(9.5, 30.5, 30.5), (7.2, 24.7, 37.4)])
@pytest.mark.parametrize("offset", [0, 400])
def test_a_bead_is_cleared_centred_and_cropped(centre, offset, rng):
    grid = np.ogrid[:20, :62, :62]
    bead = 4000 * np.exp(
        -sum((g - c) ** 2 for g, c in zip(grid, centre, strict=True)) / 8
    )
    kernel = MeasuredPsf.of(offset + rng.normal(rng.poisson(bead), 4)).values
    assert max(kernel.shape) < 21
    assert kernel.min() >= 0
    assert kernel.max() == pytest.approx(gaussian_psf(2, 2, 2).max(), rel=0.04)
    assert np.abs(kernel - np.flip(kernel)).max() < 0.06 * kernel.max()


def test_an_image_of_no_bead_is_refused(rng):
    with pytest.raises(ValueError, match="empty"):
        MeasuredPsf.of(rng.poisson(100, (40, 40)))
