"""Writes a stack as it is."""

import numpy as np

from napari_mind.base.monitor import SILENT
from napari_mind.base.sources import as_source
from napari_mind.io.jobs.output import Target, opened
from napari_mind.io.stack import Stack
from napari_mind.scheduling.grid import Grid

_SAVED_CHUNK = 512


def save(stack: Stack, target: Target) -> None:
    """Write a stack as it is, with its record."""
    source = as_source(stack.data)
    edges = [
        min(n, _SAVED_CHUNK) if a in "YX" else 1
        for a, n in zip(stack.axes, source.shape, strict=True)
    ]
    grid = Grid(source.shape, tuple(edges), (0,) * source.ndim)
    dtype = target.writer.stored_type(source.dtype)
    with opened(target, stack, dtype, grid.tile) as output:
        for index in np.ndindex(*grid.counts):
            output.write(grid.core(index), np.asarray(source[grid.core(index)]))
        output.finish(stack.record, SILENT)
