"""Runs a tiled map in bounded batches, and sends its result where it is to go."""

from collections.abc import Callable, Sequence
from typing import Any

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.monitor import Monitor
from napari_mind.scheduling import execution
from napari_mind.scheduling.grid import Grid
from napari_mind.scheduling.groups import Group, Groups
from napari_mind.scheduling.ledger import Ledger, Solved
from napari_mind.scheduling.sharing import Shared, shared
from napari_mind.scheduling.storing import Blocks, Store
from napari_mind.scheduling.tiling import TiledMap

#: Where a result goes. A function is given each blended core in the calling process. A
#: store is written by the workers. With None, only the tiles' findings are kept.
Sink = Callable[[Region, Array], None] | Store | None


def stream(
    tiles: TiledMap,
    sink: Sink,
    monitor: Monitor,
    stage: str,
    ledger: Ledger | None = None,
) -> Ledger:
    """Solve the tiles that the ledger lacks, and return it."""
    run = _Run(Groups(tiles), sink, monitor, stage, ledger or Ledger(tiles.grid))
    keep = sink.save if isinstance(sink, Store) else _returned if sink else _dropped
    with shared(run.groups.work(keep)) as work:
        run.report()
        for batch in run.groups.batches(run.book):
            if tiles.overview:
                windows = (
                    tiles.grid.window(index) for group in batch for index in group
                )
                tiles.overview.prepare(windows, monitor)
                run.report()
            run.batch(batch, work)
        run.batch([], work)
    return run.book


def _returned(index: Shape, values: Array) -> Array:
    return values


def _dropped(index: Shape, values: Array) -> None:
    return None


class _Run:
    def __init__(
        self, groups: Groups, sink: Sink, monitor: Monitor, stage: str, book: Ledger
    ) -> None:
        self.groups, self.book = groups, book
        self._monitor, self._stage, self._grid = monitor, stage, groups.tiles.grid
        self._blocks = (
            Blocks(self._grid, sink, book) if isinstance(sink, Store) else None
        )
        self._blender = _Blender(self._grid, sink, book) if callable(sink) else None

    def report(self) -> None:
        self._monitor.progress(
            self._stage, self.book.convergence.tiles, len(self._grid)
        )

    def batch(self, batch: Sequence[Group], work: Shared) -> None:
        """Solve these groups, and write the blocks that earlier batches have made ready."""
        blocks, monitor = self._blocks, self._monitor
        ready, written = blocks.ready() if blocks else [], 0
        keys = [blocks.key(block) for block in ready if blocks]
        keys += [self.groups.tiles.key(group[0]) for group in batch]

        def graph(monitor: Monitor) -> execution.Graph:
            tasks = self.groups.tasks(batch, work, monitor)
            return self.groups.graph(
                tasks | (blocks.tasks(ready, monitor) if blocks else {})
            )

        def receive(key: Any, solved: Solved | None) -> None:
            nonlocal written
            if solved:
                self._add(solved)
            elif blocks:
                blocks.written(key[1:])
                if not batch:
                    monitor.progress("writing", written := written + 1, len(ready))

        if keys:
            execution.run(graph, keys, receive, monitor)

    def _add(self, solved: Solved) -> None:
        self.book.add(solved)
        if self._blocks:
            self._blocks.solved(solved.indices)
        if self._blender:
            self._blender.add(solved)
        self.report()


class _Blender:
    """Blends in the calling process, and keeps only the tiles that still wait for others."""

    def __init__(
        self, grid: Grid, sink: Callable[[Region, Array], None], book: Ledger
    ) -> None:
        self._grid, self._sink, self._book = grid, sink, book
        self._values: dict[Shape, Array] = {}

    def add(self, solved: Solved) -> None:
        grid, book = self._grid, self._book
        self._values.update(zip(solved.indices, solved.values, strict=True))
        for core in sorted(
            {n for index in solved.indices for n in grid.neighbours(index)}
        ):
            around = list(grid.neighbours(core))
            if book.written[core] or not all(book.solved[n] for n in around):
                continue
            self._sink(
                grid.core(core), grid.blend(core, [self._values[n] for n in around])
            )
            book.written[core] = True
            for used in around:
                if all(book.written[n] for n in grid.neighbours(used)):
                    del self._values[used]
