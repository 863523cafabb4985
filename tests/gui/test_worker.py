import gc
import threading
import weakref

from qtpy.QtCore import QObject

from napari_mind.gui.worker import Worker


class Cycle:
    def __init__(self):
        self.itself = self


def test_napari_can_collect_a_removed_layer_during_a_run(qtbot):
    """If it cannot, OpenGL goes on to draw from what has been deleted."""
    old, parent = Cycle(), QObject()
    alive, started, done = weakref.ref(old), threading.Event(), threading.Event()
    job = Worker(parent)
    job.start(lambda _: started.set() or done.wait(30))
    assert started.wait(30)
    del old
    gc.collect()
    collected = alive() is None
    done.set()
    qtbot.waitUntil(lambda: not job.running)
    assert collected
