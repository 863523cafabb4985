"""The package's shape: imports point downward, and the core needs no GUI."""

import ast
import subprocess
import sys
from pathlib import Path

import npe2

import napari_mind

PACKAGE = Path(napari_mind.__file__).parent
# From the bottom up. A folder may import those on earlier lines, but none beside it.
LEVELS = [
    ["core"],
    ["noise"],
    ["running"],
    ["multiscale"],
    ["deconvolution"],
    ["denoising"],
    ["checking", "measuring"],
    ["io"],
    ["jobs"],
    ["plugin"],
    ["api", "gui", "cli", "__init__"],
]
LEVEL = {name: level for level, names in enumerate(LEVELS) for name in names}
GUI = ("napari", "magicgui", "qtpy", "superqt", "PyQt6", "PySide6")


def imports():
    for path in PACKAGE.rglob("*.py"):
        owner = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        tree = ast.parse(path.read_text(encoding="utf-8"))
        if path == PACKAGE / "core/settings.py":
            # It names the subjects' types, for type checkers alone.
            tree.body = [node for node in tree.body if not isinstance(node, ast.If)]
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((owner, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (
                    (owner, [*node.module.split("."), a.name]) for a in node.names
                )


def test_imports_point_downward():
    upward = [
        (owner, parts[1])
        for owner, parts in imports()
        if parts[0] == "napari_mind" and parts[1] != owner
        if LEVEL[parts[1]] >= LEVEL[owner]
    ]
    assert not upward


def test_the_top_of_the_package_holds_only_folders():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py"}


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []


def test_only_the_gui_imports_gui_libraries():
    assert {owner for owner, parts in imports() if parts[0] in GUI} == {"gui"}


def loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True
    )
    return set(done.stdout.decode().split())


def test_the_library_loads_no_gui():
    assert not loaded_by("from napari_mind import *").intersection(GUI)


def test_help_loads_neither_numba_nor_dask():
    code = "from napari_mind.cli import main\ntry: main(['denoise', '--help'])\n"
    modules = loaded_by(code + "except SystemExit: pass")
    assert "--dictionary" in modules
    assert not modules & {"numba", "dask"}


def test_the_manifest_is_valid():
    manifest = npe2.PluginManifest.from_file(PACKAGE.parent.parent / "napari.yaml")
    manifest.validate_imports()
    assert manifest.contributions.widgets[0].display_name == "MIND denoising"
