"""The public functions take their axes from a file's stack, or from an xarray."""

import bioio
import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray
from numpy.testing import assert_array_equal
from scenes import gaussian_psf, noisy, through

import napari_mind as mind
from napari_mind.core.xarrays import from_xarray
from napari_mind.io.settings import settings_from

KNOWN = {"sigma": 1, "threshold": 4}
SIZES = {"PhysicalSizeZ": 0.3, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
IMAGE = (30 + noisy((3, 24, 28))).astype("f4")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def stored(path, pixels, axes, **metadata):
    tifffile.imwrite(
        path, pixels, photometric="minisblack", metadata={"axes": axes, **metadata}
    )
    return mind.read(path)


def named(pixels, dims, **coords):
    return xarray.DataArray(pixels, dims=dims.split(), coords=coords)


def calibrated(pixels, dims, size, units):
    coords = {
        name: (name, size * np.arange(n), {"units": units})
        for name, n in zip(dims.split(), pixels.shape, strict=True)
    }
    return named(pixels, dims, **coords)


@pytest.fixture
def channels(tmp_path):
    names = {"Name": ["DAPI", "GFP", "RFP"]}
    return stored(tmp_path / "c.ome.tif", IMAGE, "CYX", Channel=names, **SIZES)


def test_a_stack_brings_its_axes_and_a_keyword_overrides_them(channels):
    assert_array_equal(np.asarray(channels), IMAGE, strict=True)
    assert np.array(channels, float).dtype == float
    lazy = mind.denoise(channels, **KNOWN)
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy, mind.denoise(IMAGE, axes="CYX", **KNOWN))
    as_volume = mind.denoise(channels, axes="ZYX", **KNOWN)
    assert_array_equal(as_volume, mind.denoise(IMAGE, **KNOWN))
    with pytest.raises(ValueError, match="names 4 axes"):
        mind.denoise(channels, axes="ZYXS")


@pytest.mark.parametrize(
    ("dims", "axes"),
    [
        ("c y x", "CYX"),
        ("Time Y X", "TYX"),
        ("channels row column", "CYX"),
        ("frame dim_1 dim_2", "TYX"),
        ("z x y", "ZXY"),
        ("dim_0 dim_1 dim_2", None),
    ],
)
def test_an_xarray_brings_its_axes(dims, axes):
    result = mind.denoise(named(IMAGE, dims), **KNOWN)
    assert type(result) is np.ndarray
    assert_array_equal(result, mind.denoise(IMAGE, axes=axes, **KNOWN))


def test_an_axis_that_is_named_twice_needs_the_keyword():
    image = named(np.stack([IMAGE, IMAGE]), "t time y x")
    with pytest.raises(ValueError, match="which axis is which"):
        mind.denoise(image)
    assert mind.denoise(image, axes="CTYX", **KNOWN).shape == image.shape


@pytest.mark.parametrize(
    "call",
    [
        mind.denoise,
        mind.solve,
        mind.estimate_noise,
        mind.evidence,
        lambda image: mind.check(image, np.asarray(image)),
        lambda image: mind.repair(np.asarray(image), image),
    ],
)
def test_a_guess_is_announced_at_the_callers_line(call, tmp_path):
    pixels = noisy((5, 24, 28))
    np.save(tmp_path / "a.npy", pixels)
    for image in (mind.read(tmp_path / "a.npy"), named(pixels, "well y x")):
        with pytest.warns(UserWarning, match="ZYX is a guess") as caught:
            call(image)
        assert [warning.filename for warning in caught] == [__file__]


def test_named_axes_are_no_guess(tmp_path):
    np.save(tmp_path / "a.npy", IMAGE)
    result = mind.denoise(mind.read(tmp_path / "a.npy"), axes="TYX", **KNOWN)
    assert_array_equal(result, mind.denoise(IMAGE, axes="TYX", **KNOWN))


def test_even_coordinates_give_the_voxel_size_and_only_a_length_gives_micrometres():
    z = ("z", [900, 600, 300], {"units": "nm"})
    stack = from_xarray(
        named(IMAGE, "z y x", z=z, y=2 * np.arange(24), x=np.arange(28) ** 2)
    )
    assert stack.spacing == pytest.approx({"Z": 0.3, "Y": 2})
    assert stack.units == {"Z": "micrometer"}
    microscope = mind.Microscope("widefield", 1.4, 500)
    with pytest.raises(ValueError, match="voxel size"):
        mind.denoise(calibrated(IMAGE[0], "y x", 0.1, "pixel"), psf=microscope)
    assert_array_equal(
        mind.denoise(calibrated(IMAGE[0], "y x", 0.05, "um"), psf=microscope, sigma=4),
        mind.denoise(IMAGE[0], spacing=(0.05, 0.05), psf=microscope, sigma=4),
    )


def test_bioios_xarrays_are_in_micrometres(channels):
    image = bioio.BioImage(channels.files[0]).xarray_dask_data
    stack = from_xarray(image)
    assert (stack.axes, stack.channel_names) == ("TCZYX", ["DAPI", "GFP", "RFP"])
    assert stack.spacing == {"Y": 0.1, "X": 0.1}
    assert stack.units == dict.fromkeys("YX", "micrometer")
    result = mind.denoise(image, **KNOWN).compute()
    assert_array_equal(result[0, :, 0], mind.denoise(channels, **KNOWN))


