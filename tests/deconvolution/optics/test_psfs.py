import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import gaussian_psf
from scipy import signal

import napari_mind as mind
from napari_mind.deconvolution.optics import MeasuredPsf
from napari_mind.deconvolution.optics.blur import Blur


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
    optics = mind.Microscope(None, 1.4, 520)
    return optics.sampled("YX", {"Y": 0.05, "X": 0.05}, (24, 24))


@pytest.mark.parametrize(
    "kernel", [np.ones((3, 3)), np.array([1, 2, 1]), gaussian_psf(2, 3), airy()]
)
def test_a_clean_kernel_is_only_normalised(kernel):
    assert np.allclose(MeasuredPsf.of(kernel).values, kernel / kernel.sum(), atol=1e-7)


def drawn():
    """Return kernels that are neither round nor smooth."""
    y, x = np.ogrid[-15:16, -15:16]
    path, time = np.zeros((31, 31)), np.linspace(0, 1, 300)
    places = np.rint([15 + 11 * np.sin(5 * time), 3 + 24 * time**2]).astype(int)
    np.add.at(path, tuple(places), 1)
    lobes = [np.exp(-(y**2 + (x - at) ** 2) / 4) for at in (-6, 6)]
    return {
        "box": np.ones((15, 15)),
        "line": np.eye(15),
        "path": path,
        "lobes": lobes[0] + 0.6 * lobes[1],
        "ring": np.exp(-((np.hypot(y, x) - 8) ** 2)),
        "ring at the border": 1.0 * (np.abs(np.hypot(y, x) - 14.5) < 1),
        "trail": np.exp(-np.arange(15) / 3)[None],
        "double image": np.array([[1, 0, 0, 0, 0.5]]),
        "lopsided": np.array([[4, 2, 0], [2, 1, 0], [0, 0, 0]]),
    }


@pytest.mark.parametrize("name", drawn())
def test_a_drawn_kernel_is_at_most_moved(name):
    kernel = drawn()[name]
    psf = MeasuredPsf.of(kernel)
    assert not psf.beads_used
    # The lowest frequencies' strength depends on the shape, and not on the position.
    found, given = (
        np.abs(np.fft.rfft2(k / k.sum(), (96, 96)))[:12, :12]
        for k in (psf.values, kernel)
    )
    assert np.abs(found - given).max() < 0.12


@pytest.mark.parametrize(
    ("kernel", "axes"),
    [
        (gaussian_psf(2, 3), None),
        (gaussian_psf(2, 3)[:-1, :-1], None),
        (gaussian_psf(2, 3), 1),
        (gaussian_psf(1, 2, 2), None),
        (gaussian_psf(2, 2, 2)[1:, 1:, 1:], (1, 2)),
        (np.outer([1, 2, 1], [1, 2, 1]), None),
        *((drawn()[name], None) for name in ("path", "lobes", "ring")),
    ],
)
def test_a_kernel_with_its_peak_in_the_corner_is_unwrapped(kernel, axes):
    assert MeasuredPsf.of(np.fft.ifftshift(kernel, axes)) == MeasuredPsf.of(kernel)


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


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("shift", [0, 0.3])
def test_no_gaussian_is_taken_for_a_bead_on_a_background(ndim, shift):
    for sd in (1.2, 1.7, 2, 2.5, 3.5):
        for reach in (2, 2.5, 3, 4):
            at = np.arange(-int(reach * sd), int(reach * sd) + 1) - shift
            squares = sum(x**2 for x in np.ix_(*[at] * ndim))
            kernel = np.exp(-squares / (2 * sd**2))
            found = MeasuredPsf.of(kernel)
            assert found.beads_used == 0
            assert found.values.max() == pytest.approx(
                kernel.max() / kernel.sum(), 1e-2
            )
