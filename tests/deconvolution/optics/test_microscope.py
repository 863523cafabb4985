import numpy as np
import psf as reference
import pytest
import tifffile
from scipy import special

import napari_mind as mind
from napari_mind.cli.console import COMMAND
from napari_mind.core.notices import worded
from napari_mind.core.settings import OPTICS, flag
from napari_mind.deconvolution.optics.shaping import fwhm_of

FINE = {"Z": 0.1, "Y": 0.03, "X": 0.03}
WATER = (1.2, 520, 1.333)


def voxel(z, across):
    return {"Z": z, "Y": across, "X": across}


def fwhm(optics):
    intensity = optics.sampled("ZYX", FINE, (40, 30, 30))
    return np.multiply(fwhm_of(intensity), list(FINE.values()))


@pytest.mark.parametrize(
    ("aperture", "wavelength", "index", "wider"),
    [
        (0.5, 600, 1.333, 1.01),
        (0.6, 600, 1, 1.04),
        (*WATER, 1.12),
        (1.45, 461, 1.512, 1.155),
    ],
)
def test_widefield_fwhm_is_the_textbooks(aperture, wavelength, index, wider):
    """The textbook's lateral FWHM is paraxial. Polarisation widens it at steep angles."""
    deep, *across = fwhm(mind.Microscope("widefield", aperture, wavelength, index))
    axial = 0.886e-3 * wavelength / (index - np.sqrt(index**2 - aperture**2))
    assert across == pytest.approx(
        [wider * 0.514e-3 * wavelength / aperture] * 2, rel=0.02
    )
    # The pupil's rim, which sets the depth of the focus, carries less light than in theory.
    assert axial < 1.02 * deep < 1.03 * wider * axial


def test_the_psf_is_the_plain_integral_of_richards_and_wolf():
    angles = (np.arange(500) + 0.5) / 500 * np.arcsin(1.2 / 1.333)
    number, cos, sin = 2 * np.pi * 1.333 / 0.52, np.cos(angles), np.sin(angles)
    # An evenly lit pupil has a cosine here, where a lossless objective has its root.
    waves = np.exp(1j * number * np.outer(0.1 * np.arange(31), cos)) * cos * sin
    across = number * np.outer(sin, 0.015 * np.arange(64))
    plain = sum(
        np.abs((waves * weight) @ special.jv(order, across)) ** 2
        for order, weight in enumerate([1 + cos, np.sqrt(2) * sin, 1 - cos])
    )
    ours = mind.Microscope(None, *WATER).sampled("ZX", voxel(0.1, 0.015), (30, 63))
    assert np.abs(ours[30:, 63:] / ours.max() - plain / plain.max()).max() < 0.006


@pytest.mark.parametrize(("aperture", "tolerance"), [(0.6, 0.04), (1.2, 0.08)])
@pytest.mark.parametrize(
    ("kind", "theirs", "pinhole"),
    [
        ("widefield", reference.EXCITATION, None),
        ("two-photon", reference.TWOPHOTON, None),
        ("confocal", reference.CONFOCAL, 1),
        ("confocal", reference.CONFOCAL, 2),
    ],
)
def test_the_psf_is_that_of_an_independent_library(
    kind, theirs, pinhole, aperture, tolerance
):
    """The library's objective is lossless, which matters more at a high aperture."""
    other = reference.PSF(
        reference.ISOTROPIC | theirs,
        shape=(31, 128),
        dims=(3.0, 127 * 0.015),
        ex_wavelen=520 * (0.94 if kind == "confocal" else 1),
        em_wavelen=520,
        num_aperture=aperture,
        refr_index=1.333,
        pinhole_radius=(pinhole or 1) * 0.61 * 0.52 / aperture,
        underfilling=1e-3,
        pinhole_shape="round",
    ).data[:, :64]
    optics = mind.Microscope(kind, aperture, 520, 1.333, pinhole=pinhole)
    ours = optics.sampled("ZX", voxel(0.1, 0.015), (30, 63))[30:, 63:]
    assert np.abs(ours / ours.max() - other).max() < tolerance


@pytest.mark.parametrize("kind", ["widefield", "confocal", "spinning-disk"])
def test_wide_pixels_hold_the_light_of_the_narrow_ones_in_them(kind):
    optics = mind.Microscope(kind, *WATER)
    fine = optics.sampled("ZYX", {"Z": 2, "Y": 0.1, "X": 0.2}, (2, 52, 31))
    coarse = optics.sampled("ZYX", {"Z": 2, "Y": 0.5, "X": 0.6}, (2, 10, 10))
    binned = fine.reshape(5, 21, 5, 21, 3).sum(axis=(2, 4))
    errors = np.abs(binned - coarse).max(axis=(1, 2))
    assert (errors < 0.005 * coarse.max(axis=(1, 2))).all()


@pytest.mark.parametrize("size", [4, 60])
def test_every_widefield_plane_holds_all_the_light(size):
    optics, spacing = mind.Microscope(None, *WATER), voxel(size, size / 2)
    radii = optics.radii("ZYX", spacing | voxel(size, 2), (11, 2000, 2000))
    assert radii[0] == 10
    assert 2 * radii[1] == pytest.approx(
        10 * size * np.tan(np.arcsin(1.2 / 1.333)), abs=6
    )
    intensity = optics.sampled("ZYX", spacing, (10, 44, 44))
    assert intensity.sum(axis=(1, 2)) == pytest.approx(1, abs=0.003)


