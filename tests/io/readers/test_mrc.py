"""MRC, with IMOD's additions, and its variant DeltaVision."""

import struct

import mrcfile
import numpy as np
import pytest
from inputs import MICRONS, PIXELS, assert_reads

import napari_mind as mind

VOLUME = PIXELS[0, :, 0]
BYTES = (VOLUME % 256).astype("u1")


def write_mrc(path, pixels, *patches):
    """Write a standard file, then put other bytes at the given offsets."""
    mrcfile.write(path, pixels, voxel_size=(2500, 2000, 5000))
    content = bytearray(path.read_bytes())
    for offset, patch in patches:
        content[offset : offset + len(patch)] = patch
    path.write_bytes(content)
    return path


def imod(flags):
    return 152, b"IMOD" + struct.pack("<i", flags)


def test_mrc(tmp_path):
    path = write_mrc(tmp_path / "a.mrc", VOLUME)
    assert_reads(path, VOLUME, "ZYX", MICRONS)
    whole = path.read_bytes()
    path.write_bytes(whole + bytes(10))
    with pytest.warns(UserWarning, match="last 10 bytes"):
        assert_reads(path, VOLUME, "ZYX", MICRONS)
    for content in (whole[:-10], whole[:500], bytes(2000), b"some text " * 500):
        path.write_bytes(content)
        with pytest.raises(OSError, match=r"truncated|no MRC file"):
            mind.read(path)


@pytest.mark.parametrize(
    ("patches", "dtype"),
    [
        ([], "i1"),
        ([imod(0)], "u1"),
        ([imod(8)], "u1"),
        ([imod(9)], "i1"),
        ([(76, struct.pack("<2f", 0, 255))], "u1"),
    ],
    ids=["MRC2014", "IMOD", "IMOD with other flags", "IMOD signed", "by their range"],
)
def test_the_sign_of_bytes(tmp_path, patches, dtype):
    path = write_mrc(tmp_path / "a.rec", BYTES.view("i1"), *patches)
    assert_reads(path, BYTES.view(dtype), "ZYX", MICRONS)


@pytest.mark.parametrize("dtype", ["<u2", ">u2", ">f4", "i1"])
@pytest.mark.parametrize(
    "stamp", [b"MAP D   ", b"MAP \0\0\0\0", b"MAP \x11\x11\0\0", bytes(8)], ids=repr
)
def test_any_machine_stamp_will_do(tmp_path, stamp, dtype):
    pixels = VOLUME.astype(dtype)
    path = write_mrc(tmp_path / "a.mrc", pixels, (208, stamp))
    assert_reads(path, pixels, "ZYX", MICRONS)


@pytest.mark.parametrize(("patches", "x"), [([], 2), ([imod(4)], 2), ([imod(0)], -2)])
def test_imod_has_its_own_sign_for_the_origin(tmp_path, patches, x):
    path = write_mrc(
        tmp_path / "a.rec", VOLUME, (196, struct.pack("<f", 2e4)), *patches
    )
    assert mind.read(path).origin == pytest.approx({"X": x})


def test_packed_pixels_are_refused(tmp_path):
    with pytest.raises(OSError, match="two pixels into each byte"):
        mind.read(write_mrc(tmp_path / "a.mrc", BYTES.view("i1"), imod(16)))


@pytest.mark.parametrize("name", ["imod_unsigned.rec", "imod_old_stamp.rec"])
def test_imod_files(data, name):
    pixels = mind.read(data / "lab-files" / name).data.compute()
    assert (pixels.min(), pixels.max()) == (51, 192)


def write_deltavision(path, pixels, seconds, x, *, times, kind=0, panels=0, **how):
    """Write planes in the given order. `seconds` and `x` broadcast to one for each."""
    order, leading = how.get("order", "<"), pixels.shape[:-2]
    floats = np.zeros((*leading, 40), f"{order}f4")
    floats[..., 9], floats[..., 10] = seconds, x
    header = bytearray(1024)
    for offset, layout, *values in [
        (0, "4i", 48, 40, np.prod(leading), 6),
        (40, "3f", 0.25, 0.2, 0.5),
        (92, "ih", floats.nbytes, -16224),
        (128, "2h", 8, 32),
        (160, "h", kind),
        (180, "2h", times, how.get("sequence", 1)),
        (196, "h", how.get("channels", 1)),
        (880, "i", panels),
    ]:
        struct.pack_into(order + layout, header, offset, *values)
    path.write_bytes(header + floats.tobytes() + pixels.astype(f"{order}u2").tobytes())
    return path


@pytest.mark.parametrize(
    ("sequence", "stored"), [(1, "PTZC"), (4, "TPCZ"), (5, "TPZC"), (9, "TCZP")]
)
def test_deltavision_panels_are_series(tmp_path, sequence, stored):
    panels = np.stack([PIXELS, PIXELS + 1])
    axes = ["PTZC".index(letter) for letter in stored]
    panel, t, _, _ = (at.transpose(axes) for at in np.indices(panels.shape[:4]))
    path = write_deltavision(
        tmp_path / "a.dv",
        panels.transpose(*axes, 4, 5),
        60 * t + panel,
        100 + 800 * panel,
        times=3,
        kind=100,
        panels=2,
        sequence=sequence,
        channels=2,
    )
    letters = stored.replace("P", "")
    for number, pixels in enumerate(panels):
        wanted = pixels.transpose(*map("TZC".index, letters), 3, 4)
        stack = assert_reads(
            path, wanted, letters + "YX", MICRONS | {"T": 60}, series=number
        )
        assert (stack.series_count, stack.origin) == (2, {"X": 100 + 800 * number})


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("visits", [6, 5], ids=["whole", "stopped early"])
def test_deltavision_positions_are_taken_out_of_time(tmp_path, order, visits):
    pixels = np.concatenate(PIXELS.swapaxes(1, 2))[:visits]
    visit = np.arange(visits)[:, None]
    x = 800 * (visit % 2) + 0.1 * visit
    path = write_deltavision(
        tmp_path / "a.dv", pixels, 30 * visit, x, times=visits, order=order
    )
    for n in (0, 1):
        stack = assert_reads(path, pixels[n::2], "TZYX", MICRONS | {"T": 60}, series=n)
        assert stack.series_count == 2


def test_a_drifting_or_wandering_stage_makes_no_positions(tmp_path):
    path, t = tmp_path / "a.dv", np.arange(5)
    write_deltavision(path, VOLUME, 2 * t, 100 + t, times=5)
    assert assert_reads(path, VOLUME, "TYX", MICRONS | {"T": 2}).series_count == 1
    write_deltavision(path, VOLUME, 2 * t, [0, 0, 500, 500, 0], times=5)
    with pytest.warns(UserWarning, match="positions cannot be told apart"):
        assert_reads(path, VOLUME, "TYX", MICRONS | {"T": 2})


@pytest.mark.parametrize("name", ["panels.dv", "positions.dv"])
def test_deltavision_files_with_two_positions(data, name):
    path = data / "lab-files" / name
    planes = np.fromfile(path, "<u2")[-16 * 128 * 128 :].reshape(2, 8, 128, 128)
    for number, pixels in enumerate(planes):
        stack = mind.read(path, number)
        assert (stack.axes, stack.series_count) == ("ZYX", 2)
        np.testing.assert_array_equal(stack.data, pixels)
