"""The whole wide-field PSF, on simulated stacks and on real ones."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import rms
from scipy import ndimage, signal

import napari_mind as mind
from napari_mind.core.axes import Layout
from napari_mind.deconvolution.optics import split_for
from napari_mind.deconvolution.optics.blur import Blur
from napari_mind.deconvolution.optics.shaping import fwhm_of

SHAPE, VOXEL = (20, 64, 96), {"Z": 0.3, "Y": 0.13, "X": 0.13}
OPTICS = mind.Microscope("widefield", 1.3, 520, 1.515)
SETTINGS = {
    "psf": OPTICS,
    "spacing": tuple(VOXEL.values()),
    "noise": mind.NoiseModel(gain=1),
}


def correlation(a, b):
    return np.corrcoef(np.asarray(a).ravel(), np.ravel(b))[0, 1]


@pytest.fixture(scope="module")
def whole_psf():
    values = OPTICS.sampled("ZYX", VOXEL, OPTICS.radii("ZYX", VOXEL, SHAPE))
    return values / values.sum()


@pytest.fixture(scope="module")
def stack(whole_psf):
    """A textured nucleus, its image by one plain convolution, and our result."""
    rng, (z, y, x) = np.random.default_rng(0), np.indices(SHAPE)
    texture = ndimage.gaussian_filter(rng.normal(size=SHAPE), (1, 2, 2))
    inside = np.hypot(np.hypot(y - 30, x - 48) / 20, (z - 10) / 4) < 1
    truth = ndimage.gaussian_filter(
        2000 * inside * np.exp(0.3 * texture / texture.std()), 1
    )
    raw = rng.poisson(5 + signal.fftconvolve(truth, whole_psf, "same"))
    return raw, truth, mind.denoise(raw, **SETTINGS)


def test_the_near_and_the_far_part_add_up_to_the_whole_psf(whole_psf, stack):
    _, truth, _ = stack
    split = split_for(OPTICS, Layout.of(SHAPE, "ZYX", None), SETTINGS["spacing"])
    far = split.far(4)
    binned = truth.reshape(20, 16, 4, 24, 4).mean((2, 4))
    haze = Blur(far.far, binned.shape, (0, 0, 0))(binned)
    near = far.near_share * signal.fftconvolve(truth, split.near, "same")
    ours = haze + near.reshape(20, 16, 4, 24, 4).mean((2, 4))
    exact = signal.fftconvolve(truth, whole_psf, "same").reshape(20, 16, 4, 24, 4)
    assert np.abs(ours - exact.mean((2, 4))).max() < 0.02 * exact.max()


def test_the_haze_is_removed_and_the_intensity_is_restored(stack):
    raw, truth, result = stack
    assert correlation(raw, truth) < 0.85
    assert correlation(result, truth) > 0.97
    assert result[2, 20:40, 38:58].mean() < 0.05 * result[10, 20:40, 38:58].mean()
    assert result[truth > 1000].mean() == pytest.approx(
        truth[truth > 1000].mean(), 0.15
    )


def test_the_psf_as_an_array_does_the_same(stack, whole_psf):
    raw, _, result = stack
    assert (
        rms(mind.denoise(raw, **SETTINGS | {"psf": whole_psf}) - result)
        < 0.02 * result.max()
    )


@pytest.mark.slow
def test_tiles_show_no_seam_whatever_the_chunks(stack):
    raw, _, whole = stack
    tiled = mind.denoise(raw, tile=(20, 64, 48), **SETTINGS)
    assert 0 < np.abs(tiled - whole).max() < 0.02 * whole.max()
    lazy = mind.denoise(da.from_array(raw, (7, 30, 50)), tile=(20, 64, 48), **SETTINGS)
    np.testing.assert_array_equal(lazy.compute(), tiled)


def test_each_time_point_has_its_own_haze_in_any_order_of_the_axes(stack):
    raw, truth, result = stack
    movie = np.stack([raw, raw[:, :, ::-1]]).transpose(1, 0, 3, 2)
    settings = SETTINGS | {"axes": "ZTXY", "spacing": (0.3, 1, 0.13, 0.13)}
    first, second = mind.denoise(movie, **settings).transpose(1, 0, 3, 2)
    assert rms(first - result) < 0.002 * result.max()
    assert correlation(second[:, :, ::-1], truth) > 0.97


@pytest.mark.slow
def test_the_check_passes_our_result_and_fails_one_that_kept_its_haze(stack):
    raw, _, result = stack
    assert mind.check(raw, result, **SETTINGS).passed
    assert not mind.check(raw, ndimage.gaussian_filter(1.0 * raw, 1), **SETTINGS).passed


def test_a_real_nucleus_loses_its_haze(data):
    optics = mind.Microscope("widefield", 1.45, 461, 1.512)
    raw = tifffile.imread(data / "movies/dapi.tif")
    result = mind.denoise(raw, psf=optics, spacing=(0.3, 0.13, 0.13))
    peer = tifffile.imread(data / "optics/dapi_by_deconwolf.tif").astype(float)
    z = peer.mean((1, 2)).argmax()
    focus = ndimage.gaussian_filter(peer[z], 1)
    nucleus = ndimage.binary_fill_holes(focus > 0.25 * np.percentile(focus, 99))
    assert result[z + 15][nucleus].mean() < 0.2 * result[z][nucleus].mean()


def test_a_real_wide_field_stack_becomes_like_its_confocal_twin(data):
    raw = mind.read(data / "optics/dna_widefield.tif")
    result = mind.denoise(raw, psf=mind.Microscope("widefield", 1.2, 455, 1.333))
    assert (
        correlation(result, tifffile.imread(data / "optics/dna_confocal.tif")) > 0.915
    )
    with pytest.warns(mind.ConvergenceWarning, match="PSF is too wide"):
        mind.denoise(raw, psf=mind.Microscope("widefield", 0.6, 455, 1.333)).compute()


@pytest.mark.parametrize(("name", "least"), [("microtubules", 0.954), ("actin", 0.916)])
def test_real_planes_come_as_near_to_sim_as_richardson_lucy_at_its_best(
    data, name, least
):
    raw, twin = (
        tifffile.imread(data / f"optics/{name}_{kind}.tif")
        for kind in ("widefield", "sim")
    )
    voxel = (0.0626, 0.0626)
    result = mind.denoise(raw, psf=mind.Microscope(None, 1.3, 525), spacing=voxel)
    assert correlation(result[10:-10, 10:-10], twin[10:-10, 10:-10]) > least
    with pytest.warns(mind.ConvergenceWarning, match="PSF is too wide"):
        mind.denoise(raw, psf=mind.Microscope(None, 0.65, 525), spacing=voxel)


def test_real_beads_all_survive_their_own_psf_and_get_narrower(data):
    field = tifffile.imread(data / "optics/bead_field.tif")
    raw = field[:, 260:372, 196:308].astype(float)
    result = mind.denoise(raw, psf=field[:, 216:416, 152:352])
    smooth = ndimage.gaussian_filter(raw - np.median(raw), 1)
    peaks = smooth == ndimage.maximum_filter(smooth, (99, 9, 9))
    places = np.argwhere(peaks & (smooth > 0.15 * smooth.max()))
    # A bead that the crop cuts has no FWHM to compare.
    places = places[((places[:, 1:] > 5) & (places[:, 1:] < 106)).all(axis=1)]
    assert len(places) > 2
    for place in places:
        box = tuple(slice(max(at - 5, 0), at + 6) for at in place)
        before, after = (image[box] - np.median(raw) for image in (raw, result))
        assert after.max() > before.max()
        assert np.all(np.less(fwhm_of(after), fwhm_of(before)))


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
def test_padding_with_zeros_casts_no_shadow_in_the_haze(data):
    raw = tifffile.imread(data / "optics/dna_widefield.tif").astype(np.float32)
    optics = {
        "psf": mind.Microscope("widefield", 1.2, 455, 1.333),
        "spacing": (0.4994, 0.5119, 0.5119),
    }
    results = []
    for value in (0, np.nan):
        raw[..., :8] = value
        results.append(mind.denoise(raw, **optics)[..., 8:])
    np.testing.assert_allclose(*results, rtol=1e-3)
