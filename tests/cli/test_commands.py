import io
import re
import shlex
import sys

import numpy as np
import pytest
import tifffile
from scenes import noisy, scene

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.gui.recipes import as_command
from napari_mind.io.settings import settings_from

IMAGE = noisy((48, 56)).astype(np.float32)


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", IMAGE)


def run(line):
    return main(line.split())


def test_flags_are_the_keywords(capsys):
    assert (
        run(
            "denoise in.tif out.tif --no-refine --dictionary dyadic-cubes --tile 32 --sigma 1 "
            "--exact"
        )
        == 0
    )
    wanted = mind.denoise(
        IMAGE, refine=False, dictionary="dyadic-cubes", tile=32, sigma=1
    )
    np.testing.assert_array_equal(tifffile.imread("out.tif"), wanted)
    said = capsys.readouterr()
    assert "each tile has the least roughness" in said.out
    assert "100%" in said.err


def test_a_refined_run_does_not_claim_to_be_the_smoothest(capsys):
    assert run("denoise in.tif out.zarr --exact") == 0
    said = capsys.readouterr().out
    assert "approximate" in said
    assert "roughness" not in said


def test_flags_override_replayed_settings():
    assert (
        run("denoise in.tif a.tif --gain 0.1 --offset -20 --threshold 4 --no-refine")
        == 0
    )
    assert run("denoise in.tif b.tif --settings a.tif --sigma 1") == 0
    wanted = mind.denoise(IMAGE, sigma=1, threshold=4, refine=False)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), wanted)


def test_a_guess_is_stated_and_can_be_overridden(capsys):
    np.save("in.npy", noisy((6, 20, 20)))
    assert run("denoise in.npy a.tif") == 0
    assert "ZYX is a guess" in capsys.readouterr().err
    assert run("denoise in.npy b.tif --axes TYX") == 0
    assert mind.read("b.tif").axes == "TYX"


def test_an_unconverged_run_says_so(capsys):
    assert run("denoise in.tif out.tif --no-refine --max-iterations 3") == 3
    assert "did not converge" in capsys.readouterr().err
    assert mind.read("out.tif").record["converged"] is False


@pytest.mark.parametrize(
    "suffix", ["tif", "png", "npy", "nd2", "lif", "czi", "zarr", "txt"]
)
def test_a_non_image_gets_one_line(suffix, tmp_path, capfd):
    (tmp_path / f"bad.{suffix}").write_text("These are my notes.\n" * 50)
    assert run(f"denoise bad.{suffix} out.tif") == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert f"bad.{suffix}" in line
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--alpha 2", "alpha"),
        ("--solver x", "'admm'"),
        ("--offset 3", "--gain"),
        ("--scheduler x", "threads"),
        ("--settings in.tif", "not a record"),
    ],
)
def test_bad_flags_get_one_line(flags, cause, capsys):
    assert run(f"denoise in.tif out.tif {flags}") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_bad_file_does_not_stop_a_batch(tmp_path, capsys):
    (tmp_path / "bad.tif").write_text("no")
    np.save("in.npy", IMAGE)
    assert run("denoise . out") == 1
    assert "3 files: 1 failed, 2 denoised." in capsys.readouterr().out
    made = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert made == ["in_denoised.ome.tif", "in_denoised_2.ome.tif"]
    (tmp_path / "bad.tif").unlink()
    assert run("denoise . out") == 0
    assert "2 already done" in capsys.readouterr().out
    assert run("denoise . out --alpha 0.2") == 1


def test_check_and_repair():
    truth = scene(IMAGE.shape).astype(np.float32)
    tifffile.imwrite("truth.tif", truth)
    truth[10:16, 10:16] += 3
    tifffile.imwrite("invented.tif", truth)
    assert run("check in.tif truth.tif") == 0
    assert run("check in.tif invented.tif --map map.tif --repair repaired.zarr") == 1
    assert tifffile.imread("map.tif")[13, 13] < 0
    assert run("check in.tif repaired.zarr") == 0
    assert run("check in.tif missing.tif") == 2


def test_wildcards_are_expanded_as_on_windows(tmp_path):
    tifffile.imwrite("[b].tif", IMAGE)
    assert run("denoise *.tif out") == 0
    assert len(list((tmp_path / "out").iterdir())) == 2


def test_a_name_that_the_console_cannot_spell(monkeypatch):
    name = "\N{GREEK SMALL LETTER ALPHA}.tif"
    tifffile.imwrite(name, IMAGE)
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", pipe)
    assert run(f"denoise {name} out.tif") == 0
    assert b"03b1.tif" in pipe.buffer.getvalue()


def test_a_copied_command_suits_its_system(monkeypatch):
    settings = settings_from("denoise", {"alpha": 0.1})
    tifffile.imwrite("-my cell.tif", IMAGE)
    assert main(shlex.split(as_command(settings, "-my cell.tif", "-out.tif"))[1:]) == 0
    assert mind.read("-out.tif").record["settings"]["alpha"] == 0.1
    monkeypatch.setattr(sys, "platform", "win32")
    line = as_command(settings, r"C:\my data\a.tif", r"C:\out.tif")
    assert line == r'napari-mind denoise "C:\my data\a.tif" C:\out.tif --alpha 0.1'


def test_channels_are_called_by_their_names(capsys):
    about = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("two.ome.tif", np.array([IMAGE, 3 * IMAGE]), metadata=about)
    assert run("denoise two.ome.tif out.tif") == 0
    said = capsys.readouterr().out
    assert re.search(r"noise of about \S+ grey levels in DAPI.* in GFP", said)
