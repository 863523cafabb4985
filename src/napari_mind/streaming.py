"""Runs a tiled map in bounded batches, and hands on each core as it is finished."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from napari_mind import execution
from napari_mind.arrays import Array, Region, Shape
from napari_mind.monitor import Monitor
from napari_mind.tiling import Tile, TiledMap

Sink = Callable[[Region, Array], None]

# Workers idle at the end of a batch, so it should hold many tiles for each.
_TILES_PER_WORKER = 32
_BYTES_PER_WORKER = 64 * 2**20


class Ledger:
    """What a run has finished. This one is in memory, and dies with the process."""

    def __init__(self) -> None:
        #: The facts of each solved tile.
        self.solved: dict[Shape, dict[str, Any]] = {}
        #: The tiles whose cores have been handed on.
        self.written: set[Shape] = set()
        self._values: dict[Shape, Array] = {}

    def add(self, index: Shape, tile: Tile) -> None:
        self._values[index], self.solved[index] = tile

    def values(self, index: Shape) -> Array:
        return self._values[index]

    def mark_written(self, index: Shape) -> None:
        self.written.add(index)

    def release(self, index: Shape) -> None:
        """Forget the values of a tile that no core needs any more."""
        self._values.pop(index, None)


def stream(
    tiles: TiledMap, sink: Sink, monitor: Monitor, stage: str, ledger: Ledger
) -> None:
    """Solve the tiles that the ledger lacks, and pass each blended core to `sink`."""
    grid = tiles.grid

    def write_around(index: Shape) -> None:
        for core in grid.neighbours(index):
            around = list(grid.neighbours(core))
            if core in ledger.written or any(n not in ledger.solved for n in around):
                continue
            sink(grid.core(core), grid.blend(core, [ledger.values(n) for n in around]))
            ledger.mark_written(core)
            for used in around:
                if ledger.written.issuperset(grid.neighbours(used)):
                    ledger.release(used)

    def receive(key: Any, tile: Tile) -> None:
        ledger.add(key[1:], tile)
        write_around(key[1:])
        monitor.progress(stage, len(ledger.solved), len(grid))

    monitor.progress(stage, len(ledger.solved), len(grid))
    for index in sorted(ledger.solved.keys() - ledger.written):
        write_around(index)
    for batch in _batches(grid.counts, batch_shape(tiles)):
        if missing := [index for index in batch if index not in ledger.solved]:
            keys = [tiles.key(index) for index in missing]
            execution.run(partial(tiles.graph, missing), keys, receive, monitor)


def batch_shape(tiles: TiledMap) -> Shape:
    """Return a batch's size in tiles.

    It spans a whole input chunk, so that few batches read any one chunk, and grows
    from the last axis until it keeps the workers busy.
    """
    grid, workers = tiles.grid, execution.worker_count()
    shape = np.ones(len(grid.shape), int)
    for source in tiles.sources:
        if isinstance(source, da.Array):
            shape = np.maximum(shape, -(-np.array(source.chunksize) // grid.tile))
    per_worker = _BYTES_PER_WORKER // (4 * math.prod(grid.tile))
    wanted = workers * min(max(per_worker, 4), _TILES_PER_WORKER)
    for axis in reversed(range(len(shape))):
        factor = max(wanted // int(shape.prod()), 1)
        shape[axis] = min(shape[axis] * factor, grid.counts[axis])
    return tuple(map(int, shape))


def _batches(counts: Shape, shape: Shape) -> Iterator[list[Shape]]:
    starts = [range(0, count, n) for count, n in zip(counts, shape, strict=True)]
    for first in itertools.product(*starts):
        spans = zip(first, shape, counts, strict=True)
        yield list(itertools.product(*(range(i, min(i + n, c)) for i, n, c in spans)))
