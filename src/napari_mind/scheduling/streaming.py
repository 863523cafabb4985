"""Runs a tiled map in bounded batches, and hands on each core as it is finished."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.monitor import Monitor
from napari_mind.noise.audit import Audit, merged
from napari_mind.scheduling import execution
from napari_mind.scheduling.grid import Grid
from napari_mind.scheduling.tiling import Tile, TiledMap
from napari_mind.solvers.convergence import Convergence

Sink = Callable[[Region, Array], None]

# Workers idle at the end of a batch, so it should hold many tiles for each.
_TILES_PER_WORKER = 32
_BYTES_PER_WORKER = 64 * 2**20
_LARGEST_BATCH_BYTES = 256 * 2**20


class Ledger:
    """What a run has finished. This one is in memory, and dies with the process."""

    def __init__(self, grid: Grid) -> None:
        self.solved = np.zeros(grid.counts, bool)
        #: The tiles whose cores have been handed on.
        self.written = np.zeros(grid.counts, bool)
        self.convergence = Convergence(tiles=0)
        self.audit: Audit = ()
        self._values: dict[Shape, Array] = {}

    def add(self, index: Shape, tile: Tile) -> None:
        self._values[index] = tile.values
        self.count(index, tile.convergence, tile.audit)

    def count(self, index: Shape, convergence: Convergence, audit: Audit) -> None:
        self.solved[index] = True
        self.convergence += convergence
        self.audit = merged(self.audit, audit)

    def values(self, index: Shape) -> Array:
        return self._values[index]

    def mark_written(self, index: Shape) -> None:
        self.written[index] = True

    def release(self, index: Shape) -> None:
        """Forget the values of a tile that no core needs any more."""
        del self._values[index]


def stream(
    tiles: TiledMap,
    sink: Sink,
    monitor: Monitor,
    stage: str,
    ledger: Ledger | None = None,
) -> Convergence:
    """Solve the tiles that the ledger lacks, and pass each blended core to `sink`."""
    grid, book = tiles.grid, ledger or Ledger(tiles.grid)

    def write_around(index: Shape) -> None:
        for core in grid.neighbours(index):
            around = list(grid.neighbours(core))
            if book.written[core] or not all(book.solved[n] for n in around):
                continue
            sink(grid.core(core), grid.blend(core, [book.values(n) for n in around]))
            book.mark_written(core)
            for used in around:
                if all(book.written[n] for n in grid.neighbours(used)):
                    book.release(used)

    def receive(key: Any, tile: Tile) -> None:
        book.add(key[1:], tile)
        write_around(key[1:])
        monitor.progress(stage, book.convergence.tiles, len(grid))

    monitor.progress(stage, book.convergence.tiles, len(grid))
    for index in np.argwhere(book.solved & ~book.written).tolist():
        write_around(tuple(index))
    for batch in _batches(tiles, book):
        if tiles.overview:
            tiles.overview.prepare(map(grid.window, batch), monitor)
            monitor.progress(stage, book.convergence.tiles, len(grid))
        keys = [tiles.key(index) for index in batch]
        execution.run(partial(tiles.graph, batch), keys, receive, monitor)
    return book.convergence


def findings(
    tiles: TiledMap, monitor: Monitor, stage: str
) -> Iterator[tuple[Shape, Any]]:
    """Yield each tile's index with its findings, in an order that no worker changes."""
    done, results = 0, dict[Any, Any]()

    def receive(key: Any, tile: Tile) -> None:
        results[key] = tile.findings
        monitor.progress(stage, done + len(results), len(tiles.grid))

    monitor.progress(stage, 0, len(tiles.grid))
    for batch in _batches(tiles, Ledger(tiles.grid)):
        keys = [tiles.key(index) for index in batch]
        execution.run(partial(tiles.graph, batch), keys, receive, monitor)
        yield from zip(batch, map(results.pop, keys), strict=True)
        done += len(batch)


def chunks_fit_in_a_batch(tiles: TiledMap) -> bool:
    """Tell whether the tiles that share an input chunk can be held in memory together."""
    count = int(_tiles_per_chunk(tiles).prod())
    return count == 1 or 4 * count * math.prod(tiles.grid.tile) <= _LARGEST_BATCH_BYTES


def _tiles_per_chunk(tiles: TiledMap) -> Array:
    shape = np.ones(len(tiles.grid.shape), int)
    for source in tiles.sources:
        if not isinstance(source, np.ndarray):
            shape = np.maximum(shape, -(-np.array(source.chunksize) // tiles.grid.tile))
    return shape


def _batches(tiles: TiledMap, book: Ledger) -> Iterator[list[Shape]]:
    """Yield the unsolved tiles in batches that keep the workers of the moment busy.

    The tiles of one input chunk stay together, so that few batches read any one chunk.
    """
    counts, shape = tiles.grid.counts, _tiles_per_chunk(tiles).tolist()
    per_worker = _BYTES_PER_WORKER // (4 * math.prod(tiles.grid.tile))
    per_worker = min(max(per_worker, 4), _TILES_PER_WORKER)
    batch: list[Shape] = []
    starts = [range(0, count, n) for count, n in zip(counts, shape, strict=True)]
    wanted = 0
    for first in itertools.product(*starts):
        wanted = wanted or per_worker * execution.worker_count()
        spans = zip(first, shape, counts, strict=True)
        group = itertools.product(*(range(i, min(i + n, c)) for i, n, c in spans))
        batch += [index for index in group if not book.solved[index]]
        if len(batch) >= wanted:
            yield batch
            batch, wanted = [], 0
    if batch:
        yield batch
