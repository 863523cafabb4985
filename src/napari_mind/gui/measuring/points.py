"""Shows a table of spots as a Points layer: a thin ring round each."""

from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.gui.helper_layers import HelperLayers
from napari_mind.gui.measuring.sheets import ring_diameter
from napari_mind.gui.measuring.subject import Subject
from napari_mind.measuring.tables import Table
from napari_mind.plugin.layers import overlaid

SPOTS = "spots"
# Yellow, cyan, magenta and orange: one for each channel, where several share the canvas.
_COLOURS = np.array([(1, 1, 0, 1), (0, 1, 1, 1), (1, 0.4, 1, 1), (1, 0.6, 0, 1)])
_RING = {"face_color": "transparent", "border_width": 0.08}


def within(subject: Subject, letters: str, places: Array) -> Array:
    """Keep points inside the image. One beyond it would shift napari's sliders."""
    return np.clip(places, 0, [subject.lengths[a] - 1 for a in letters])


def add_spots(helper_layers: HelperLayers, subject: Subject, table: Table) -> Any:
    image, letters = subject.layer, subject.letters
    places = within(subject, letters, np.column_stack([table[a] for a in letters]))
    keywords = overlaid(image, image.ndim) | _RING
    keywords |= {"name": f"{subject.stack.name} {SPOTS}", "features": table}
    if len(places):
        shared = [table[a] for a in "CS" if a in table and a not in letters]
        channels = sum(shared, np.zeros(len(places), int))
        keywords["size"] = ring_diameter(table["size"])
        keywords["border_color"] = _COLOURS[channels % len(_COLOURS)]
    return helper_layers.add(SPOTS, image, places, keywords, "points")
