"""Olympus, JPEG, and whatever bioio reads."""

import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from inputs import MICRONS, PIXELS, assert_reads

import napari_mind as mind
from napari_mind.io.readers import READERS

VOLUME = PIXELS[0, :, 0]


def test_olympus(tmp_path):
    sections = {
        "ProfileSaveInfo": {"Name": '"a"', "Version": '"1.2.0.0"'},
        "Axis Parameter Common": {"AxisOrder": '"XYCZ"'},
        "Axis 3 Parameters Common": {
            "AxisCode": '"Z"',
            "MaxSize": 5,
            "StartPosition": 0,
            "EndPosition": 2000,
            "PixUnit": '"nm"',
        },
        "Reference Image Parameter": {
            "WidthConvertValue": 0.25,
            "WidthUnit": '"um"',
            "HeightConvertValue": 0.2,
            "HeightUnit": '"um"',
        },
        "Channel 1 Parameters": {"DyeName": '"DAPI"', "EmissionWavelength": 461},
        "Channel 2 Parameters": {"DyeName": '"EGFP"', "EmissionWavelength": 510},
    }
    text = "".join(
        f"[{name}]\r\n" + "".join(f"{key}={value}\r\n" for key, value in values.items())
        for name, values in sections.items()
    )
    path, folder = tmp_path / "a.oif", tmp_path / "a.oif.files"
    path.write_bytes(b"\xff\xfe" + text.encode("utf-16-le"))
    folder.mkdir()
    for z, c in np.ndindex(5, 2):
        tifffile.imwrite(folder / f"s_C{c + 1:03}Z{z + 1:03}.tif", PIXELS[0, z, c])
    stack = assert_reads(
        path, PIXELS[0].swapaxes(0, 1), "CZYX", MICRONS, ["DAPI", "EGFP"]
    )
    assert stack.channel_colours == ["0000FF", "00FF00"]
    (folder / "s_C002Z005.tif").unlink()
    with pytest.raises(OSError, match="planes are missing"):
        mind.read(path)


def test_jpeg(tmp_path):
    content = imagecodecs.jpeg8_encode(
        np.moveaxis(VOLUME[:3], 0, 2).astype("u1", order="C")
    )
    (tmp_path / "a.JPG").write_bytes(content)
    assert_reads(tmp_path / "a.JPG", imagecodecs.jpeg8_decode(content), "YXS")
    (tmp_path / "b.jpg").write_bytes(content[:-100])
    with pytest.raises(OSError, match="truncated"):
        mind.read(tmp_path / "b.jpg")


def test_another_format_goes_to_bioio(tmp_path, monkeypatch):
    pytest.importorskip("bioio_ome_tiff")
    about = {"axes": "ZYX"} | {f"PhysicalSize{a}": size for a, size in MICRONS.items()}
    tifffile.imwrite(tmp_path / "a.ome.tiff", VOLUME, metadata=about)
    monkeypatch.delitem(READERS, ".tiff")
    assert_reads(tmp_path / "a.ome.tiff", VOLUME, "ZYX", MICRONS, ["Channel:0:0"])
    monkeypatch.setitem(sys.modules, "bioio", None)
    with pytest.raises(OSError, match="install bioio"):
        mind.read(tmp_path / "a.ome.tiff")
