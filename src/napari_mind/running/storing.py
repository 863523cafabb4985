"""Blends solved tiles, and writes the result.

A solved tile is saved in a store. The output is written in *blocks* of tiles, each once its
tiles and their neighbours are solved. For a file the workers do all of that, so that no pixel
passes through the caller.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy import ndimage

from napari_mind.core import execution
from napari_mind.core.arrays import Array, Region, Shape, relative
from napari_mind.core.monitor import Monitor
from napari_mind.running.grid import Grid
from napari_mind.running.solved_tiles import SolvedTiles


class Store(ABC):
    """A place for tiles and for the output. Unless it is `Held`, workers get a copy."""

    @property
    @abstractmethod
    def block(self) -> Shape:
        """The tiles along each axis that are written together."""

    @abstractmethod
    def save(self, index: Shape, values: Array) -> None:
        """Keep a tile's values. On disk, they survive a power cut once this returns."""

    @abstractmethod
    def load(self, index: Shape) -> Array: ...

    @abstractmethod
    def discard(self, index: Shape) -> None: ...

    @abstractmethod
    def write(self, region: Region, cores: Iterable[tuple[Region, Array]]) -> None:
        """Write a block of the output. On disk, it then survives a power cut.

        `cores` leaves out those that the output already holds.
        """


class Held(Store):
    """Holds tiles in the calling process, and gives each blended core to a function."""

    def __init__(self, ndim: int, receive: Callable[[Region, Array], None]) -> None:
        self._ndim, self._receive = ndim, receive
        self._tiles: dict[Shape, Array] = {}

    @property
    def block(self) -> Shape:
        return (1,) * self._ndim

    def save(self, index: Shape, values: Array) -> None:
        self._tiles[index] = values

    def load(self, index: Shape) -> Array:
        return self._tiles[index]

    def discard(self, index: Shape) -> None:
        self._tiles.pop(index, None)

    def write(self, region: Region, cores: Iterable[tuple[Region, Array]]) -> None:
        for core, values in cores:
            self._receive(core, values)


class Blender:
    """Tracks which blocks can be written, and which tiles nothing needs any more."""

    def __init__(self, grid: Grid, store: Store, solved_tiles: SolvedTiles) -> None:
        self._grid, self._store, self._solved_tiles = grid, store, solved_tiles
        #: A grid whose pixels are tiles. Its windows are the tiles that each block needs.
        self._blocks = Grid(grid.counts, store.block, grid.blends)
        self._touched = (
            set(np.ndindex(*self._blocks.counts))
            if solved_tiles.solved.any()
            else set()
        )
        self._spent: list[Shape] = []

    def solved(self, group: Sequence[Shape]) -> None:
        grid, spans = self._grid, []
        for places, reach, count, block in zip(
            zip(*group, strict=True),
            grid.blends,
            grid.counts,
            self._store.block,
            strict=True,
        ):
            first = max(min(places) - reach, 0)
            last = min(max(places) + reach, count - 1)
            spans.append(range(first // block, last // block + 1))
        self._touched.update(itertools.product(*spans))

    def ready(self) -> list[Shape]:
        """Return the blocks that have become ready since the last call."""
        touched, self._touched, solved_tiles = (
            sorted(self._touched),
            set(),
            self._solved_tiles,
        )
        return [
            block
            for block in touched
            if solved_tiles.solved[self._blocks.window(block)].all()
            and not solved_tiles.written[self._blocks.core(block)].all()
        ]

    def writers(
        self, blocks: Sequence[Shape], monitor: Monitor
    ) -> list[execution.Call]:
        """Return a call for each block that writes it, and discards tiles that are spent."""
        calls = []
        for number, block in enumerate(blocks):
            tiles, spent = self._blocks.core(block), self._spent[number :: len(blocks)]
            lacking = ~self._solved_tiles.written[tiles]
            given = self._grid, self._store, tiles, lacking, spent, monitor
            calls.append(execution.Call(_write, *given))
        if blocks:
            self._spent = []
        return calls

    def written(self, block: Shape) -> None:
        self._solved_tiles.mark_written(self._blocks.core(block))
        blends, near = self._grid.blends, self._blocks.window(block)
        spent = self._solved_tiles.written[near]
        if any(blends):
            # A tile is needed until its neighbours are written too.
            wider = tuple(
                slice(max(part.start - n, 0), part.stop + n)
                for part, n in zip(near, blends, strict=True)
            )
            size = [2 * n + 1 for n in blends]
            spent = ndimage.minimum_filter(
                self._solved_tiles.written[wider], size, mode="nearest"
            )
            spent = spent[relative(near, wider)]
        self._spent += _indices(near, spent)


def _indices(tiles: Region, chosen: Array) -> Iterator[Shape]:
    """Yield the index of each tile in a region for which `chosen` is true."""
    spans = (range(part.start, part.stop) for part in tiles)
    return itertools.compress(itertools.product(*spans), chosen.flat)


def _write(
    grid: Grid,
    store: Store,
    tiles: Region,
    lacking: Array,
    spent: Sequence[Shape],
    monitor: Monitor,
) -> None:
    def cores() -> Iterator[tuple[Region, Array]]:
        for index in _indices(tiles, lacking):
            monitor.checkpoint()
            around = [store.load(other) for other in grid.neighbours(index)]
            yield grid.core(index), grid.blend(index, around)

    for index in spent:
        store.discard(index)
    store.write(grid.covered_by(tiles), cores())
