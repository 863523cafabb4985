import pickle
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr

import napari_mind as mind

PIXELS = np.random.default_rng(0).integers(0, 4000, (3, 5, 2, 40, 48), np.uint16)
MICRONS = {"Z": 0.5, "Y": 0.2, "X": 0.25}


def assert_reads(path, pixels, axes, spacing=None, names=(), **keywords):
    stack = mind.read(path, **keywords)
    assert (stack.axes, list(stack.channel_names)) == (axes, list(names))
    assert stack.spacing == pytest.approx(spacing or {})
    # Through pickle, as it would reach a worker.
    data = pickle.loads(pickle.dumps(stack.data))
    np.testing.assert_array_equal(data, pixels)
    np.testing.assert_array_equal(data[..., 1, ::2], pixels[..., 1, ::2])
    return stack


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"bigtiff": True},
        {"byteorder": ">"},
        {"compression": "lzw"},
        {"compression": "zlib", "predictor": True, "rowsperstrip": 8},
        {"compression": "zstd", "tile": (16, 16)},
        {"compression": "packbits"},
    ],
    ids=str,
)
def test_ome_tiff(tmp_path, how):
    about = {"axes": "TZCYX", "TimeIncrement": 250, "TimeIncrementUnit": "ms"}
    about |= {"PhysicalSizeZ": 500, "PhysicalSizeZUnit": "nm", "PhysicalSizeY": 0.2}
    about |= {"PhysicalSizeX": 0.25, "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", PIXELS, metadata=about, **how)
    assert_reads(
        tmp_path / "a.ome.tif", PIXELS, "TZCYX", MICRONS | {"T": 0.25}, ["DAPI", "GFP"]
    )


def test_imagej(tmp_path):
    about = {
        "axes": "TZCYX",
        "unit": "microns",
        "spacing": 0.5,
        "finterval": 2,
        "tunit": "min",
    }
    about["Labels"] = ["a", "b"] * 15
    tifffile.imwrite(
        tmp_path / "a.tif", PIXELS, imagej=True, resolution=(4, 5), metadata=about
    )
    assert_reads(tmp_path / "a.tif", PIXELS, "TZCYX", MICRONS | {"T": 120}, ["a", "b"])


def test_a_large_page_is_read_by_its_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_mind.io.readers.tiff.pages._PAGE_BYTES", 100)
    plane = np.tile(PIXELS[0, 0, 0], (20, 20))
    tifffile.imwrite(tmp_path / "a.tif", plane, tile=(256, 256), compression="zlib")
    assert assert_reads(tmp_path / "a.tif", plane, "YX").data.npartitions > 1


def test_a_series_can_be_picked(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(PIXELS[0, 0, 0])
        file.write(PIXELS[0, :, 0], metadata={"axes": "TYX", "PhysicalSizeX": 3})
    assert (
        assert_reads(
            tmp_path / "a.ome.tif", PIXELS[0, :, 0], "TYX", {"X": 3}, series=1
        ).series_count
        == 2
    )
    with pytest.raises(ValueError, match="series 0 to 1"):
        mind.read(tmp_path / "a.ome.tif", series=2)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(tmp_path, version):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=version)
    group.create_array("s0", data=PIXELS[0, :, 0], chunks=(2, 16, 48))
    axes = [{"name": a, "type": "space", "unit": "nanometer"} for a in "zyx"]
    scale = [{"type": "scale", "scale": [500, 200, 250]}]
    ome = {
        "multiscales": [
            {
                "axes": axes,
                "datasets": [{"path": "s0", "coordinateTransformations": scale}],
            }
        ]
    }
    group.update_attributes(ome if version == 2 else {"ome": ome | {"version": "0.5"}})
    assert_reads(tmp_path / "a.zarr", PIXELS[0, :, 0], "ZYX", MICRONS)


