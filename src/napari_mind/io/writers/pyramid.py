"""Makes each coarser level of an OME-Zarr from the one before, on the workers."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_mind.core.arrays import Array, Region, Shape, corner, extent
from napari_mind.core.execution import for_each
from napari_mind.core.monitor import Monitor
from napari_mind.io.writers.base import convert
from napari_mind.io.writers.shards import ZarrFiles
from napari_mind.running.grid import Grid


def halve(finer: Path, level: ZarrFiles, monitor: Monitor) -> None:
    """Fill a level with the means of 2 x 2 pixels in Y and X, with a task for each file."""
    files = Grid.plain(level.shape, level.file_shape)
    tasks = [(finer, level, files.core(place)) for place in np.ndindex(*files.counts)]
    for_each(_write, tasks, monitor, "writing coarser levels")


def _write(path: Path, level: ZarrFiles, region: Region, monitor: Monitor) -> None:
    finer = zarr.open_array(path, mode="r")
    chunks = Grid.plain(extent(region), level.chunk)

    def halved() -> Iterator[tuple[Shape, Array]]:
        for place in np.ndindex(*chunks.counts):
            monitor.checkpoint()
            core = zip(chunks.core(place), corner(region), strict=True)
            own = [slice(part.start + at, part.stop + at) for part, at in core]
            block: Any = finer[
                (*own[:-2], *(slice(2 * s.start, 2 * s.stop) for s in own[-2:]))
            ]
            quarters = [block[..., y::2, x::2] / 4 for y in (0, 1) for x in (0, 1)]
            yield corner(tuple(own)), convert(np.asarray(sum(quarters)), level.dtype)

    level.write(corner(region), halved())
