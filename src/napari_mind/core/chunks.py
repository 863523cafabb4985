"""Dask tasks that read regions of an image, and share the reading of its chunks."""

import bisect
import itertools
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import dask.local
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from napari_mind.core import execution
from napari_mind.core.arrays import Array, Region, Shape, extent, intersection, relative
from napari_mind.core.monitor import Monitor
from napari_mind.core.sources import FROM_FILE, Source


class Reader:
    """Refers to the chunks under a window, so that tiles share their reading."""

    def __init__(self, source: Source) -> None:
        self._source = source
        chunks = getattr(source, "chunks", ())
        self._edges = [[0, *itertools.accumulate(sizes)] for sizes in chunks]

    def __call__(self, window: Region) -> Any:
        source = self._source
        if isinstance(source, np.ndarray):
            return DataNode(None, source[window])
        chunks, regions = self.chunks_under(window)
        references = [TaskRef((source.name, *chunk)) for chunk in chunks]
        return Task(None, partial(_assemble, window, regions), *references)

    def chunks_under(self, window: Region) -> tuple[list[Shape], list[Region]]:
        """Return the indices of the chunks that a window meets, and their regions."""
        spans = [
            range(
                bisect.bisect_right(at, part.start) - 1,
                bisect.bisect_left(at, part.stop),
            )
            for at, part in zip(self._edges, window, strict=True)
        ]
        chunks = list(itertools.product(*spans))
        return chunks, [
            tuple(
                slice(at[i], at[i + 1])
                for at, i in zip(self._edges, chunk, strict=True)
            )
            for chunk in chunks
        ]


def reads_files(source: Any) -> bool:
    """Tell whether all of a Dask array's pixels come from files that its tasks open."""
    layers = source.dask.dependencies
    return all(FROM_FILE in name for name, needed in layers.items() if not needed)


def read_here(source: Source, region: Region) -> Array:
    """Read a region in this thread, and hold only one of its chunks at a time."""
    if isinstance(source, np.ndarray):
        return source[region]
    block, tasks = np.empty(extent(region), source.dtype), dict[Any, Task]()
    for chunk, place in zip(*Reader(source).chunks_under(region), strict=True):
        key, put = ("mind-put", *chunk), partial(_put, block, region, place)
        tasks[key] = Task(key, put, TaskRef((source.name, *chunk)))
    keys = list(tasks)
    dask.local.get_sync(with_reading(tasks, [source]), keys, callbacks=[])
    return block


def with_reading(tasks: dict[Any, Task], sources: Iterable[Source]) -> execution.Graph:
    needed: set[Any] = {key for task in tasks.values() for key in task.dependencies}
    for source in sources:
        if not isinstance(source, np.ndarray):
            keys = {key for key in needed if key[0] == source.name}
            tasks |= source.dask.cull(keys) if keys else {}
    return tasks


def read(source: Source, regions: Sequence[Region], monitor: Monitor) -> list[Array]:
    """Return these regions of a source. A chunk that several share is read once."""
    if isinstance(source, np.ndarray):
        return [source[region] for region in regions]
    name, reader = f"mind-read-{execution.unique()}", Reader(source)
    tasks = {
        (name, i): Task((name, i), np.asarray, reader(region))
        for i, region in enumerate(regions)
    }
    keys, blocks = list(tasks), dict[Any, Array]()
    execution.run(
        lambda _: with_reading(tasks, [source]), keys, blocks.__setitem__, monitor
    )
    return [blocks[key] for key in keys]


def _assemble(window: Region, regions: list[Region], *chunks: Array) -> Array:
    block = np.empty(extent(window), chunks[0].dtype)
    for region, chunk in zip(regions, chunks, strict=True):
        _put(block, window, region, chunk)
    return block


def _put(block: Array, window: Region, region: Region, chunk: Array) -> None:
    part = intersection(window, region)
    block[relative(part, window)] = chunk[relative(part, region)]
