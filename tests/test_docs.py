"""The examples in the docs run, and the reference and the site are complete."""

import re
import shlex
from pathlib import Path

import gallery
import numpy as np
import pytest
import tifffile
from matplotlib.image import imread
from scenes import noisy
from scipy import ndimage

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.core.settings import defaults_for
from napari_mind.multiscale.choices import choices_for

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted(DOCS.glob("*.md")),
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


@pytest.mark.slow
@pytest.mark.parametrize("page", gallery.EXAMPLES, ids=lambda page: page.name)
def test_a_gallery_script_draws_the_picture_on_its_page(page, tmp_path):
    drawn = gallery.redraw(page, tmp_path)
    assert f"](images/{drawn.name})" in page.read_text(encoding="utf-8")
    difference = 1.0 * imread(drawn) - imread(page.parent / "images" / drawn.name)
    # Another version of matplotlib moves text and edges a little.
    blurred = ndimage.gaussian_filter(difference, 8, axes=(0, 1))
    assert np.abs(blurred).mean() < 5, "Run scripts/gallery.py."


def test_the_gallerys_index_shows_every_example():
    text = (gallery.GALLERY / "index.md").read_text(encoding="utf-8")
    shown = re.findall(r"\(images/([\w-]+)\.webp\).*\(\1\.md\)", text)
    assert sorted(shown) == sorted(page.stem for page in gallery.EXAMPLES)


def test_the_sites_navigation_lists_every_page_once():
    text = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    listed = re.findall(r"^ +- (?:.*: )?(\S+\.md)$", text, re.M)
    pages = [page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")]
    assert sorted(listed) == sorted(pages)


def test_the_api_pages_show_every_export_once():
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("api/*.md"))
    shown = re.findall(r"^::: napari_mind\.(\w+)$", text, re.M)
    assert sorted(shown) == sorted(mind.__all__)
    index = (DOCS / "api/index.md").read_text(encoding="utf-8")
    assert [name for name in mind.__all__ if f"`{name}`" not in index] == []


def test_links_in_docstrings_lead_somewhere():
    """The site's build checks the links in pages, but not those in docstrings."""
    text = "".join(getattr(mind, name).__doc__ for name in mind.__all__)
    for target, anchor in set(re.findall(r"\]\(([^)#:]+\.md)#?([^)]*)\)", text)):
        page = (DOCS / "api" / target).read_text(encoding="utf-8").lower()
        headings = [h.replace(" ", "-") for h in re.findall(r"^#+ (.*)", page, re.M)]
        assert not anchor or anchor in headings, f"{target}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything():
    text = (DOCS / "reference.md").read_text(encoding="utf-8")
    settings = list(defaults_for("denoise"))
    choices = [f'"{c}"' for name in settings for c in choices_for(name)]
    assert [
        name for name in [*mind.__all__, *settings, *choices] if f"`{name}" not in text
    ] == []
