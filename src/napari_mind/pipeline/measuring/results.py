"""What a measurement returns."""

from dataclasses import dataclass

from napari_mind.base.arrays import Array

#: Columns of equal length, by name. Positions are in pixels, under the axes' letters.
Table = dict[str, Array]


@dataclass(frozen=True)
class Measurement:
    """A table, with what a user should be told about it in whole sentences."""

    table: Table
    summary: str
    warnings: tuple[str, ...] = ()
