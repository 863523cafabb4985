"""A PSF is measured in fields of beads whose true PSF is known."""

import numpy as np
import pytest
import tifffile
from scenes import specimen
from scipy import fft, ndimage

import napari_mind as mind
from napari_mind.deconvolution.optics import MeasuredPsf

ISOLATED = [(20.3, 21.7), (22.8, 70.1), (25.5, 120.4), (70.2, 24.6), (118.9, 75.5)]


def spots(places, shape=(144, 144), sigma=1.4):
    y, x = np.indices(shape)
    return sum(
        np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * sigma**2)) for a, b in places
    )


def cone(z, y, x, edge=64):
    """Return a wide-field bead in 13 planes, this far from the middle of its box."""
    down, across = np.meshgrid(*[fft.fftfreq(edge)] * 2, indexing="ij")
    squares = down**2 + across**2
    defocus = 6 * squares * (np.arange(-6, 7) - z)[:, None, None]
    pupil = (squares < 0.04) * np.exp(2j * np.pi * (defocus - down * y - across * x))
    intensity = np.abs(fft.fftshift(fft.ifft2(pupil), (1, 2))) ** 2
    return intensity[:, 1:, 1:] / np.mean(squares < 0.04) ** 2


def misplaced(psf, truth):
    """Return the share of the intensity that lies in the wrong voxels."""
    shape = np.maximum(np.shape(psf), truth.shape)
    found, right = (
        np.pad(k / k.sum(), (shape - k.shape)[:, None] // 2)
        for k in (np.asarray(psf), truth)
    )
    return np.abs(found - right).sum() / 2


def test_only_isolated_beads_are_averaged(rng):
    clumps = [(70, 70), (71.5, 72), (120, 120), (120, 120.5)]
    field = 2000 * spots([*ISOLATED, *clumps, (70, 115), (70, 123), (142, 100)])
    field += 9000 * spots([(118, 22)])
    y, x = np.indices(field.shape) / 144
    uneven = 100 + 80 * x + 150 * np.exp(-((y - 0.4) ** 2 + (x - 0.5) ** 2) / 0.2)
    image = np.minimum(rng.poisson(field + uneven), 5000)
    image[rng.integers(144, size=9), rng.integers(144, size=9)] += 1500
    psf = mind.psf_from_beads(image)
    assert (psf.beads_used, psf.beads_rejected) == (5, 6)
    assert psf.rejections == {
        "clumped or misshapen": 2,
        "too close to another": 2,
        "cut by the border": 1,
        "saturated": 1,
    }
    assert psf.fwhm == pytest.approx([1.4 * 2.355] * 2, rel=0.02)
    assert psf.fwhm_micrometres == (None, None)
    assert misplaced(psf, spots([(10, 10)], (21, 21))) < 0.03
    assert MeasuredPsf.of(image) == psf


def test_overlapping_cones_of_haze_are_kept_and_a_drifting_offset_is_not(rng):
    field = np.zeros((13, 183, 183))
    for top, left in [(15, 20), (18, 50), (45, 30), (50, 62), (90, 90), (85, 25)]:
        field[:, top : top + 63, left : left + 63] += cone(*rng.uniform(-0.5, 0.5, 3))
    offset = 100 + np.linspace(3, -3, 13)[:, None, None]
    psf = mind.psf_from_beads(offset + rng.poisson(5 + 4000 * field[:, 20:-20, 20:-20]))
    assert psf.beads_used == 6
    assert misplaced(psf, cone(0, 0, 0)) < 0.1
    intensity = np.asarray(psf).sum(axis=(1, 2))
    assert intensity[1:-1].min() > 0.8 * intensity.max()


def test_dirt_beside_one_bead_is_left_out(rng):
    field = 3000 * spots(ISOLATED) + 400 * spots([(74, 31)])
    psf = mind.psf_from_beads(rng.poisson(20 + field))
    assert misplaced(psf, spots([(10, 10)], (21, 21))) < 0.015


@pytest.mark.parametrize("offset", [0, 0.2])
def test_a_field_without_noise_is_averaged_too(offset):
    psf = MeasuredPsf.of(offset + spots(ISOLATED))
    assert "5 beads" in psf.describe()
    assert misplaced(psf, spots([(10, 10)], (21, 21))) < 0.01


def test_a_run_takes_a_field_as_it_takes_its_psf(rng):
    field = rng.poisson(100 + 3000 * spots(ISOLATED))
    raw = rng.poisson(10 + 200 * spots([(12, 12)], (24, 24)))
    direct = mind.denoise(raw, psf=field)
    assert np.array_equal(direct, mind.denoise(raw, psf=mind.psf_from_beads(field)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda rng: rng.poisson(5 + 200 * specimen(rng, 108)),
            "not a PSF|no isolated bead",
        ),
        (
            lambda rng: rng.poisson(10 + 90 * (spots(ISOLATED, sigma=9) > 0.4)),
            "not a PSF",
        ),
        (
            lambda rng: rng.poisson(10 + 90 * (spots([(70, 70)], sigma=12) > 0.4)),
            "not a",
        ),
        (lambda rng: ndimage.gaussian_filter(rng.random((64, 64)), 3), "not a PSF"),
        (lambda rng: rng.random((32, 32)), "empty"),
        (
            lambda rng: rng.poisson(9 + 900 * spots(ISOLATED)).clip(0, 255),
            "5 saturated",
        ),
    ],
    ids=["specimen", "nuclei", "one cell", "texture", "noise", "saturated"],
)
def test_other_pictures_are_refused(make, message, rng):
    image = make(rng)
    for measure in (mind.psf_from_beads, MeasuredPsf.of):
        with pytest.raises(ValueError, match=message):
            measure(image)


@pytest.mark.parametrize("shape", [(30,), (2, 9, 30, 30)])
def test_beads_are_a_plane_or_a_volume(shape):
    with pytest.raises(ValueError, match="YX or ZYX"):
        mind.psf_from_beads(np.ones(shape))


def test_a_part_of_a_real_field_gives_one_bead(data):
    field = tifffile.imread(data / "optics/bead_field.tif")[:, 140:250, 225:370]
    psf = MeasuredPsf.of(field)
    assert psf.beads_used == 5
    assert psf.fwhm == pytest.approx((3.0, 3.8, 3.7), abs=0.2)
    projection = np.asarray(psf).max(axis=0)
    assert ndimage.label(projection > 0.05 * projection.max())[1] == 1


def test_a_real_bead_loses_the_cameras_drifting_background(data):
    kernel = np.asarray(mind.psf_from_beads(data / "optics/lattice_bead.tif"))
    near = tuple(slice(max(n // 2 - 15, 0), n // 2 + 16) for n in kernel.shape)
    assert kernel[near].sum() > 0.96


@pytest.mark.parametrize(
    "name", ["optics/dna_widefield.tif", "optics/actin_sim.tif", "counting/hybiss.tif"]
)
def test_real_cells_are_refused(name, data):
    with pytest.raises(ValueError, match=r"not a PSF|no isolated bead"):
        MeasuredPsf.of(tifffile.imread(data / name))


@pytest.mark.parametrize(("sigma", "photons"), [(0.55, 3000), (1.4, 40)])
def test_coarsely_sampled_and_dim_beads_are_still_beads(sigma, photons, rng):
    psf = mind.psf_from_beads(rng.poisson(20 + photons * spots(ISOLATED, sigma=sigma)))
    assert psf.beads_used >= 4
    assert misplaced(psf, spots([(10, 10)], (21, 21), sigma)) < 0.25
