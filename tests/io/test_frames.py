"""A folder of frames as one stack."""

import pytest
import tifffile
from inputs import PIXELS, assert_reads

import napari_mind as mind
from napari_mind.cli import main

FRAMES = PIXELS.reshape(-1, 40, 48)[:12]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "movie").mkdir()
    for number, frame in enumerate(FRAMES, 1):
        tifffile.imwrite(tmp_path / "movie" / f"t{number}.tif", frame)
    (tmp_path / "movie" / "._t1.tif").write_text("macOS left this.")
    return tmp_path / "movie"


def test_frames_are_joined_in_natural_order(folder):
    assert_reads(folder, FRAMES, "TYX", join=True)


def test_a_folder_is_a_batch_unless_it_is_joined(folder, tmp_path):
    assert main(["denoise", str(folder), str(tmp_path / "one.tif"), "--join"]) == 0
    assert mind.read(tmp_path / "one.tif").data.shape == FRAMES.shape
    assert main(["denoise", str(folder), str(tmp_path / "many")]) == 0
    assert len(list((tmp_path / "many").iterdir())) == 12


def test_names_with_several_numbers_span_several_axes(tmp_path):
    for t in range(3):
        for z in range(5):
            tifffile.imwrite(tmp_path / f"cell7_t{t}_z{z}.tif", PIXELS[t, z, 0])
    assert_reads(tmp_path, PIXELS[:, :, 0], "TZYX", join=True)


def test_a_gap_is_named_and_an_odd_frame_is_refused(folder):
    (folder / "t5.tif").unlink()
    with pytest.warns(UserWarning, match="skip some after 4"):
        mind.read(folder, join=True)
    tifffile.imwrite(folder / "t5.tif", FRAMES[0, :9])
    with pytest.raises(OSError, match=r"t5\.tif has the shape"):
        mind.read(folder, join=True)
