"""Makes each coarser level of an OME-Zarr from the one before, on the workers."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from dask.task_spec import Task

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.monitor import Monitor
from napari_mind.io.writers.base import converted
from napari_mind.io.writers.shards import ZarrFiles
from napari_mind.scheduling import execution
from napari_mind.scheduling.grid import Grid, corner, extent


def halve(finer: Path, level: ZarrFiles, monitor: Monitor) -> None:
    """Fill a level with the means of 2 x 2 pixels in Y and X, with a task for each file."""
    files, name = (
        Grid.plain(level.shape, level.file_shape),
        f"mind-level-{execution.unique()}",
    )
    keys: list[Any] = [(name, *place) for place in np.ndindex(*files.counts)]
    done = []

    def graph(monitor: Monitor) -> execution.Graph:
        write = partial(execution.Call, _write, finer, level)
        return {key: Task(key, write(files.core(key[1:]), monitor)) for key in keys}

    def receive(key: Any, _: None) -> None:
        done.append(key)
        monitor.progress("writing coarser levels", len(done), len(keys))

    execution.run(graph, keys, receive, monitor)


def _write(path: Path, level: ZarrFiles, region: Region, monitor: Monitor) -> None:
    finer, chunks = (
        zarr.open_array(path, mode="r"),
        Grid.plain(extent(region), level.chunk),
    )

    def halved() -> Iterator[tuple[Shape, Array]]:
        for place in np.ndindex(*chunks.counts):
            monitor.checkpoint()
            core = zip(chunks.core(place), corner(region), strict=True)
            own = [slice(part.start + at, part.stop + at) for part, at in core]
            block: Any = finer[
                (*own[:-2], *(slice(2 * s.start, 2 * s.stop) for s in own[-2:]))
            ]
            quarters = [block[..., y::2, x::2] / 4 for y in (0, 1) for x in (0, 1)]
            yield corner(tuple(own)), converted(np.asarray(sum(quarters)), level.dtype)

    level.write(corner(region), halved())
