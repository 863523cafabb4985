"""Writes a stack as it is."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.outputs import Target, writing
from napari_mind.core.sources import as_source
from napari_mind.core.stack import Stack
from napari_mind.jobs.identity import unfinished
from napari_mind.jobs.images import require_space, writer_for
from napari_mind.running.grid import Grid

_SAVED_CHUNK = 512


def save(
    stack: Stack, target: Target, dtype: Any = None, monitor: Monitor = SILENT
) -> None:
    """Write a stack with its record, in its own type unless another is given."""
    source = as_source(stack.data)
    plane = [a for a in "TZYX" if a in stack.axes][-2:]
    edges = [
        min(n, _SAVED_CHUNK) if a in plane else 1
        for a, n in zip(stack.axes, source.shape, strict=True)
    ]
    grid = Grid.plain(source.shape, tuple(edges))
    kind = writer_for(target.path)
    dtype = kind.stored_type(np.dtype(dtype or source.dtype))
    done = itertools.count()

    def cores(tiles: Region) -> Iterator[tuple[Region, Array]]:
        for index in itertools.product(
            *(range(part.start, part.stop) for part in tiles)
        ):
            monitor.progress("saving", next(done), len(grid))
            monitor.checkpoint()
            yield grid.core(index), np.asarray(source[grid.core(index)])

    with writing(target):
        unfinished(target, None)
        target.clear()
        require_space(target, stack, dtype)
        writer = kind(target.draft, stack, dtype, grid.tile)
        blocks = Grid.plain(grid.counts, writer.pixels.block)
        for tiles in map(blocks.core, np.ndindex(*blocks.counts)):
            writer.pixels.write(grid.covered_by(tiles), cores(tiles))
        writer.finish(stack.record, monitor)
