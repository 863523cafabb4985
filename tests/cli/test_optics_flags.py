"""The flags for the optics, and the copied lines that use them."""

import shlex

import numpy as np
import pytest
import tifffile
from scenes import gaussian_psf

import napari_mind as mind
from napari_mind.cli import commands, main
from napari_mind.cli.arguments import parser
from napari_mind.core.stack import Stack
from napari_mind.gui import recipes
from napari_mind.io.settings import settings_from

DEEP = {"refractive_index": 1.515, "sample_index": 1.36, "depth": 0}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = gaussian_psf(2, 2), gaussian_psf(2, 2) ** 2
    tifffile.imwrite("a.tif", first)
    tifffile.imwrite("b.tif", second)
    tifffile.imwrite("ab.ome.tif", np.stack([first, second]), metadata={"axes": "CYX"})


@pytest.mark.parametrize(
    "psf",
    [
        mind.Microscope("spinning-disk", 1.4, 520, pinhole=1.3, **DEEP),
        [
            mind.Microscope(None, 1.4, wavelength, **DEEP)
            for wavelength in (460, None, 460)
        ],
        [mind.Microscope("confocal", pinhole=2), mind.Microscope("widefield")],
        ["a.tif", "a.tif", "b.tif"],
        ["a.tif", "b.tif", "a.tif"],
        ["ab.ome.tif", "a.tif", "ab.ome.tif"],
        "ab.ome.tif",
    ],
)
def test_copied_lines_give_the_same_psfs(psf):
    settings = settings_from("denoise", {"psf": psf})
    words = shlex.split(recipes.as_command(settings, "in.tif", "out.tif"))[1:]
    assert commands._settings(parser().parse_args(words)).psfs == settings.psfs
    literal = recipes.as_python(settings, "raw").split("psf=")[1].split("):\n")[0]
    again = settings_from("denoise", {"psf": eval(literal, {"mind": mind})})
    assert again.psfs == settings.psfs


@pytest.mark.parametrize(
    "psf",
    [
        [mind.Microscope(None, 1.4), mind.Microscope(None, 1.2)],
        [mind.Microscope(), "a.tif"],
        Stack(gaussian_psf(2, 2), "YX"),
    ],
)
def test_what_no_flags_can_say_is_left_to_a_settings_file(psf):
    with pytest.raises(ValueError, match="Save the settings"):
        recipes.as_command(settings_from("denoise", {"psf": psf}), "in.tif", "out.tif")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--psf a.tif --depth 0", "needs no --depth"),
        ("--psf a.tif confocal", "not both"),
        ("--psf widefield --pinhole 1", "no pinhole"),
        ("--wavelength 460 520 600 --pinhole 1 2", "2 values of the pinhole for 3"),
    ],
)
def test_flags_that_do_not_go_together_are_named(flags, message, capsys):
    assert main(["denoise", "a.tif", "out.tif", *flags.split()]) == 2
    assert message in capsys.readouterr().err
