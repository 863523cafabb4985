import subprocess
import sys
import tomllib

import pytest

from napari_mind.plugin import hooks, host

TOO_OLD = "MIND needs napari 0.6 or newer, so please upgrade this napari 0.4"


def test_the_widgets_tell_an_old_napari_what_to_do():
    code = (
        "from napari_mind.plugin import host\n"
        "host.napari_version = lambda: (0, 4)\n"
        "import napari_mind.gui.denoise_widget"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert TOO_OLD in done.stderr.splitlines()[-1]


def test_so_does_the_reader(monkeypatch):
    monkeypatch.setattr(host, "napari_version", lambda: (0, 4))
    with pytest.raises(RuntimeError, match=TOO_OLD):
        hooks.get_reader("a.tif")("a.tif")


def test_the_oldest_napari_is_the_one_that_is_allowed_and_tested(request):
    root, oldest = request.config.rootpath, "{}.{}".format(*host.OLDEST)
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    assert f"napari[pyqt6]>={oldest}" in project["optional-dependencies"]["gui"]
    assert f"napari=={oldest}.0" in (root / "tox.ini").read_text()
