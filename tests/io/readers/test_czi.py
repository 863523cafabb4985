"""CZI files, made by Zeiss's own writer."""

import struct

import numpy as np
import pytest
from inputs import PIXELS, assert_reads
from pylibCZIrw import czi

import napari_mind as mind

FRAMES = PIXELS[0, :, 0]


@pytest.fixture
def written(tmp_path, monkeypatch):
    # The writer would drop all dimensions but T, Z, C and S.
    monkeypatch.setattr(
        czi.CziWriter,
        "_create_plane",
        staticmethod(lambda plane, scene: {"T": 0, "Z": 0, "C": 0, "S": scene} | plane),
    )

    def write(planes, **about):
        with czi.create_czi(str(tmp_path / "a.czi")) as file:
            for pixels, place in planes:
                file.write(
                    np.atleast_3d(pixels).copy(), plane=place, scene=place.get("S", 0)
                )
            file.write_metadata(**about)
        return tmp_path / "a.czi"

    return write


def test_channels_of_two_types_keep_their_values(written):
    small = (FRAMES[0] % 256).astype("u1")
    path = written(
        [(small, {"C": 0}), (FRAMES[1], {"C": 1})],
        channel_names={0: "a", 1: "b"},
        scale_x=1e-7,
    )
    assert_reads(path, np.array([small, FRAMES[1]]), "CYX", {"X": 0.1}, ["a", "b"])


def test_a_colour_channel_beside_a_grey_one_is_a_series(written):
    colour = np.moveaxis(FRAMES[:3] % 256, 0, 2).astype("u1")
    path = written([(FRAMES[0], {"C": 0}), (colour[..., ::-1], {"C": 1})])
    assert_reads(path, FRAMES[0], "YX")
    assert_reads(path, colour, "YXS", series=1)


@pytest.mark.parametrize("letter", "VIHRBS")
def test_other_dimensions_are_series(written, letter):
    path = written([(FRAMES[n], {letter: n}) for n in range(3)])
    for n in range(3):
        assert assert_reads(path, FRAMES[n], "YX", series=n).series_count == 3


def test_coordinates_need_not_start_at_zero(written):
    path = written([(FRAMES[n], {"Z": n + 2, "T": 7}) for n in range(4)])
    assert_reads(path, FRAMES[:4], "ZYX")


def test_planes_that_were_not_recorded_are_named(written):
    path = written([(FRAMES[0], {"T": t, "Z": z}) for t, z in [(0, 0), (0, 1), (1, 0)]])
    with pytest.warns(UserWarning, match="1 of its planes"):
        assert not mind.read(path).data[1, 1].any()


def attach_times(path, times):
    """Append a TimeStamps attachment, and a directory that lists it."""

    def segment(kind, count, content):
        size = 256 + len(content)
        return struct.pack("<16sqqi252x", kind, size, size, count) + content

    content = bytearray(path.read_bytes())
    entry = struct.pack(
        "<2s10xq20x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps"
    )
    stamps = struct.pack(f"<2i{len(times)}d", 8 + 8 * len(times), len(times), *times)
    content += segment(b"ZISRAWATTACH", len(stamps), stamps)
    struct.pack_into("<q", content, 104, len(content))
    path.write_bytes(content + segment(b"ZISRAWATTDIR", 1, entry))


def test_the_time_interval_comes_from_the_attachment(written):
    path = written([(FRAMES[t], {"T": t}) for t in range(5)])
    assert_reads(path, FRAMES, "TYX")
    attach_times(path, 7200 + 2.5 * np.arange(5))
    assert_reads(path, FRAMES, "TYX", {"T": 2.5})
    path.write_bytes(path.read_bytes().replace(b"ZISRAWATTACH", bytes(12)))
    with pytest.warns(UserWarning, match="time stamps are left out"):
        assert_reads(path, FRAMES, "TYX")


def test_a_scene_that_skips_time_points_has_its_own_interval(written):
    places = [(0, t) for t in range(5)] + [(1, t) for t in (0, 2, 4)]
    path = written([(FRAMES[t], {"S": scene, "T": t}) for scene, t in places])
    attach_times(path, 2.5 * np.arange(5))
    assert_reads(path, FRAMES[::2], "TYX", {"T": 5}, series=1)


def test_an_attachment_that_zen_wrote(data, tmp_path):
    content = (data / "lab-files" / "time_offsets.czi").read_bytes()
    (tmp_path / "a.czi").write_bytes(content.replace(b"Offsets>", b"Ignored>"))
    assert mind.read(tmp_path / "a.czi").spacing["T"] == pytest.approx(59.995, abs=1e-3)