def test_far_from_the_focus_the_light_is_that_of_rays():
    """An evenly lit pupil lights a plane as the cosine to the fourth, with no jump in it."""
    row = mind.Microscope(None, *WATER).sampled("ZYX", voxel(40, 2), (1, 1, 35))[
        0, 1, 38:
    ]
    cosines = np.cos(np.arctan(2 * np.arange(3, 36) / 40))
    pupil = np.pi * 0.9**2
    assert row == pytest.approx(4 * cosines**4 / 40**2 / pupil, rel=0.03)


def test_a_spinning_disk_is_a_confocal_with_a_weak_haze():
    disk, confocal = (
        mind.Microscope(kind, *WATER)
        .sampled("ZYX", voxel(10, 1), (2, 45, 45))
        .sum((1, 2))
        for kind in ("spinning-disk", "confocal")
    )
    assert disk[2] == pytest.approx(confocal[2], rel=0.02)
    assert disk[:2] == pytest.approx(0.036, rel=0.05)
    assert confocal[0] < 1e-3


@pytest.mark.parametrize("kind", ["confocal", "two-photon"])
def test_a_compact_psf_lies_within_its_radii(kind):
    optics, spacing = mind.Microscope(kind, *WATER), voxel(0.25, 0.4)
    radii = optics.radii("ZYX", spacing, (500, 500, 500))
    assert max(radii) < 40
    whole = optics.sampled("ZYX", spacing, np.multiply(radii, 4)).sum()
    assert optics.sampled("ZYX", spacing, radii).sum() > 0.98 * whole


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_an_index_mismatch_stretches_the_psf_but_does_not_move_it(kind):
    def axis(**sample):
        optics = mind.Microscope(kind, 1.3, 520, 1.518, **sample)
        return optics.sampled("Z", {"Z": 0.05}, (60,))

    matched, deep = axis(), axis(sample_index=1.36, depth=20)
    assert axis(depth=20) == pytest.approx(matched, abs=1e-6 * matched.max())
    assert matched.argmax() == deep.argmax() == 60
    assert fwhm_of(deep)[0] > 1.5 * fwhm_of(matched)[0]


def test_in_a_watery_sample_the_tail_points_away_from_the_coverslip():
    """Steep rays focus only when the objective moves further in."""
    optics = mind.Microscope(None, 1.3, 520, 1.518, sample_index=1.36, depth=20)
    axis = optics.sampled("Z", {"Z": 0.1}, (60,))
    assert axis[90:].sum() > 5 * axis[:31].sum()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"numerical_aperture": 1.4, "refractive_index": 1.33}, "impossible"),
        ({"wavelength": 0.52}, "nanometres"),
        ({"numerical_aperture": -1}, "numerical aperture"),
        ({"kind": "sted"}, "two-photon"),
        ({"depth": -3}, "coverslip"),
        ({"pinhole": 50}, "Airy units"),
        ({"kind": "widefield", "pinhole": 1}, "no pinhole"),
    ],
)
def test_impossible_optics_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        mind.Microscope(**keywords)


@pytest.mark.parametrize("method", ["radii", "sampled"])
@pytest.mark.parametrize(
    ("optics", "spacing", "message"),
    [
        (mind.Microscope(None, 1.2, 520), FINE, "refractive index"),
        (mind.Microscope(None, *WATER), {"Y": 0.1, "X": 0.1}, "voxel size along Z"),
        (mind.Microscope(None, *WATER), voxel(300, 100), "micrometres"),
        (mind.Microscope(None, *WATER), voxel(3e-7, 1e-7), "micrometres"),
        (mind.Microscope(None, *WATER, pinhole=2), FINE, "kind of microscope"),
    ],
)
def test_what_is_lacking_or_implausible_is_named(method, optics, spacing, message):
    with pytest.raises(ValueError, match=message):
        getattr(optics, method)("ZYX", spacing, (3, 3, 3))


def test_each_missing_value_has_a_line_that_says_where_to_give_it():
    with pytest.raises(ValueError, match="without these values") as caught:
        mind.denoise(np.ones((4, 8, 8)), axes="ZYX", psf=mind.Microscope())
    *numbers, size = str(caught.value).splitlines()[1:]
    names = ("numerical_aperture", "wavelength", "refractive_index")
    for name, line in zip(names, numbers, strict=True):
        assert line.endswith(f"Pass it as Microscope({name}=...).")
        assert f"Pass it as {flag(OPTICS[name])}." in worded(caught.value, COMMAND)
    assert (
        size == "Give the voxel size along Z, Y, X in micrometres. Pass it as spacing."
    )


def test_only_what_a_plane_lacks_is_asked_for():
    with pytest.raises(ValueError, match="without this value") as caught:
        mind.Microscope(wavelength=520).kernel("YX", FINE)
    assert str(caught.value).splitlines()[1:] == [
        "Give the numerical aperture. Pass it as Microscope(numerical_aperture=...)."
    ]


def test_a_real_bead_is_a_little_wider_than_the_ideal(data):
    bead = tifffile.imread(data / "blur/bead_520nm_na0.85_z300nm_xy130nm.tif")
    ideal = mind.Microscope(None, 0.85, 520, 1).sampled(
        "ZYX", voxel(0.3, 0.13), (9, 9, 9)
    )
    ratios = np.divide(fwhm_of(bead - np.median(bead)), fwhm_of(ideal))
    assert (ratios > 1).all()
    assert (ratios < 1.4).all()
