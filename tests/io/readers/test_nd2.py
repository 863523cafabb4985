"""Legacy ND2, which is JPEG 2000 with boxes of XML."""

import struct

import imagecodecs
import pytest
from inputs import PIXELS, assert_reads

VOLUME = PIXELS[0, :, 0]


def xml(**values):
    def element(name, value):
        if isinstance(value, dict):
            return f"<{name}>{''.join(map(element, value, value.values()))}</{name}>"
        kind = {int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
        return f'<{name} runtype="{kind}" value="{value}"/>'

    return element("Root", values).encode()


def write_legacy(path, pixel_size, z_spacing):
    plane = {"OpticalConfigName": "GFP", "Color": 0xFF00, "CompCount": 1}
    planes = {"Count": 1, "CompCount": 1, "Plane": {"_00": plane}}
    loop = {"Count": 5, "ZHome": 0, "ZStep": z_spacing, "ZLow": 0.0, "ZHigh": 1.0}
    boxes = [
        (b"jP  ", b"\r\n\x87\n"),
        (b"jp2h", struct.pack(">I4siihBB", 22, b"ihdr", 40, 48, 1, 15, 7)),
        (b"VIMD", xml(Calibration=pixel_size, PicturePlanes=planes)),
        (b"AIMD", xml(Type=4, LoopPars=loop)),
    ]
    for frame in VOLUME:
        packed = imagecodecs.jpeg2k_encode(frame.copy(), reversible=True)
        boxes += [(b"LUNK", packed), (b"VCAL", xml(Version=1))]
    content, index = b"", struct.pack(">I", len(boxes))
    for kind, box in boxes:
        index += struct.pack("<4s4sQ", kind, kind, len(content))
        content += struct.pack(">I4s", len(box) + 8, kind) + box
    end = struct.pack("<32sQ", b"LABORATORY IMAGING ND BOX MAP 00", len(index) + 40)
    path.write_bytes(content + index + end)
    return path


@pytest.mark.parametrize(
    ("pixel_size", "z_spacing", "spacing"),
    [
        (0.0, 0.0, {}),
        (-1.0, 1.0, {"Z": 1}),
        (0.16, 0.0, {"Y": 0.16, "X": 0.16}),
        (0.16, 0.5, {"Z": 0.5, "Y": 0.16, "X": 0.16}),
    ],
)
def test_a_legacy_file_has_only_the_sizes_it_gives(
    tmp_path, pixel_size, z_spacing, spacing
):
    path = write_legacy(tmp_path / "a.nd2", pixel_size, z_spacing)
    assert_reads(path, VOLUME, "ZYX", spacing)
