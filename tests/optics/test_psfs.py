import numpy as np
import psf as reference
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scenes import gaussian_psf
from scipy import signal

import napari_mind as mind
from napari_mind.optics import MeasuredPsf
from napari_mind.optics.blur import Blur
from napari_mind.optics.shaping import widths

FINE = {"Z": 0.1, "Y": 0.03, "X": 0.03}


def micrometres(optics):
    return np.multiply(widths(optics.kernel("ZYX", FINE)), list(FINE.values()))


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


@pytest.mark.parametrize(
    ("aperture", "light", "index"),
    [(1.45, 461, 1.512), (1.2, 520, 1.333), (0.6, 600, 1)],
)
def test_widefield_widths_are_those_of_theory(aperture, light, index):
    deep, *across = micrometres(mind.Microscope("widefield", aperture, light, index))
    axial = 0.886e-3 * light / (index - np.sqrt(index**2 - aperture**2))
    assert across == pytest.approx([0.514e-3 * light / aperture] * 2, rel=0.03)
    assert deep == pytest.approx(axial, rel=0.05)


@pytest.mark.parametrize("kind", ["widefield", "confocal", "two-photon"])
def test_widths_are_those_of_an_independent_library(kind):
    """It is vectorial, so the two agree only at a moderate aperture."""
    kinds = {
        "widefield": reference.EMISSION,
        "confocal": reference.CONFOCAL,
        "two-photon": reference.TWOPHOTON,
    }
    other = reference.PSF(
        reference.ISOTROPIC | kinds[kind],
        shape=(96, 96),
        dims=(9.5, 2.85),
        ex_wavelen=520 * (0.94 if kind == "confocal" else 1),
        em_wavelen=520,
        num_aperture=0.5,
        refr_index=1.333,
        pinhole_radius=0.61 * 0.52 / 0.5,
        underfilling=1e-3,
        pinhole_shape="round",
    )
    theirs = np.multiply(widths(other.volume()), list(FINE.values()))
    ours = micrometres(mind.Microscope(kind, 0.5, 520, 1.333))
    assert ours == pytest.approx(theirs, rel=0.05)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"numerical_aperture": 1.4, "refractive_index": 1.33}, "impossible"),
        ({"wavelength": 0.52}, "nanometres"),
        ({"numerical_aperture": -1}, "numerical aperture"),
        ({"kind": "sted"}, "two-photon"),
    ],
)
def test_impossible_optics_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        mind.Microscope(**keywords)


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


def test_a_real_bead_is_a_little_wider_than_the_ideal(data):
    bead = tifffile.imread(data / "blur/bead_520nm_na0.85_z300nm_xy130nm.tif")
    ideal = mind.Microscope(None, 0.85, 520, 1).kernel(
        "ZYX", {"Z": 0.3, "Y": 0.13, "X": 0.13}
    )
    ratios = np.divide(widths(MeasuredPsf.of(bead).values), widths(ideal))
    assert (ratios > 1).all()
    assert (ratios < 1.6).all()
