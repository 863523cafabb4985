import threading

import pytest


@pytest.fixture
def viewer(make_napari_viewer, qtbot):
    yield make_napari_viewer()
    qtbot.waitUntil(lambda: not workers(), timeout=60_000)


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
