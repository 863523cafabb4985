"""What differs between the supported versions of napari, and what can crash them."""

from functools import partial
from typing import Any

import napari
from qtpy.QtWidgets import QOpenGLWidget

from napari_mind.gui.memory import memory


def camera(viewer: napari.Viewer) -> Any:
    """Return the camera, which napari 0.9 has moved into its scene."""
    return getattr(viewer, "scene", viewer).camera


def guard_layer_removal(viewer: napari.Viewer) -> None:
    """Keep the removal of any layer from crashing this viewer.

    napari frees a removed layer's shaders in whichever OpenGL context is current. After
    Qt has painted the window, that is Qt's own and not the canvas's, and Mesa's software
    renderer then crashes at a later redraw.
    """
    if hasattr(viewer, "window") and not (done := memory(viewer, "canvas")):
        done["guarded"] = True
        menu = viewer.window.main_menu
        viewer.layers.events.removing.connect(partial(_make_current, menu))


def _make_current(menu: Any, *_: Any) -> None:
    for canvas in menu.window().findChildren(QOpenGLWidget):
        canvas.makeCurrent()
