"""What a measurement returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.notices import Notice
from napari_mind.pipeline.sentences import subjects

#: Columns of equal length, by name. Positions are in pixels, under the axes' letters.
Table = dict[str, Array]


@dataclass(frozen=True)
class Measurement:
    """A table, with what a user should be told about it in whole sentences."""

    table: Table
    summary: str
    warnings: tuple[Notice, ...] = ()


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
