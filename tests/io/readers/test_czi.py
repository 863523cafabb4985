"""CZI files, made by Zeiss's own writer."""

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
