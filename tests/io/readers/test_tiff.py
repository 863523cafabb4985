"""TIFF's dialects, on files made from each one's description."""

import json
import struct

import numpy as np
import pytest
import tifffile
from inputs import PIXELS, assert_reads

import napari_mind as mind
from napari_mind.cli import main

PLANE, FRAMES = PIXELS[0, 0, 0], PIXELS[0, :, 0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def private(code, content):
    return (code, 1, len(content), content, True)


def write_plain(path, pixels, *tags, **keywords):
    tifffile.imwrite(
        path,
        pixels,
        metadata=None,
        photometric="minisblack",
        extratags=tags,
        **keywords,
    )


@pytest.mark.parametrize(
    ("lines", "spacing"),
    [
        ("unit=um\nyunit=nm\nzunit=mm\nspacing=2", {"X": 0.25, "Y": 2e-4, "Z": 2000}),
        ("unit=\\u00B5m\nspacing=2", {"X": 0.25, "Y": 0.2, "Z": 2}),
        (
            "unit=micron\ntunit=\\u00B5s\nfinterval=50",
            {"X": 0.25, "Y": 0.2, "Z": 1, "T": 5e-5},
        ),
    ],
)
def test_imagej_units(path, lines, spacing):
    text = f"ImageJ=1.54f\nimages=5\nslices=5\n{lines}\n"
    write_plain(path, FRAMES, description=text, resolution=(4, 5), resolutionunit=1)
    stack = assert_reads(path, FRAMES, "ZYX", spacing)
    assert set(stack.units) == set(spacing)


def test_an_unknown_unit_is_named(path):
    text = "ImageJ=1.54f\nunit=furlong\n"
    write_plain(path, PLANE, description=text, resolution=(4, 4), resolutionunit=1)
    with pytest.warns(UserWarning, match="unknown unit 'furlong'"):
        assert mind.read(path).units == {}


def test_imagej_colours_and_origin(path):
    tables = (
        np.arange(256, dtype="u1") * np.array([[1, 0, 1], [0, 1, 0]], "u1")[..., None]
    )
    about = {"axes": "CYX", "LUTs": list(tables), "unit": "um", "xorigin": -8}
    tifffile.imwrite(path, PIXELS[0, 0], imagej=True, resolution=(4, 4), metadata=about)
    stack = mind.read(path)
    assert (stack.channel_colours, stack.origin) == (["FF00FF", "00FF00"], {"X": 2})


def test_the_measured_interval_comes_before_the_requested_one(tmp_path):
    times = {"DeltaT": [100, 2600, 5100, 7600, 10100], "DeltaTUnit": ["ms"] * 5}
    about = {"axes": "TYX", "TimeIncrement": 1, "Plane": times}
    tifffile.imwrite(tmp_path / "a.ome.tif", FRAMES, metadata=about)
    assert_reads(tmp_path / "a.ome.tif", FRAMES, "TYX", {"T": 2.5})


def test_stk(tmp_path):
    """An STK has one page. Its other planes follow that page's pixels."""
    path, count = tmp_path / "a.stk", len(FRAMES)
    planes = np.array([[1, 2, 2458850, 1000, 2458850, 1000]] * count, "<u4")
    pairs = [
        (33628, 4, 8, [0] * 8, True),
        (33629, 5, 3 * count, planes.ravel().tolist(), True),
    ]
    write_plain(path, PLANE, *pairs)
    with tifffile.TiffFile(path, is_stk=False) as file:
        first, second = (file.pages.first.tags[code] for code in (33628, 33629))
        entries = first.offset + 4, second.offset + 4, first.valueoffset
    content = bytearray(path.read_bytes() + FRAMES[1:].tobytes())
    end = len(content)
    content += struct.pack("<4II3s", 16, 100, 17, 100, 3, b"um\0")
    struct.pack_into("<I", content, entries[0], 4)
    struct.pack_into("<I", content, entries[1], count)
    struct.pack_into("<8I", content, entries[2], 3, 1, 4, end, 5, end + 8, 6, end + 16)
    path.write_bytes(content)
    assert_reads(path, FRAMES, "ZYX", {"X": 0.16, "Y": 0.17, "Z": 0.5})


def header(layout, **fields):
    made = np.zeros((), np.dtype(layout).newbyteorder("<"))
    for name, value in fields.items():
        made[name] = value
    return made.tobytes()


@pytest.mark.parametrize(
    "tag",
    [
        private(34682, b"[Scan]\r\nPixelWidth=2.5e-008\r\nPixelHeight=2.5e-008\r\n"),
        private(34118, b"0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 25.0 nm\r\n"),
        private(
            43314,
            header(
                tifffile.TIFF.NIH_IMAGE_HEADER, XScale=0.04, XUnit=b"nm", XUnitSize=2
            ),
        ),
    ],
    ids=["FEI", "Zeiss SEM", "NIH Image"],
)
def test_pixel_sizes_in_private_tags(path, tag):
    write_plain(path, PLANE, tag)
    assert_reads(path, PLANE, "YX", {"X": 0.025, "Y": 0.025})


def test_fluoview(path):
    dimensions = [
        (b"X", 48, 0, 0.2, b"um"),
        (b"Y", 40, 0, 0.3, b"um"),
        (b"Z", 5, 0, 2, b"um"),
    ]
    about = header(
        tifffile.TIFF.MM_HEADER, Dimensions=dimensions + [(b"", 0, 0, 0, b"")] * 7
    )
    with tifffile.TiffWriter(path) as file:
        for frame in FRAMES:
            tags = [private(34361, about), (34362, 12, 8, [0] * 8, True)]
            file.write(frame, metadata=None, extratags=tags)
    assert_reads(path, FRAMES, "ZYX", {"X": 0.2, "Y": 0.3, "Z": 2})


def test_an_lsms_thumbnails_are_left_out(tmp_path):
    layout = np.dtype(tifffile.TIFF.CZ_LSMINFO)
    sizes = {
        f"Dimension{a}": n
        for a, n in {"X": 48, "Y": 40, "Z": 5, "Channels": 1, "Time": 1}.items()
    }
    voxel = {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 1e-6}
    about = header(
        layout, MagicNumber=0x400494C, StructureSize=layout.itemsize, **sizes, **voxel
    )
    with tifffile.TiffWriter(tmp_path / "a.lsm") as file:
        for number, frame in enumerate(FRAMES):
            file.write(
                frame, metadata=None, extratags=[private(34412, about)] * (not number)
            )
            small = np.zeros((3, 8, 8), "u1")
            file.write(
                small,
                metadata=None,
                subfiletype=1,
                photometric="rgb",
                planarconfig="separate",
            )
    stack = assert_reads(
        tmp_path / "a.lsm", FRAMES, "ZYX", {"X": 0.2, "Y": 0.2, "Z": 1}
    )
    assert stack.series_count == 1


@pytest.mark.parametrize(
    ("settings", "axes", "shape", "spacing", "names"),
    [
        (
            "state.acq.frameRate=8\rstate.acq.numberOfChannelsSave=1",
            "TYX",
            (30,),
            {"T": 0.125},
            [],
        ),
        (
            "state.acq.frameRate=8\rstate.acq.numberOfChannelsSave=2",
            "TCYX",
            (15, 2),
            {"T": 0.125},
            [],
        ),
        (
            "scanimage.SI.hChannels.channelSave = [1;3]\n"
            "scanimage.SI.hRoiManager.scanFrameRate = 30\n"
            "scanimage.SI.hStackManager.numSlices = 5\n"
            "scanimage.SI.hStackManager.stackZStepSize = 4\n"
            "scanimage.SI.hFastZ.enable = true\n"
            "scanimage.SI.hRoiManager.imagingFovUm = [-12 -10;12 -10;12 10;-12 10]",
            "TZCYX",
            (3, 5, 2),
            {"T": 1 / 6, "Z": 4, "Y": 0.5, "X": 0.5},
            ["Channel 1", "Channel 3"],
        ),
    ],
    ids=["one channel", "two channels", "volumes"],
)
def test_scanimage(path, settings, axes, shape, spacing, names):
    with tifffile.TiffWriter(path) as file:
        for page in PIXELS.reshape(-1, 40, 48):
            file.write(page, metadata=None, description=settings)
    assert_reads(path, PIXELS.reshape(*shape, 40, 48), axes, spacing, names)


def test_appended_pages_are_one_stack(path):
    for frame in FRAMES:
        tifffile.imwrite(path, frame, append=True)
    assert assert_reads(path, FRAMES, "ZYX").series_count == 1


def test_a_stale_description_is_no_damage(path):
    write_plain(path, PLANE, description=json.dumps({"shape": [512, 512]}))
    assert_reads(path, PLANE, "YX")


def ome(content, uuid=""):
    space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{space}" UUID="urn:uuid:{uuid}">{content}</OME>'


@pytest.fixture(params=["linked", "companion"])
def three_files(request, tmp_path):
    """One image of three channels, each in a file of its own."""
    links = "".join(
        f'<Channel ID="Channel:{c}" Name="n{c}" SamplesPerPixel="1"/>' for c in range(3)
    )
    for c in range(3):
        links += f'<TiffData FirstC="{c}" IFD="0" PlaneCount="1">'
        links += f'<UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" '
        'SizeX="48" SizeY="40" SizeC="3" SizeZ="1" SizeT="1" PhysicalSizeX="0.1" '
        f'PhysicalSizeY="0.1">{links}</Pixels></Image>'
    )
    if request.param == "companion":
        (tmp_path / "set.companion.ome").write_text(ome(image, "9"))
        image = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/>'
    for c in range(3):
        write_plain(tmp_path / f"c{c}.ome.tif", FRAMES[c], description=ome(image, c))
    return tmp_path


def test_each_file_of_a_set_opens_the_whole(three_files):
    for path in three_files.iterdir():
        assert_reads(path, FRAMES[:3], "CYX", {"Y": 0.1, "X": 0.1}, ["n0", "n1", "n2"])


def test_a_batch_denoises_a_set_once(three_files):
    assert main(["denoise", str(three_files), str(three_files / "out")]) == 0
    assert len(list((three_files / "out").iterdir())) == 1


def test_a_set_that_lacks_a_file_is_refused(three_files):
    (three_files / "c2.ome.tif").unlink()
    with pytest.raises(OSError, match="missing"):
        mind.read(three_files / "c0.ome.tif")
