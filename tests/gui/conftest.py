import re
import threading

import npe2
import pytest
import tifffile
from napari.components import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QLabel
from scenes import CHANNEL_NAMES, CHANNELS

from napari_mind.gui.denoise_widget import DenoiseWidget
from napari_mind.gui.measure_widget import MeasureWidget


@pytest.fixture
def viewer(request, qtbot):
    """napari's model of a viewer. Only a test that is marked `window` gets a real window."""
    if request.node.get_closest_marker("window"):
        made = request.getfixturevalue("make_napari_viewer")()
    else:
        made = ViewerModel()
    manager = npe2.PluginManager.instance()
    if "napari-mind" not in manager:
        manager.register(npe2.PluginManifest.from_distribution("napari-mind"))
    yield made
    qtbot.waitUntil(lambda: not workers(), timeout=60_000)


@pytest.fixture
def dock(viewer, qtbot):
    """Open a widget of this class on the viewer, as napari does."""

    def open_widget(kind):
        widget = kind(viewer)
        if hasattr(viewer, "window"):
            viewer.window.add_dock_widget(widget, name=str(id(widget)))
        else:
            qtbot.addWidget(widget.native)
            for event in ("inserted", "removed", "reordered"):
                getattr(viewer.layers.events, event).connect(widget.reset_choices)
        return widget

    return open_widget


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "napari-mind"]


@pytest.fixture
def stopped(qtbot):
    """Wait until no computation is left running."""
    return lambda: qtbot.waitUntil(lambda: not workers(), timeout=20_000)


@pytest.fixture
def finish(qtbot):
    """Wait until a widget is idle, and return its message."""

    def wait(widget):
        qtbot.waitUntil(lambda: not widget.status.busy, timeout=180_000)
        return widget.status.message.value

    return wait


@pytest.fixture
def widget(dock):
    return dock(DenoiseWidget)


@pytest.fixture
def three(tmp_path):
    """A file with three named channels."""
    about = {"axes": "CYX", "Channel": {"Name": CHANNEL_NAMES}}
    about |= {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    path = tmp_path / "in.ome.tif"
    tifffile.imwrite(path, CHANNELS, photometric="minisblack", metadata=about)
    return path


@pytest.fixture
def dialogs(monkeypatch):
    """Make the file dialogs answer with a path, and list the names that they offer."""

    def answer(path):
        offered = []

        def dialog(parent, title, name="", kinds=""):
            offered.append(name)
            return str(path), ""

        for kind in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, kind, dialog)
        return offered

    return answer


@pytest.fixture
def measuring(dock):
    return dock(MeasureWidget)


@pytest.fixture(autouse=True)
def _no_flags_or_python(monkeypatch):
    """In every test of a widget, no paragraph may show a flag or a keyword of Python."""
    shown, usual = [], QLabel.setText

    def set_text(label, text):
        if label.textFormat() == Qt.TextFormat.PlainText:
            shown.append(text)
        usual(label, text)

    monkeypatch.setattr(QLabel, "setText", set_text)
    yield
    assert not [text for text in shown if re.search(r" --[a-z]|\b[a-z_]{4,}=", text)]
