"""Turns a tiled map into batches of tasks, each of which solves a group of tiles.

On threads a group is one tile, and tiles share the reading of chunks through the graph. On
a cluster every task costs the scheduler about a millisecond, and so does every chunk. There
a group is many tiles, and its worker reads their pixels from the file itself.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from dask.task_spec import DataNode, List, Task

from napari_mind.core import execution
from napari_mind.core.arrays import Array, Region, Shape, relative
from napari_mind.core.chunks import read_here, reads_files, with_reading
from napari_mind.core.convergence import Convergence
from napari_mind.core.execution import Shared
from napari_mind.core.monitor import Monitor
from napari_mind.core.sources import Source
from napari_mind.noise.audit import Audit, merged
from napari_mind.running.grid import Grid, filled_box
from napari_mind.running.solved_tiles import Solved, SolvedTiles
from napari_mind.running.tiling import TiledMap, under

Group = list[Shape]
#: Called on the worker with a tile's index and values. It returns what the caller receives.
Keeper = Callable[[Shape, Array], Array | None]

# Workers are idle at the end of a batch, so a batch should hold many tasks for each worker.
# It holds up to 32, as long as their results fit into `_BYTES_PER_WORKER`.
_TASKS_PER_WORKER, _FEWEST_PER_WORKER = 32, 4
_BYTES_PER_WORKER = 64 * 2**20
_LARGEST_BATCH_BYTES = 256 * 2**20
# On a cluster, a group has at most this many pixels and tiles. That is a few seconds of work,
# so no more is lost if a worker dies. The third figure is a batch's groups per worker.
_GROUP_PIXELS, _GROUP_TILES, _GROUPS_PER_WORKER = 2**22, 256, 12


@dataclass(frozen=True)
class Work:
    """All that the tasks of a run have in common, so that it reaches each worker once.

    The map's sources are None where a task is given their pixels.
    """

    tiles: TiledMap
    keep: Keeper


@dataclass(frozen=True)
class Groups:
    """The tasks of one run."""

    tiles: TiledMap

    @cached_property
    def _on_cluster(self) -> bool:
        return execution.active_client() is not None

    def _with_workers(self, source: Source) -> bool:
        """Tell whether the workers read a source themselves.

        They do so for a file, and for a small array that many tiles share.
        """
        if isinstance(source, np.ndarray):
            return source.size < self.tiles.sources[0].size
        return self._on_cluster and reads_files(source)

    def work(self, keep: Keeper) -> Work:
        held: Any = tuple(
            s if self._with_workers(s) else None for s in self.tiles.sources
        )
        return Work(replace(self.tiles, sources=held, overview=None), keep)

    def _shape(self, workers: int) -> Shape:
        """Return a group's tiles along each axis, so that each worker gets several groups."""
        grid = self.tiles.grid
        most = min(
            _GROUP_PIXELS // math.prod(grid.tile),
            len(grid) // (2 * _GROUPS_PER_WORKER * workers),
            _GROUP_TILES,
        )
        return filled_box(grid.counts, most * self._on_cluster)

    def largest_batch(self) -> int:
        """Return the most tiles that a batch holds."""
        whole_chunk = not self._on_cluster and self.chunks_fit_in_a_batch()
        return self._tiles_in_a_batch() + whole_chunk * math.prod(self._tiles_per_chunk)

    def _tiles_in_a_batch(self) -> int:
        workers = execution.worker_count()
        if self._on_cluster:
            return _GROUPS_PER_WORKER * workers * math.prod(self._shape(workers))
        fitting = _BYTES_PER_WORKER // (4 * math.prod(self.tiles.grid.tile))
        return workers * min(max(fitting, _FEWEST_PER_WORKER), _TASKS_PER_WORKER)

    def batches(self, solved_tiles: SolvedTiles) -> Iterator[list[Group]]:
        """Yield the unsolved tiles in batches that keep the workers of the moment busy.

        On threads, the tiles of one input chunk stay together, so that few batches read it.
        """
        counts = self.tiles.grid.counts
        shape = self._tiles_per_chunk
        if self._on_cluster:
            shape = self._shape(execution.worker_count())
        boxes, batch = Grid.plain(counts, shape), list[Group]()
        wanted = count = 0
        for box in itertools.product(*map(range, boxes.counts)):
            wanted, region = wanted or self._tiles_in_a_batch(), boxes.core(box)
            lacking = np.argwhere(~solved_tiles.solved[region]) + [
                part.start for part in region
            ]
            indices = list(map(tuple, lacking.tolist()))
            if not self._on_cluster:
                batch += [[index] for index in indices]
            elif indices:
                batch.append(indices)
            if (count := count + len(indices)) >= wanted:
                yield batch
                batch, wanted, count = [], 0, 0
        if batch:
            yield batch

    @cached_property
    def _tiles_per_chunk(self) -> Shape:
        grid = self.tiles.grid
        shape = np.ones(len(grid.shape), int)
        for source in self.tiles.sources:
            if not isinstance(source, np.ndarray):
                shape = np.maximum(shape, -(-np.array(source.chunksize) // grid.tile))
        return tuple(np.minimum(shape, grid.counts).tolist())

    def chunks_fit_in_a_batch(self) -> bool:
        """Tell whether the tiles that share an input chunk can be held in memory together."""
        count = math.prod(self._tiles_per_chunk)
        pixels = count * math.prod(self.tiles.grid.tile)
        return count == 1 or 4 * pixels <= _LARGEST_BATCH_BYTES

    def times_read(self, chunks: Shape) -> float:
        """Return about how often a cluster would read each pixel of an input in such chunks."""
        grid, times = self.tiles.grid, 1.0
        shape = self._shape(execution.worker_count())
        for n, tile, count, halo, chunk in zip(
            grid.shape, grid.tile, shape, grid.halo, chunks, strict=True
        ):
            edge = min(tile * count, n)
            aligned = not halo and edge % chunk == 0
            spill = 0 if aligned else chunk - 1
            times *= min(edge + 2 * halo + spill, max(n, chunk)) / edge
        return times

    def tasks(
        self, batch: Sequence[Group], work: Shared, monitor: Monitor
    ) -> dict[Any, Task]:
        """Return a task for each group. `graph` adds the reading that they need."""
        tiles, tasks = self.tiles, {}
        for group in batch:
            box = _box(tiles.grid, group)
            blocks = [
                DataNode(None, None)
                if self._with_workers(source)
                else read(under(box, source))
                for source, read in zip(tiles.sources, tiles.readers, strict=True)
            ]
            parts = []
            if tiles.overview:
                parts = [
                    tiles.overview_for(tiles.grid.window(index)) for index in group
                ]
            key = tiles.key(group[0])
            solve = execution.Call(_solve, work, group, monitor)
            tasks[key] = Task(key, solve, List(*blocks), List(*parts))
        return tasks

    def graph(self, tasks: dict[Any, Task]) -> execution.Graph:
        return with_reading(tasks, self.tiles.sources)


def _box(grid: Grid, group: Group) -> Region:
    """Return the least region that holds the windows of these tiles."""
    first, last = (
        grid.window(tuple(map(end, zip(*group, strict=True)))) for end in (min, max)
    )
    return tuple(slice(a.start, b.stop) for a, b in zip(first, last, strict=True))


def _solve(
    shared: Shared, group: Group, monitor: Monitor, blocks: list[Any], parts: list[Any]
) -> Solved:
    work: Work = shared.get()
    tiles, box = work.tiles, _box(work.tiles.grid, group)
    blocks = [
        block if source is None else read_here(source, under(box, source))
        for source, block in zip(tiles.sources, blocks, strict=True)
    ]
    convergence, audits, findings, values = Convergence(tiles=0), list[Audit](), [], []
    for number, index in enumerate(group):
        monitor.checkpoint()
        window = relative(tiles.grid.window(index), box)
        given = [block[under(window, block)] for block in blocks]
        tile = tiles.solve(index, given, parts[number] if parts else None, monitor)
        convergence += tile.convergence
        audits.append(tile.audit)
        findings.append(tile.findings)
        if (kept := work.keep(index, tile.values)) is not None:
            values.append(kept)
    return Solved(group, convergence, reduce(merged, audits), findings, values)
