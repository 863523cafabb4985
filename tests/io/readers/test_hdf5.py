"""HDF5's images and tables, BigDataViewer, Imaris and N5."""

import h5py
import numpy as np
import pytest
from inputs import MICRONS, PIXELS, assert_reads

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.io.reading import images_in
from napari_mind.plugin.hooks import get_reader

VOLUME, MOVIE = PIXELS[0, :, 0], PIXELS.swapaxes(1, 2)
TABLES = {
    "one row": ("a", np.ones((1, 3)), {}),
    "long row": ("a", np.ones((1, 256), "u2"), {}),
    "matrix": ("a", np.eye(4), {}),
    "matrices": ("a", np.ones((100, 4, 4)), {}),
    "list of points": ("a", np.ones((500, 3), "u2"), {}),
    "list of points in rows": ("a", np.ones((3, 500)), {}),
    "measurements": ("a", np.ones((500, 12), "f4"), {}),
    "records": ("a", np.zeros((40, 40), "f4,i4"), {}),
    "histogram": ("Histogram1024", np.ones(1024, "u8"), {}),
    "joint histogram": ("joint_hist", np.ones((64, 64), "u8"), {}),
    "tracks": ("spotCoordinates", np.ones((50, 60, 3)), {}),
    "thumbnail": ("Thumbnail/Data", np.ones((64, 256), "u1"), {}),
    "preview": ("a/preview", np.ones((64, 64, 3), "u1"), {"CLASS": "IMAGE"}),
    "named columns": ("a", np.ones((50, 40)), {"columns": ["x"] * 40}),
    "palette": ("a", np.ones((16, 16), "u1"), {"CLASS": np.bytes_("PALETTE")}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def test_each_image_is_a_series(path):
    with h5py.File(path, "w") as file:
        file.create_dataset(
            "a/stack", data=VOLUME, chunks=(1, 16, 16), compression="gzip"
        )
        file["a/stack"].attrs["element_size_um"] = [0.5, 0.2, 0.25]
        file["b"] = VOLUME
        file["b"].attrs["axes"] = "tyx"
        file["times"], file["note"] = np.arange(5.0), "text"
    assert assert_reads(path, VOLUME, "ZYX", MICRONS).series_count == 2
    assert not assert_reads(path, VOLUME, "TYX", series=1).axes_guessed


@pytest.mark.filterwarnings("ignore:.*look like tables")
@pytest.mark.parametrize(("name", "values", "about"), TABLES.values(), ids=TABLES)
def test_a_table_is_no_image(path, name, values, about):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=values).attrs.update(about)
    with pytest.raises(OSError, match=f"no image, only tables.*'{name}'"):
        mind.read(path)
    with h5py.File(path, "a") as file:
        file["z"] = VOLUME
    assert assert_reads(path, VOLUME, "ZYX").series_count == 1


def test_a_data_frame_is_no_image(path):
    with h5py.File(path, "w") as file:
        file["frame/block0_values"] = np.ones((50, 40))
        file["frame"].attrs["pandas_type"] = "frame"
    with pytest.raises(OSError, match="only tables"):
        mind.read(path)


def test_a_small_matrix_beside_an_image_is_left_out_and_named(path):
    with h5py.File(path, "w") as file:
        file["a"], file["b"] = np.eye(12), VOLUME
    with pytest.warns(UserWarning, match=r"look like tables.*'a' \(12 x 12\)"):
        assert assert_reads(path, VOLUME, "ZYX").series_count == 1


@pytest.mark.parametrize(
    ("name", "pixels", "axes", "about"),
    [
        ("a", VOLUME[0, :8, :8], "YX", {}),
        ("a", VOLUME[0, :9, :12] / 2, "YX", {}),
        ("positions/1", np.ones((500, 10, 10)), "ZYX", {}),
        ("histology", VOLUME[0], "YX", {}),
        ("kymograph", np.ones((900, 32)), "YX", {}),
        ("kymograph", np.ones((900, 5)), "TX", {"axes": "tx"}),
        ("preview", VOLUME[0, :3, :3], "YX", {"axes": "yx"}),
    ],
)
def test_small_and_narrow_images_open(path, name, pixels, axes, about):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=pixels).attrs.update(about)
    assert_reads(path, pixels, axes)


def test_a_file_of_lines_alone_opens_as_traces(path):
    with h5py.File(path, "w") as file:
        file["offset"], file["trace"] = np.ones(3), VOLUME.ravel()
    stack = mind.read(path)
    assert (stack.series_count, stack.data.shape) == (1, (VOLUME.size,))


