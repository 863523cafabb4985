import sys

import dask.array as da
import imagecodecs
import npe2
import numpy as np
import pytest
import tifffile
import zarr
from inputs import MICRONS, PIXELS, assert_reads

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.core.stack import Stack
from napari_mind.io.readers import READERS
from napari_mind.io.series import series_of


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


@pytest.mark.parametrize(
    ("name", "axes", "shape", "spacing", "series"),
    [
        (
            "181003_multi_pos_time_course_1_MMStack.ome.tif",
            "TYX",
            (10, 256, 256),
            {"X": 5.2304, "T": 5},
            2,
        ),
        ("scanimage_3.8.tif", "TYX", (30, 64, 64), {"T": 1 / 8.138}, 1),
        ("time_offsets.czi", "TCZYX", (3, 2, 5, 170, 240), {"T": 60.075}, 1),
        ("wavelength_sweep.lif", "CYX", (20, 64, 64), {"X": 0.1048}, 3),
        ("deltavision.dv", "CZYX", (2, 17, 128, 128), {"X": 0.1326, "Z": 0.3}, 1),
        ("two_photon.h5", "YXZ", (128, 256, 20), {}, 1),
        ("missing_gene.tif", "YX", (32, 32), {}, 1),
        ("stale_description.tif", "YX", (40, 40), {}, 1),
    ],
)
def test_files_from_labs(data, name, axes, shape, spacing, series):
    stack = mind.read(data / "lab-files" / name)
    assert (stack.axes, stack.data.compute().shape) == (axes, shape)
    assert {a: stack.spacing[a] for a in spacing} == pytest.approx(spacing, rel=1e-3)
    assert stack.series_count == series


def test_lifetime_data_is_named_and_the_ordinary_image_opens(data):
    with pytest.warns(UserWarning, match="'FLIM' holds raw lifetime data"):
        stack = mind.read(data / "lab-files" / "with_flim.lif")
    assert stack.data.compute().shape == (32, 32)


def test_nd2_gives_colours_and_the_stage_position(data):
    stack = mind.read(data / "formats" / "nikon_multichannel.nd2")
    assert stack.channel_colours[:3] == ["FFFFFF", "0033FF", "07FF00"]
    assert stack.origin == pytest.approx({"X": 31651, "Y": -32211}, abs=1)


def test_napari_is_offered_every_format():
    (reader,) = npe2.PluginManifest.from_distribution(
        "napari-mind"
    ).contributions.readers
    suffixes = {p[1:] for p in reader.filename_patterns if "://" not in p}
    assert suffixes == {*READERS, ".xml"}


def test_a_new_format_is_one_function_and_one_line(tmp_path, monkeypatch):
    def series(path):
        return series_of(Stack(da.from_array(np.loadtxt(path)), "YX", files=[path]))

    monkeypatch.setitem(READERS, ".txt", series)
    np.savetxt(tmp_path / "a.txt", PIXELS[0, 0, 0])
    assert main(["denoise", str(tmp_path), str(tmp_path / "out")]) == 0
    assert mind.read(tmp_path / "out" / "a_denoised.ome.tif").data.shape == (40, 48)


def test_what_is_too_large_for_memory_is_refused_at_once(tmp_path):
    zarr.create_array(
        tmp_path / "many.zarr", shape=(100_000,) * 3, chunks=(64,) * 3, dtype="u2"
    )
    with pytest.raises(OSError, match=r"chunks.*memory.*Crop it"):
        mind.read(tmp_path / "many.zarr")
    zarr.create_array(
        tmp_path / "one.zarr", shape=(20_000,) * 3, chunks=(20_000,) * 3, dtype="u2"
    )
    with pytest.raises(OSError, match=r"one chunk.*memory.*smaller chunks"):
        mind.read(tmp_path / "one.zarr")
    header = bytearray(imagecodecs.png_encode(PIXELS[0, 0, 0]))
    header[16:24] = (2_000_000).to_bytes(4) * 2
    (tmp_path / "a.png").write_bytes(header)
    with pytest.raises(OSError, match=r"PNG is read whole.*memory.*Convert it"):
        mind.read(tmp_path / "a.png")
