"""What a widget remembers of a viewer after its dock is closed."""

import weakref
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import napari
from magicgui import widgets

from napari_mind.gui.parts import select_choice

_MEMORIES: WeakKeyDictionary[Any, dict[str, dict[str, Any]]] = WeakKeyDictionary()


def real_viewer(viewer: napari.Viewer) -> napari.Viewer:
    """Return the viewer itself. napari gives each widget a proxy of its own."""
    return getattr(viewer, "__wrapped__", viewer)


def memory(viewer: napari.Viewer, topic: str) -> dict[Any, Any]:
    """Return a dictionary that lasts as long as the viewer."""
    return _MEMORIES.setdefault(real_viewer(viewer), defaultdict(dict))[topic]


def remember(viewer: napari.Viewer, controls: Mapping[str, Any]) -> None:
    """Give controls the values that they had when their dock was closed, and keep new ones."""
    values = memory(viewer, "controls")
    for name, control in controls.items():
        if name in values:
            value, text = values[name]
            if isinstance(control, widgets.ComboBox):
                select_choice(control, value, text)
            else:
                control.value = value
        control.changed.connect(partial(_keep, values, name, weakref.ref(control)))


def _keep(
    values: dict[str, Any], name: str, control: Callable[[], Any], value: Any
) -> None:
    values[name] = (value, getattr(control(), "current_choice", ""))
