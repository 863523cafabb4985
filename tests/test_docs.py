"""The examples in the docs run, and the reference is complete."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import noisy

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.settings.fields import defaults_for, describe

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```(python|sh)\n(.*?)^```", re.M | re.S)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [b for b in blocks if b[0] == "python" or b[1].startswith("napari-mind")]


@pytest.mark.parametrize(
    "page", list(filter(examples, PAGES)), ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, qapp):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", (100 + 5 * noisy((64, 64))).astype("u2"))
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                assert main(shlex.split(line)[1:]) == 0


@pytest.mark.parametrize(
    ("axes", "shape"),
    [("CYX", (2, 40, 48)), ("TYX", (5, 40, 48)), ("ZCYX", (5, 2, 40, 48))],
)
def test_the_readmes_first_script_gives_the_pixels_of_the_command(
    axes, shape, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    pixels = (100 + 5 * noisy(shape)).astype("u2")
    tifffile.imwrite("in.tif", pixels, imagej=True, metadata={"axes": axes})
    scripts = [code for language, code in examples(PAGES[0]) if language == "python"]
    names = {}
    exec(scripts[0], names)
    assert main(["denoise", "in.tif", "out.ome.tif"]) == 0
    written = tifffile.imread("out.ome.tif")
    np.testing.assert_array_equal(names["clean"], written, strict=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    settings = list(defaults_for("denoise"))
    choices = [f'"{c}"' for name in settings for c in describe(name).get("choices", ())]
    assert [
        name for name in [*mind.__all__, *settings, *choices] if f"`{name}" not in text
    ] == []