def test_a_file_completes_the_optics(tmp_path):
    emission = {"EmissionWavelength": [500]}
    stack = stored(tmp_path / "a.ome.tif", IMAGE[0], "YX", Channel=emission, **SIZES)
    whole = mind.Microscope("widefield", 1.4, 500)
    assert_array_equal(
        mind.denoise(stack, psf=mind.Microscope("widefield", 1.4), sigma=4),
        mind.denoise(IMAGE[0], psf=whole, spacing=(0.1, 0.1), sigma=4),
    )


def test_a_psf_brings_its_axes_and_voxel_size(tmp_path):
    fine = gaussian_psf(2, 4)
    sizes = {"PhysicalSizeY": 0.05, "PhysicalSizeX": 0.05}
    stack = stored(tmp_path / "psf.ome.tif", fine, "YX", **sizes)
    sharp = 20 + 5 * noisy((40, 48))
    pixels = through(gaussian_psf(1, 2), sharp)[0] + noisy((34, 36), contrast=0)
    image = calibrated(pixels, "y x", 100, "nm")
    expected = mind.denoise(image, psf=stack.files[0], sigma=1)
    for psf in (stack, calibrated(fine.T, "x y", 50, "nm")):
        np.testing.assert_allclose(
            mind.denoise(image, psf=psf, sigma=1), expected, atol=1e-3
        )
    several = named(np.stack([fine, fine]), "c y x")
    assert len(settings_from("denoise", {"psf": several}).psfs) == 2
    with pytest.raises(FileExistsError, match="input"):
        mind.denoise_file(
            stored(tmp_path / "in.ome.tif", pixels, "YX").files[0],
            stack.files[0],
            psf=stack,
            overwrite=True,
        )


def test_two_images_are_matched_by_their_axes(tmp_path):
    pixels = noisy((2, 2, 24, 28)) + np.array([0, 50])[:, None, None]
    raw = stored(tmp_path / "in.ome.tif", pixels, "ZCYX")
    mind.denoise_file(raw.files[0], tmp_path / "out.ome.zarr", **KNOWN)
    result = mind.read(tmp_path / "out.ome.zarr")
    assert result.axes.index("C") < result.axes.index("Z")
    plain = mind.denoise(pixels, axes="ZCYX", **KNOWN)
    turned = named(plain, "z c y x").transpose("x", "c", "y", "z").expand_dims("t")
    for other in (result, turned, plain):
        verdict = mind.check(raw, other, sigma=1)
        assert verdict.passed
        assert verdict.map.shape == pixels.shape
        assert_array_equal(mind.repair(raw, other, sigma=1), plain)
    assert mind.check(pixels, result, axes="ZCYX", sigma=1).passed
    with pytest.raises(ValueError, match="must be the same"):
        mind.check(raw, turned[:, 1:], sigma=1)


def test_a_keyword_renames_the_axes_of_both_images():
    image = named(noisy((24, 24)), "x y")
    result = image.copy(data=mind.denoise(image, **KNOWN))
    assert mind.check(image, result, axes="YX", sigma=1).passed


def test_channels_are_called_by_name(channels):
    wrong = IMAGE.copy()
    wrong[1, 5:12, 5:12] += 9
    labelled = named(wrong[None], "t c y x", c=["DAPI", "GFP", "RFP"])
    for pair in ((channels, wrong), (IMAGE, labelled)):
        assert "in GFP, it is" in mind.check(*pair, sigma=1).summary
    assert "in RFP." in mind.evidence(channels, **KNOWN).summary
    loud = named(noisy((2, 96, 96)) * [[[1]], [[4]]], "c y x", c=["DAPI", "GFP"])
    with pytest.warns(mind.NoiseWarning, match="in GFP"):
        mind.denoise(loud, **KNOWN)


def test_spots_are_scaled_along_lengths_alone(tmp_path):
    pixels = noisy((2, 32, 32), contrast=0)
    pixels[1, 19:22, 9:12] += 6
    stack = stored(tmp_path / "a.ome.tif", pixels, "CYX", **SIZES)
    (spot,) = mind.evidence(stack, sigma=1).spots
    assert spot.scaled_position == pytest.approx((1, 2, 1), abs=0.05)


@pytest.mark.parametrize("function", [mind.solve, mind.estimate_noise, mind.find_steps])
def test_functions_of_one_channel_refuse_several(function, channels):
    with pytest.raises(ValueError, match=r"3 channels \(DAPI, GFP, RFP\)"):
        function(channels)


def test_solve_keeps_the_order_of_the_axes_and_says_if_it_joins_frames():
    expected = mind.solve(IMAGE, spacing=(3, 1, 1), **KNOWN).image
    image = named(IMAGE, "z y x", z=[0, 3, 6], y=range(24), x=range(28))
    turned = image.transpose("x", "z", "y").expand_dims(["t", "c"])
    found = mind.solve(turned, **KNOWN).image
    np.testing.assert_allclose(found[0, 0], expected.transpose(2, 0, 1), atol=0.02)
    with pytest.warns(UserWarning, match="across time"):
        mind.solve(named(IMAGE, "t y x"), **KNOWN)


def test_a_trace_is_taken_along_time(rng):
    values = rng.normal(np.repeat([12.0, 6.0, 0.0], 50))
    trace = named(values, "time")
    assert_array_equal(mind.denoise(trace, **KNOWN), mind.denoise(values, **KNOWN))
    assert mind.estimate_noise(trace).sigma == mind.estimate_noise(values).sigma
    padded = trace.expand_dims(["c", "y", "x"])
    assert mind.find_steps(padded).changes.tolist() == [50, 100]