def test_unlabelled_axes_are_a_stated_guess(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(PIXELS[0]).astype(">u2", order="F"))
    zarr.save_array(tmp_path / "a.zarr", PIXELS)
    tifffile.imwrite(tmp_path / "a.tif", PIXELS[0, :, 0])
    assert assert_reads(tmp_path / "a.npy", PIXELS[0], "ZCYX").axes_guessed
    assert assert_reads(tmp_path / "a.zarr", PIXELS, "TZCYX").axes_guessed
    assert assert_reads(tmp_path / "a.tif", PIXELS[0, :, 0], "ZYX").axes_guessed


def test_png(tmp_path):
    colour = np.ascontiguousarray(PIXELS[:, 0, 0].transpose(1, 2, 0))
    imagecodecs.imwrite(tmp_path / "a.png", colour)
    assert not assert_reads(tmp_path / "a.png", colour, "YXS").axes_guessed


@pytest.mark.parametrize(
    "how",
    [
        {"imagej": True},
        {"ome": True},
        {},
        {"metadata": None},
        {"compression": "zlib"},
        {"imagej": True, "compression": "zlib"},
    ],
    ids=str,
)
@pytest.mark.parametrize("share", [0.001, 0.5, 0.9])
def test_a_truncated_tiff_is_refused(tmp_path, how, share):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, PIXELS, **how)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(OSError, match=r"Cannot read .*a\.tif"):
        mind.read(path)


def test_a_missing_reader_names_the_install_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    (tmp_path / "a.nd2").touch()
    with pytest.raises(OSError, match=r'pip install "napari-mind\[formats\]"'):
        mind.read(tmp_path / "a.nd2")


@pytest.mark.parametrize(
    ("name", "axes", "shape", "spacing"),
    [
        (
            "imagej_hyperstack_bigendian.tif",
            "ZCYX",
            (17, 2, 88, 89),
            {"Z": 0.4, "X": 0.09413},
        ),
        (
            "bioformats2raw.ome.zarr",
            "TCZYX",
            (1, 1, 6, 263, 263),
            {"Z": 3, "X": 0.0852},
        ),
        ("nikon_timelapse.nd2", "TYX", (53, 64, 64), {"T": 0.5, "X": 0.325}),
        ("nikon_zstack.nd2", "ZYX", (11, 128, 128), {"Z": 6, "X": 0.3234}),
        ("leica_xz.lif", "TCZX", (20, 2, 128, 128), {"Z": 0.1403, "X": 0.1403}),
        ("rgb8.tif", "YXS", (257, 280, 3), {}),
    ],
)
def test_real_files(data, name, axes, shape, spacing):
    stack = mind.read(data / "formats" / name)
    assert (stack.axes, stack.data.compute().shape) == (axes, shape)
    assert {a: stack.spacing[a] for a in spacing} == pytest.approx(spacing, rel=1e-3)


def test_vendor_pixels_match_their_libraries(data):
    import liffile
    import nd2
    from pylibCZIrw import czi

    lif, nikon, zeiss = (
        data / "formats" / n
        for n in ("leica_xz.lif", "nikon_multichannel.nd2", "zeiss_2series.czi")
    )
    np.testing.assert_array_equal(mind.read(lif, 1).data, liffile.imread(lif, 1))
    np.testing.assert_array_equal(mind.read(nikon).data, nd2.imread(nikon))
    with czi.open_czi(str(zeiss)) as file:
        plane = file.read(scene=1)[..., 0]
    second = mind.read(zeiss, 1)
    assert second.series_count == 2
    np.testing.assert_array_equal(second.data.reshape(-1, *plane.shape)[0], plane)


@pytest.mark.parametrize(
    "name", ["leica_xz.lif", "nikon_zstack.nd2", "zeiss_2series.czi"]
)
def test_a_truncated_vendor_file_is_refused(data, tmp_path, name):
    whole = (data / "formats" / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(OSError, match="Cannot read"):
        mind.read(tmp_path / name).data.compute()
