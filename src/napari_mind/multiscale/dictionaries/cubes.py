"""Dictionaries of normalised indicator functions of cubes."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Shape, along, strides_of
from napari_mind.multiscale.dictionaries import cube_loops as loops
from napari_mind.multiscale.dictionaries.base import Atoms, Dictionary, Selection


class _Intervals(NamedTuple):
    """Where the cubes of one band start along one axis. The border cuts the last."""

    starts: range
    edge: int

    def bounds(self, length: int) -> tuple[Array, Array]:
        low = np.arange(self.starts.start, self.starts.stop, self.starts.step)
        return low, np.minimum(low + self.edge, length)


@dataclass(frozen=True)
class Cubes(Dictionary):
    """Cubes of the given edges at every position.

    An axis shorter than the edge flattens the cube to its length, so that a thin
    stack keeps its large scales.
    """

    # In pixels. Chosen by hand: edges that double need five bands, where "small-cubes" has 30.
    edges: tuple[int, ...] = (1, 2, 4, 8, 16)

    @property
    def reach(self) -> int:  # type: ignore[override]
        return max(self.edges)

    def _bands(self, shape: Shape) -> list[list[_Intervals]]:
        return [
            [_Intervals(range(max(n - edge, 0) + 1), min(edge, n)) for n in shape]
            for edge in self.edges
            if edge <= max(shape)
        ]

    def bind(self, shape: Shape, origin: Shape | None = None) -> Atoms:
        return _Boxes(shape, self._bands(shape))

    def identity(self, shape: Shape) -> str:
        return repr(self)

    def count(self, shape: Shape) -> int:
        return _count(self._bands(shape))


@dataclass(frozen=True)
class DyadicCubes(Dictionary):
    """The partitions of the image into cubes of edge 1, 2, 4 and so on."""

    # All tiles share the cubes up to this edge, in pixels. Chosen by hand.
    alignment = 32

    def _bands(self, shape: Shape, origin: Shape) -> list[list[_Intervals]]:
        edges = [2**level for level in range((max(shape) - 1).bit_length() + 1)]
        bands = [
            [
                _Intervals(range(-start % edge, n, edge), edge)
                for n, start in zip(shape, origin, strict=True)
            ]
            for edge in edges
        ]
        return [band for band in bands if all(axis.starts for axis in band)]

    def bind(self, shape: Shape, origin: Shape | None = None) -> Atoms:
        return _Boxes(shape, self._bands(shape, origin or (0,) * len(shape)))

    def identity(self, shape: Shape) -> str:
        return repr(self)

    def count(self, shape: Shape) -> int:
        return _count(self._bands(shape, (0,) * len(shape)))


def _count(bands: list[list[_Intervals]]) -> int:
    return sum(math.prod(len(axis.starts) for axis in band) for band in bands)


class _Boxes(Atoms):
    """Boxes are summed from a summed-area table, at a cost independent of their size."""

    positive = True

    def __init__(self, shape: Shape, bands: list[list[_Intervals]]) -> None:
        super().__init__(shape, [tuple(len(a.starts) for a in band) for band in bands])
        self._bands = bands
        # A row of the table holds the sum of all rows before it, on every axis.
        self.table_shape = (*(n + 1 for n in shape[:-1]), shape[-1])
        self._row_strides = strides_of(self.table_shape[:-1])[: len(shape) - 1]
        self._corners = list(itertools.product((1, 0), repeat=len(shape) - 1))
        self.signs = np.array([(-1.0) ** c.count(0) for c in self._corners])
        self._rows = [self._describe_rows(band) for band in bands]
        inside = np.zeros(self.table_shape[:-1], bool)
        inside[(slice(1, None),) * (len(shape) - 1)] = True
        self.image_rows = np.flatnonzero(inside)
        # Each row's neighbours towards the origin, with the signs of `signs[1:]`.
        distances = [np.dot(1 - np.array(c), self._row_strides) for c in self._corners]
        self.back = np.array(distances, np.int64)

    def _describe_rows(self, band: list[_Intervals]) -> tuple[Array, Array]:
        """Return the table rows at the corners of each row of boxes, and its area."""
        leading = len(self.shape) - 1
        bounds = [a.bounds(n) for a, n in zip(band[:-1], self.shape, strict=False)]
        grid = [len(low) for low, _ in bounds]
        rows = np.zeros((*grid, len(self._corners)), np.int64)
        area = np.ones(grid)
        for axis, ends in enumerate(bounds):
            area = area * along(ends[1] - ends[0], axis, leading)
            for k, corner in enumerate(self._corners):
                offset = ends[corner[axis]] * self._row_strides[axis]
                rows[..., k] += along(offset, axis, leading)
        return rows.reshape(-1, len(self._corners)), area.ravel()

    def analyse(self, image: Array) -> Iterator[Array]:
        width = self.shape[-1]
        rows = np.ascontiguousarray(image).reshape(-1, width)
        table = np.zeros((math.prod(self.table_shape[:-1]), width + 1))
        loops.integrate(rows, table, self.image_rows, self.back, self.signs)
        for band, shape, (corners, area) in zip(
            self._bands, self.band_shapes, self._rows, strict=True
        ):
            starts, edge = band[-1]
            if all(axis.edge == 1 for axis in band):
                yield rows.reshape(shape)
                continue
            out = np.empty((len(area), shape[-1]), image.dtype)
            loops.sum_band(
                table, corners, self.signs, area, starts.start, starts.step, edge, out
            )
            yield out.reshape(shape)

    def synthesise(self, bands: Iterable[Array]) -> Array:
        values = np.concatenate([band.ravel() for band in bands])
        return self.select(np.arange(len(self)), values.dtype).synthesise(values)

    def cell(self, band: int) -> Shape:
        return tuple(max(1, a.edge // (2 * a.starts.step)) for a in self._bands[band])

    def boxes(self, index: Array) -> tuple[Array, Array]:
        low, high = np.empty((2, len(index), len(self.shape)), np.int64)
        for band, part, at in self.split(index):
            for axis, place in enumerate(np.unravel_index(at, self.band_shapes[band])):
                starts, ends = self._bands[band][axis].bounds(self.shape[axis])
                low[part, axis], high[part, axis] = starts[place], ends[place]
        return low, high

    def select(self, index: Array, dtype: np.dtype[Any]) -> Selection:
        corners = np.empty((len(index), len(self.signs)), np.int64)
        widths = np.empty(len(index), np.int64)
        scales = np.empty(len(index), dtype)
        for band, part, at in self.split(index):
            starts, edge = self._bands[band][-1]
            loops.locate(
                at,
                *self._rows[band],
                starts.start,
                starts.step,
                len(starts),
                edge,
                self.shape[-1],
                corners[part],
                widths[part],
                scales[part],
            )
        return _BoxSelection(self, corners, widths, scales)


class _BoxSelection:
    """Boxes from running sums on the leading axes, and plain sums along the last."""

    def __init__(
        self, boxes: _Boxes, corners: Array, widths: Array, scales: Array
    ) -> None:
        self._shape = boxes.shape
        signs = boxes.signs.astype(scales.dtype)
        self._layout = (boxes.image_rows, boxes.back, signs)
        self._boxes = (corners, widths, scales)
        rows = math.prod(boxes.table_shape[:-1])
        self._table = np.empty((rows, boxes.shape[-1]), scales.dtype)

    def analyse(self, image: Array) -> Array:
        rows = image.reshape(-1, self._shape[-1])
        return loops.sum_boxes(rows, self._table, *self._layout, *self._boxes)

    def synthesise(self, coefficients: Array) -> Array:
        rows = loops.paint_boxes(coefficients, self._table, *self._layout, *self._boxes)
        return rows.reshape(self._shape)