def write_bigdataviewer(path, views):
    """Write a setup for each (TZYX pixels, channel, tile), with two pyramid levels."""
    setups = ""
    with h5py.File(path, "w") as file:
        for number, (pixels, channel, tile) in enumerate(views):
            file[f"s{number:02}/resolutions"] = [[1.0, 1, 1], [2, 2, 1]]
            for t, volume in enumerate(pixels.view("i2")):
                file[f"t{t:05}/s{number:02}/0/cells"] = volume
                file[f"t{t:05}/s{number:02}/1/cells"] = volume[:, ::2, ::2]
            setups += (
                f"<ViewSetup><id>{number}</id><voxelSize><unit>micron</unit>"
                "<size>0.25 0.2 0.5</size></voxelSize><attributes>"
                f"<channel>{channel}</channel><tile>{tile}</tile></attributes></ViewSetup>"
            )
    names = "".join(
        f"<Channel><id>{c}</id><name>{name}</name></Channel>"
        for c, name in enumerate(["DAPI", "GFP"])
    )
    xml = path.with_name("dataset.xml")
    xml.write_text(
        '<SpimData><SequenceDescription><ImageLoader format="bdv.hdf5">'
        f"<hdf5>{path.name}</hdf5></ImageLoader><ViewSetups>{setups}"
        f'<Attributes name="channel">{names}</Attributes>'
        "</ViewSetups></SequenceDescription></SpimData>"
    )
    return xml


def test_bigdataviewer_has_unsigned_channels_and_a_series_for_each_tile(path):
    tiles = [MOVIE + 40_000, MOVIE + 31_000]
    xml = write_bigdataviewer(
        path, [(tiles[tile][:, c], c, tile) for c in (0, 1) for tile in (0, 1)]
    )
    for source in (path, xml):
        for tile, pixels in enumerate(tiles):
            stack = assert_reads(
                source, pixels, "TCZYX", MICRONS, ["DAPI", "GFP"], series=tile
            )
            assert stack.series_count == 2


def test_bigdataviewer_keeps_a_sign_that_the_setup_names(path):
    pixels = -MOVIE[:, 0].astype("i2")
    write_bigdataviewer(path, [(pixels, 0, 0)])
    with h5py.File(path, "a") as file:
        file["s00"].attrs["dataType"] = "int16"
    assert_reads(path, pixels, "TZYX", MICRONS, ["DAPI"])


def test_bigdataviewer_says_what_is_missing_or_left_out(path):
    xml = write_bigdataviewer(path, [(MOVIE[:, c], c, 0) for c in (0, 1)])
    shift = '<ViewRegistration setup="1"><affine>1 0 0 9 0 1 0 0 0 0 1 0</affine>'
    text = xml.read_text()
    xml.write_text(
        text.replace("</SpimData>", f"{shift}</ViewRegistration></SpimData>")
    )
    with pytest.warns(UserWarning, match="registration is left out"):
        mind.read(xml)
    xml.unlink()
    with pytest.warns(UserWarning, match="BigDataViewer XML file is missing"):
        assert assert_reads(path, MOVIE[:, 1], "TZYX", series=1).series_count == 2
    xml.write_text(text)
    path.unlink()
    with pytest.raises(OSError, match=r"a\.h5, which is missing"):
        mind.read(xml)


def test_a_data_set_in_several_files_counts_once_and_opens_in_napari(path):
    part = path.with_name("a-00-00.h5")
    xml = write_bigdataviewer(part, [(MOVIE[:, 0], 0, 0)])
    xml.write_text(xml.read_text().replace(part.name, path.name))
    with h5py.File(path, "w") as header, h5py.File(part) as held:
        for name in held:
            header[name] = h5py.ExternalLink(part.name, name)
    (other := path.with_name("notes.xml")).write_text("<notes/>")
    (damaged := path.with_name("b.h5")).write_text("damaged")
    assert images_in(path.parent) == [path, damaged]
    assert get_reader(str(other)) is None
    pytest.importorskip("napari")
    ((data, _, _),) = get_reader(str(xml))(str(xml))
    np.testing.assert_array_equal(data, MOVIE[:, 0])


def test_of_two_headers_the_one_for_imaris_counts(data):
    folder = data / "lab-files/imaris"
    assert images_in(folder) == [folder / "image.ims"]


def test_small_chunks_are_read_in_blocks(path):
    with h5py.File(path, "w") as file:
        shape = (1024,) * 3
        file.create_dataset("ResolutionLevel 0/Data", shape, "u2", chunks=(16,) * 3)
    assert mind.read(path).data.chunksize == (16, 256, 256)


