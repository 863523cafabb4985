"""Runs a tiled map in bounded batches, and sends its result to a store."""

from collections.abc import Sequence
from typing import Any

from dask.task_spec import Task

from napari_mind.core import execution
from napari_mind.core.arrays import Array, Shape
from napari_mind.core.execution import Shared, shared
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.running.groups import Group, Groups, Keeper
from napari_mind.running.solved_tiles import Solved, SolvedTiles
from napari_mind.running.storing import Blender, Held, Store
from napari_mind.running.tiling import TiledMap


def stream(
    tiles: TiledMap,
    store: Store | None,
    solved_tiles: SolvedTiles,
    stage: str,
    monitor: Monitor,
) -> None:
    """Solve the tiles that are not yet solved. Without a store, only findings are kept."""
    groups = Groups(tiles)
    keep: Keeper = _dropped if store is None else store.save
    with shared(groups.work(_returned if isinstance(store, Held) else keep)) as work:
        batches = _Batches(groups, work, store, solved_tiles, stage, monitor)
        batches.report()
        for batch in groups.batches(solved_tiles):
            if tiles.overview:
                windows = (
                    tiles.grid.window(index) for group in batch for index in group
                )
                tiles.overview.prepare(windows, monitor)
                batches.report()
            batches.run(batch)
        batches.run([])


def _returned(index: Shape, values: Array) -> Array:
    return values


def _dropped(index: Shape, values: Array) -> None:
    return None


class _Batches:
    def __init__(
        self,
        groups: Groups,
        work: Shared,
        store: Store | None,
        solved_tiles: SolvedTiles,
        stage: str,
        monitor: Monitor,
    ) -> None:
        self._groups, self._work, self._store = groups, work, store
        self._solved_tiles, self._stage, self._monitor = solved_tiles, stage, monitor
        self._blender = store and Blender(groups.tiles.grid, store, solved_tiles)

    def report(self) -> None:
        done, total = self._solved_tiles.convergence.tiles, len(self._groups.tiles.grid)
        self._monitor.progress(self._stage, done, total)

    def run(self, batch: Sequence[Group]) -> None:
        """Solve these groups, and write the blocks that earlier batches have made ready."""
        groups, blender, monitor = self._groups, self._blender, self._monitor
        ready, written = blender.ready() if blender else [], 0
        name = f"mind-write-{execution.unique()}"
        writing = [(name, *block) for block in ready]

        def graph(monitor: Monitor) -> execution.Graph:
            tasks = groups.tasks(batch, self._work, monitor)
            if blender:
                for key, call in zip(
                    writing, blender.writers(ready, monitor), strict=True
                ):
                    tasks[key] = Task(key, call)
            return groups.graph(tasks)

        def receive(key: Any, solved: Solved | None) -> None:
            nonlocal written
            if solved:
                self._add(solved)
            elif blender:
                blender.written(key[1:])
                if not batch:
                    monitor.progress("writing", written := written + 1, len(ready))

        if keys := [*writing, *(groups.tiles.key(group[0]) for group in batch)]:
            execution.run(graph, keys, receive, monitor)

    def _add(self, solved: Solved) -> None:
        self._solved_tiles.add(solved)
        if blender := self._blender:
            blender.solved(solved.indices)
        if blender and isinstance(self._store, Held):
            for index, values in zip(solved.indices, solved.values, strict=True):
                self._store.save(index, values)
            ready = blender.ready()
            for block, write in zip(ready, blender.writers(ready, SILENT), strict=True):
                write()
                blender.written(block)
        self.report()
