"""The tables that measurements return."""

from collections.abc import Sequence

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.axes import Layout
from napari_mind.core.stack import Stack
from napari_mind.noise.sentences import subjects

#: Columns of equal length, by name. Positions are in pixels, under the axes' letters.
Table = dict[str, Array]


def channel_subjects(layout: Layout, names: Sequence[str]) -> list[str]:
    """Return what to call each channel in a sentence about a table.

    Sentences count channels from 1 and tables from 0, so both are given, as in
    "channel 2 of 2 (C=1)".
    """
    channels = layout.channels()
    called = subjects(len(channels), names)
    if len(channels) == 1:
        return called
    letters = [layout.axes[axis] for axis in layout.channel_axes]
    return [
        f"{subject} ({', '.join(map('{}={}'.format, letters, channel))})"
        for subject, channel in zip(called, channels, strict=True)
    ]


def in_units(table: Table, stack: Stack) -> Table:
    """Add the channels' names, and each position in the image's units where it has any."""
    columns: Table = {}
    for name, values in table.items():
        columns[name] = values
        if name in stack.units:
            scaled = stack.origin.get(name, 0) + values * stack.spacing[name]
            columns[f"{name} ({stack.units[name]})"] = scaled
        elif name in ("C", "S") and any(stack.channel_labels):
            columns["channel"] = np.array(stack.channel_labels)[values]
    return columns
