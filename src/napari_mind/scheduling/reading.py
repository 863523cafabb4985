"""Dask tasks that read regions of an image, and share the reading of its chunks."""

import bisect
import itertools
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from napari_mind.base.arrays import Array, Region
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.scheduling import execution
from napari_mind.scheduling.grid import extent, intersection, relative


class Reader:
    """Refers to the chunks under a window, so that tiles share their reading."""

    def __init__(self, source: Source) -> None:
        self._source = source
        chunks = getattr(source, "chunks", ())
        self._edges = [[0, *itertools.accumulate(sizes)] for sizes in chunks]

    def __call__(self, window: Region) -> Any:
        source, edges = self._source, self._edges
        if isinstance(source, np.ndarray):
            return DataNode(None, source[window])
        spans = [
            range(
                bisect.bisect_right(at, part.start) - 1,
                bisect.bisect_left(at, part.stop),
            )
            for at, part in zip(edges, window, strict=True)
        ]
        chunks = list(itertools.product(*spans))
        regions = [
            tuple(slice(at[i], at[i + 1]) for at, i in zip(edges, chunk, strict=True))
            for chunk in chunks
        ]
        references = [TaskRef((source.name, *chunk)) for chunk in chunks]
        return Task(None, partial(_assemble, window, regions), *references)


def with_reading(tasks: dict[Any, Task], sources: Iterable[Source]) -> execution.Graph:
    needed: set[Any] = {key for task in tasks.values() for key in task.dependencies}
    for source in sources:
        if not isinstance(source, np.ndarray):
            tasks |= source.dask.cull({key for key in needed if key[0] == source.name})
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
        part = intersection(window, region)
        block[relative(part, window)] = chunk[relative(part, region)]
    return block
