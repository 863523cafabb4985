"""What the outputs hold, as other readers see it."""

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from compare_readers import AXES, PYTHON_READERS, differences
from ome_zarr_models.v05.image import Image
from outputs import OUTPUTS, pixels
from scenes import noisy

import napari_mind as mind
from napari_mind.core.outputs import Target
from napari_mind.core.stack import Stack
from napari_mind.jobs.saving import save

NAMES = ['<b a="1">&amp;</b>', "µ & 'GFP' ]]>"]


@pytest.fixture
def calibrated(tmp_path):
    """A TZCYX file whose channel names would break careless XML."""
    image = (1000 + 20 * np.array([noisy((5, 2, 24, 28), t) for t in range(2)])).astype(
        "u2"
    )
    about = {
        "axes": "TZCYX",
        "unit": "um",
        "spacing": 0.5,
        "finterval": 3,
        "Labels": NAMES * 10,
    }
    tifffile.imwrite(
        tmp_path / "in.tif", image, imagej=True, resolution=(4, 5), metadata=about
    )
    return tmp_path / "in.tif"


def test_ome_tiff_keeps_the_calibration(calibrated, tmp_path):
    mind.denoise_file(calibrated, tmp_path / "out.tif")
    stored = ome_types.from_tiff(tmp_path / "out.tif").images[0].pixels
    sizes = (stored.physical_size_z, stored.physical_size_y, stored.physical_size_x)
    assert (*sizes, stored.time_increment) == pytest.approx((0.5, 0.2, 0.25, 3))
    assert [channel.name for channel in stored.channels] == NAMES
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert file.series[0].axes == "TZCYX"
        wanted = mind.denoise(
            tifffile.imread(calibrated), axes="TZCYX", spacing=(0.5, 0.2, 0.25)
        )
        np.testing.assert_array_equal(file.asarray(), wanted, strict=True)


def test_ome_xml_is_utf8_without_character_references(tmp_path):
    """Bio-Formats takes `&#181;m` for an unknown unit, and then drops all the axes."""
    names = ["\N{GREEK SMALL LETTER ALPHA}-tubulin", "two\r\nlines &#1;\x01"]
    stack = Stack(np.zeros((2, 4, 4), "f4"), "CYX", channel_names=names, name="a\tb")
    stack = stack.with_steps({"Y": (0.1, "um"), "X": (0.1, "um")})
    save(stack, Target(tmp_path / "a.tif", [], False))
    written = (tmp_path / "a.tif").read_bytes()
    assert b"&#" not in written
    assert 'PhysicalSizeXUnit="\N{MICRO SIGN}m"'.encode() in written
    image = ome_types.from_tiff(tmp_path / "a.tif").images[0]
    assert [c.name for c in image.pixels.channels] == [names[0], "two lines &#1;"]
    assert image.name == "a b"


def test_ome_zarr_keeps_the_calibration(calibrated, tmp_path):
    mind.denoise_file(calibrated, tmp_path / "out.zarr")
    ome = Image.from_zarr(
        zarr.open_group(tmp_path / "out.zarr", mode="r")
    ).ome_attributes
    assert [(a.name, a.unit) for a in ome.multiscales[0].axes] == [
        ("t", "second"),
        ("c", None),
        *((a, "micrometer") for a in "zyx"),
    ]
    scale = ome.multiscales[0].datasets[0].coordinateTransformations[0].scale
    assert scale == pytest.approx([3, 1, 0.5, 0.2, 0.25])
    assert list(mind.read(tmp_path / "out.zarr").channel_names) == NAMES
    wanted = mind.denoise(
        tifffile.imread(calibrated), axes="TZCYX", spacing=(0.5, 0.2, 0.25)
    )
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), wanted.swapaxes(1, 2))


def test_coarser_levels_are_means(tmp_path, rng):
    image = rng.random((2, 601, 530), np.float32)
    save(Stack(image, "TYX"), Target(tmp_path / "a.zarr", [], False))
    levels = mind.read(tmp_path / "a.zarr").coarser
    assert [level.shape for level in levels] == [(2, 300, 265), (2, 150, 132)]
    means = image[:, :600].reshape(2, 300, 2, 265, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(levels[0], means, atol=1e-6)


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize("axes", ["X", "ZX", "YXS", "SYX", "CXYT", "YCZX", "CYXS"])
def test_any_order_of_axes_is_stored_whole(tmp_path, name, axes, rng):
    size = {"T": 2, "C": 2, "Z": 5, "Y": 6, "X": 7, "S": 3}
    image = rng.random([size[a] for a in axes], np.float32)
    save(Stack(image, axes), Target(tmp_path / name, [], False))
    stored = mind.read(tmp_path / name)
    full = image.reshape(image.shape + (1,) * (6 - len(axes)))
    order = axes + "".join(a for a in "TCZYXS" if a not in axes)
    wanted = stored.axes if "S" in stored.axes else stored.axes.replace("C", "CS")
    full = np.einsum(f"{order}->{wanted}", full)
    np.testing.assert_array_equal(stored.data, full.reshape(stored.data.shape))


def test_the_inputs_dtype_is_rounded_and_clipped(tmp_path):
    image = np.clip(np.rint(100 + 20 * noisy((64, 64), contrast=11)), 0, 255).astype(
        np.uint8
    )
    tifffile.imwrite(tmp_path / "in.tif", image)
    mind.denoise_file(
        tmp_path / "in.tif", tmp_path / "out.tif", keep_dtype=True, sigma=20
    )
    result = mind.denoise(image, sigma=20)
    assert result.max() > 255.5
    wanted = np.clip(np.rint(result), 0, 255).astype(np.uint8)
    np.testing.assert_array_equal(pixels(tmp_path / "out.tif"), wanted, strict=True)


@pytest.mark.parametrize("axes", AXES)
@pytest.mark.parametrize("reader", PYTHON_READERS)
def test_other_readers_agree(tmp_path, reader, axes):
    name, read = PYTHON_READERS[reader]
    assert differences(axes, tmp_path / name, read) == []


@pytest.mark.parametrize(
    ("axes", "given", "shown"),
    [
        ("CYX", ["FF8000", "0000FF", ""], ["FF8000", "0000FF", "00FF00"]),
        ("SYX", [], ["FF0000", "00FF00", "0000FF"]),
    ],
)
def test_ome_zarr_has_the_sources_colours(tmp_path, axes, given, shown):
    stack = Stack(np.ones((3, 8, 8), "f4"), axes, channel_colours=given)
    save(stack, Target(tmp_path / "a.zarr", [], False))
    channels = zarr.open_group(tmp_path / "a.zarr").attrs["ome"]["omero"]["channels"]
    assert [channel["color"] for channel in channels] == shown


@pytest.mark.parametrize(
    ("given", "stored"), [("f2", "f4"), ("i8", "i4"), ("u8", "u4")]
)
def test_a_type_that_ome_lacks_becomes_the_nearest(tmp_path, given, stored):
    np.save(tmp_path / "in.npy", (100 + 10 * noisy((32, 32))).astype(given))
    mind.denoise_file(tmp_path / "in.npy", tmp_path / "out.tif", keep_dtype=True)
    assert pixels(tmp_path / "out.tif").dtype == stored


def test_values_beyond_the_nearest_type_are_refused(tmp_path):
    with pytest.raises(ValueError, match="too large for int32"):
        save(Stack(np.full((4, 4), 2**40), "YX"), Target(tmp_path / "a.tif", [], False))
