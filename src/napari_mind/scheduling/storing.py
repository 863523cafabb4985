"""Lets the workers blend and write the result, so that no pixel passes through the caller.

A solved tile is saved where all workers see it. The output is written in *blocks* of many
tiles. Once a block's tiles and their neighbours are solved, one task blends and writes it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from dask.task_spec import Task
from scipy import ndimage

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.monitor import Monitor
from napari_mind.scheduling import execution
from napari_mind.scheduling.grid import Grid, corner, relative
from napari_mind.scheduling.ledger import Ledger


class Store(ABC):
    """A place for tiles and for the output. It is pickled for the workers."""

    @property
    @abstractmethod
    def block(self) -> Shape:
        """The tiles along each axis that are written together."""

    @abstractmethod
    def save(self, index: Shape, values: Array) -> None:
        """Keep a tile's values. They survive a power cut once this returns."""

    @abstractmethod
    def load(self, index: Shape) -> Array: ...

    @abstractmethod
    def discard(self, index: Shape) -> None: ...

    @abstractmethod
    def write(self, region: Region, cores: Iterable[tuple[Region, Array]]) -> None:
        """Write a block of the output, so that it survives a power cut.

        `cores` leaves out those that the output already holds.
        """


class Blocks:
    """Tracks which blocks can be written, and which tiles nothing needs any more."""

    def __init__(self, grid: Grid, store: Store, book: Ledger) -> None:
        self._grid, self._store, self._book = grid, store, book
        #: A grid whose pixels are tiles. Its windows are the tiles that each block needs.
        self._blocks = Grid(grid.counts, store.block, grid.blends)
        self._name = f"mind-write-{execution.unique()}"
        self._touched = (
            set(np.ndindex(*self._blocks.counts)) if book.solved.any() else set()
        )
        self._spent: list[Shape] = []

    def solved(self, group: Sequence[Shape]) -> None:
        ends = (
            np.min(group, axis=0) - self._grid.blends,
            np.max(group, axis=0) + self._grid.blends,
        )
        first, last = (
            end.clip(0, np.subtract(self._grid.counts, 1)) // self._store.block
            for end in ends
        )
        self._touched.update(
            tuple((first + offset).tolist())
            for offset in np.ndindex(*(last - first + 1))
        )

    def ready(self) -> list[Shape]:
        """Return the blocks that have become ready since the last call."""
        touched, self._touched, book = sorted(self._touched), set(), self._book
        return [
            block
            for block in touched
            if book.solved[self._blocks.window(block)].all()
            and not book.written[self._blocks.core(block)].all()
        ]

    def key(self, block: Shape) -> tuple[Any, ...]:
        return (self._name, *block)

    def tasks(self, blocks: Sequence[Shape], monitor: Monitor) -> dict[Any, Task]:
        """Return the tasks that write these blocks, and discard tiles that are not needed."""
        tasks = {}
        for number, block in enumerate(blocks):
            tiles, spent = self._blocks.core(block), self._spent[number :: len(blocks)]
            lacking = ~self._book.written[tiles]
            given = self._grid, self._store, tiles, lacking, spent, monitor
            tasks[self.key(block)] = Task(
                self.key(block), execution.Call(_write, *given)
            )
        if blocks:
            self._spent = []
        return tasks

    def written(self, block: Shape) -> None:
        self._book.mark_written(self._blocks.core(block))
        blends, near = self._grid.blends, self._blocks.window(block)
        wider = tuple(
            slice(max(part.start - n, 0), part.stop + n)
            for part, n in zip(near, blends, strict=True)
        )
        size = [2 * n + 1 for n in blends]
        spent = ndimage.minimum_filter(self._book.written[wider], size, mode="nearest")
        indices = np.argwhere(spent[relative(near, wider)]) + corner(near)
        self._spent += map(tuple, indices.tolist())


def _write(
    grid: Grid,
    store: Store,
    tiles: Region,
    lacking: Array,
    spent: Sequence[Shape],
    monitor: Monitor,
) -> None:
    def cores() -> Iterator[tuple[Region, Array]]:
        for index in map(tuple, (np.argwhere(lacking) + corner(tiles)).tolist()):
            monitor.checkpoint()
            around = [store.load(other) for other in grid.neighbours(index)]
            yield grid.core(index), grid.blend(index, around)

    for index in spent:
        store.discard(index)
    store.write(grid.covered_by(tiles), cores())
