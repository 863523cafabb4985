"""A table of results, with what each of its rows means on the image and over time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.gui.measuring.subject import Subject
from napari_mind.measuring.tables import Table

#: A position in an image's pixels, by axis letter. It may leave some axes open.
Pixel = Mapping[str, float]
#: The column that numbers the spots from one, in the table and in the Points layer.
SPOT = "spot"
# The gap between a spot or a region and its box, in pixels.
_MARGIN = 1.5


class Place(NamedTuple):
    pixel: Pixel
    #: The edges of a box that holds the thing, in pixels by axis letter.
    spans: Pixel


def ring_diameter(size: Any) -> Any:
    """Return the diameter of a ring that leaves a spot of this FWHM uncovered."""
    return 2 * size + 3


@dataclass(frozen=True, eq=False)
class Sheet(ABC):
    title: str
    table: Table
    #: The column that is plotted over time.
    value: str
    subject: Subject
    #: The Labels, Shapes or Points layer that shows the rows.
    layer: Any

    @property
    def timed(self) -> bool:
        return self.subject.lengths.get("T", 1) > 1

    @abstractmethod
    def name(self, row: int) -> str:
        """Return what a row is about, such as "region 3"."""

    @abstractmethod
    def place(self, row: int) -> Place:
        """Return where a row lies. This may be slow."""

    @abstractmethod
    def trace(self, row: int, monitor: Monitor) -> Table:
        """Return a row's spot or region in every frame."""

    @abstractmethod
    def row_of(self, number: int, view: Pixel) -> int | None:
        """Return the row of a numbered spot or region, in the frame and channel in view."""

    @abstractmethod
    def row_at(self, pixel: Pixel) -> int | None:
        """Return the row of what lies at a pixel, if anything does."""

    def _at(self, row: int, letters: str) -> dict[str, float]:
        return {a: float(self.table[a][row]) for a in letters if a in self.table}

    def _in_view(self, view: Pixel, letters: str = "TCS") -> Array:
        """Tell for each row whether it is in this frame and this channel."""
        seen = np.ones(len(self.table[self.value]), bool)
        for letter in set(letters) & set(view) & set(self.table):
            seen &= np.rint(self.table[letter]) == round(view[letter])
        return seen


@dataclass(frozen=True, eq=False)
class RegionSheet(Sheet):
    #: As `Laid.labels`.
    labels: Any

    def name(self, row: int) -> str:
        return f"region {self.table['label'][row]}"

    def place(self, row: int) -> Place:
        pixel, subject = self._at(row, "TCS"), self.subject
        inside = np.asarray(self._labels_at(pixel) == self.table["label"][row])
        letters = [a for a in subject.stack.axes if a not in pixel]
        spans = {}
        for axis, letter in enumerate(letters):
            areas = inside.sum(axis=tuple(i for i in range(inside.ndim) if i != axis))
            if len(areas) == 1 or not areas.any():
                continue
            first, last = np.flatnonzero(areas)[[0, -1]]
            if letter in "YX":
                pixel[letter] = (first + last) / 2
                spans[letter] = last - first + 1 + 2 * _MARGIN
            else:
                pixel[letter] = float(areas.argmax())
        return Place(pixel, spans)

    def trace(self, row: int, monitor: Monitor) -> Table:
        same = self.table["label"] == self.table["label"][row]
        rows = np.flatnonzero(same & self._in_view(self._at(row, "CS")))
        rows = rows[np.argsort(self.table["T"][rows])]
        return {name: column[rows] for name, column in self.table.items()}

    def row_of(self, number: int, view: Pixel) -> int | None:
        same = self.table["label"] == number
        rows = [*np.flatnonzero(same & self._in_view(view)), *np.flatnonzero(same)]
        return int(rows[0]) if rows else None

    def row_at(self, pixel: Pixel) -> int | None:
        lengths = self.subject.lengths
        if not all(0 <= round(at) < lengths[a] for a, at in pixel.items()):
            return None
        return self.row_of(int(np.asarray(self._labels_at(pixel)).max()), pixel)

    def _labels_at(self, pixel: Pixel) -> Any:
        lengths = zip(self.subject.stack.axes, self.labels.shape, strict=True)
        index = (
            min(round(pixel[a]), n - 1) if a in pixel else slice(None)
            for a, n in lengths
        )
        return self.labels[tuple(index)]


@dataclass(frozen=True, eq=False)
class SpotSheet(Sheet):
    follow: Callable[[int, Monitor], Table]

    def name(self, row: int) -> str:
        return f"spot {row + 1}"

    def place(self, row: int) -> Place:
        span = ring_diameter(self.table["size"][row]) + 2 * _MARGIN
        return Place(self._at(row, "TCZYX"), dict.fromkeys("ZYX", span))

    def trace(self, row: int, monitor: Monitor) -> Table:
        return self.follow(row, monitor)

    def row_of(self, number: int, view: Pixel) -> int | None:
        return number - 1 if 0 < number <= len(self.table[SPOT]) else None

    def row_at(self, pixel: Pixel) -> int | None:
        rows = np.flatnonzero(self._in_view(pixel, "TCZ"))
        offsets = [self.table[a][rows] - pixel[a] for a in "YX" if a in pixel]
        distances = np.linalg.norm(offsets, axis=0)
        distances[distances > ring_diameter(self.table["size"][rows]) / 2] = np.inf
        return int(rows[distances.argmin()]) if np.isfinite(distances).any() else None
