"""Writes a stack as it is."""

from typing import Any

import numpy as np

from napari_mind.base.monitor import SILENT, Monitor
from napari_mind.base.sources import as_source
from napari_mind.io.jobs.output import Target, opened
from napari_mind.io.stack import Stack
from napari_mind.scheduling.grid import Grid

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
    grid = Grid(source.shape, tuple(edges), (0,) * source.ndim)
    dtype = target.writer.stored_type(np.dtype(dtype or source.dtype))
    with opened(target, stack, dtype, grid.tile) as output:
        for done, index in enumerate(np.ndindex(*grid.counts)):
            monitor.progress("saving", done, len(grid))
            monitor.checkpoint()
            output.write(grid.core(index), np.asarray(source[grid.core(index)]))
        output.finish(stack.record, monitor)