def label(group, **values):
    for key, value in values.items():
        group.attrs[key] = np.frombuffer(str(value).encode(), "S1")


def test_imaris_is_cropped_and_calibrated(tmp_path):
    with h5py.File(tmp_path / "a.ims", "w") as file:
        for level, t, c in np.ndindex(2, 3, 2):
            group = file.create_group(
                f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}"
            )
            volume = MOVIE[t, c, :, :: level + 1, :: level + 1]
            group["Data"] = np.pad(volume, [(0, 3), (0, 24), (0, 16)])
            sizes = zip("ZYX", volume.shape, strict=True)
            label(group, **{f"ImageSize{a}": size for a, size in sizes})
        file["Thumbnail/Data"] = np.ones((64, 256), "u1")
        about = file.create_group("DataSetInfo")
        low = {"ExtMin0": 100, "ExtMin1": 0, "ExtMin2": 0}
        label(about.create_group("Image"), **low, ExtMax0=112, ExtMax1=8, ExtMax2=2.5)
        label(about.create_group("Channel 0"), Name="DAPI", Color="0.000 0.000 1.000")
        label(about.create_group("Channel 1"), Name="GFP", Color="0.000 1.000 0.000")
        times = {f"TimePoint{t + 1}": f"2020-01-01 10:0{t}:00.500" for t in range(3)}
        label(about.create_group("TimeInfo"), **times)
    stack = assert_reads(
        tmp_path / "a.ims", MOVIE, "TCZYX", MICRONS | {"T": 60}, ["DAPI", "GFP"]
    )
    assert (stack.series_count, stack.origin) == (1, {"X": 100})
    assert stack.channel_colours == ["0000FF", "00FF00"]


def test_an_imaris_file_that_cannot_be_read_says_why(tmp_path):
    with h5py.File(tmp_path / "a.ims", "w") as file:
        link = h5py.ExternalLink("lost.h5", "ResolutionLevel 0")
        file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"] = link
    with pytest.raises(OSError, match="the file that holds it, is missing"):
        mind.read(tmp_path / "a.ims")
    (tmp_path / "b.ims").write_bytes(bytes(100))
    with pytest.raises(OSError, match="Imaris older than"):
        mind.read(tmp_path / "b.ims")


@pytest.mark.parametrize(
    ("name", "axes", "shape", "voxel", "least"),
    [
        ("kidney.xml", "CZYX", (3, 32, 172, 111), (160, 65.604, 65.621), 50),
        ("kidney.h5", "CZYX", (3, 32, 172, 111), (160, 65.604, 65.621), 50),
        ("bdv_bright.h5", "ZYX", (8, 64, 64), (1, 1, 1), 20_000),
        ("imaris/image.ims", "TZYX", (3, 27, 226, 186), (10, 1, 1), 0),
        ("imaris/image--C00--T00000.h5", "ZYX", (27, 226, 186), (10, 1, 1), 0),
    ],
)
def test_files_from_labs(data, name, axes, shape, voxel, least):
    stack = mind.read(data / "lab-files" / name)
    assert (stack.axes, stack.data.shape, stack.series_count) == (axes, shape, 1)
    assert stack.voxel_size()[-3:] == pytest.approx(voxel, rel=1e-4)
    assert stack.data.min().compute() == least


@pytest.mark.parametrize(
    ("name", "attributes"),
    [("a.n5", None), ("a", '{"n5": "4.0.0"}'), ("s0", '{"blockSize": [64, 64]}')],
)
def test_an_n5_folder_is_named(tmp_path, capsys, name, attributes):
    (folder := tmp_path / name).mkdir()
    if attributes:
        (folder / "attributes.json").write_text(attributes)
    for join in (False, True):
        with pytest.raises(OSError, match="N5 format"):
            mind.read(folder, join=join)
    assert main(["denoise", str(folder), str(tmp_path / "out.tif")]) == 1
    assert "N5 format" in capsys.readouterr().err


def test_other_attributes_do_not_make_a_folder_n5(tmp_path):
    (tmp_path / "attributes.json").write_text('{"sample": "kidney"}')
    with pytest.raises(OSError, match="join=True"):
        mind.read(tmp_path)


def test_bigdataviewer_in_n5_is_named(tmp_path):
    (tmp_path / "a.xml").write_text(
        '<SpimData><ImageLoader format="bdv.n5"/></SpimData>'
    )
    with pytest.raises(OSError, match=r"BigDataViewer.*bdv\.n5"):
        mind.read(tmp_path / "a.xml")
