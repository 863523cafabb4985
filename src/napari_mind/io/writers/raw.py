"""Writes regions of an uncompressed array inside a file, from many computers at once."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape, strides_of
from napari_mind.core.durable import flush


@dataclass(frozen=True)
class RawArray:
    path: Path
    offset: int
    shape: Shape
    dtype: np.dtype[Any]

    def write(self, region: Region, values: Array) -> None:
        """Write just the region's own bytes, and wait until they are on the device.

        A memory map would write whole pages. On a network file system, that loses what
        another computer has written to the rest of such a page.
        """
        cut = [axis for axis, n in enumerate(values.shape) if n != self.shape[axis]]
        leading, strides = max(cut, default=0), strides_of(self.shape)
        starts = np.array(strides @ [part.start for part in region])
        for axis in range(leading):
            starts = np.add.outer(starts, np.arange(values.shape[axis]) * strides[axis])
        runs = np.ascontiguousarray(values, self.dtype).reshape(starts.size, -1)
        with self.path.open("r+b") as file:
            for start, run in zip(starts.ravel().tolist(), runs, strict=True):
                file.seek(self.offset + start * self.dtype.itemsize)
                file.write(run.data)
        flush(self.path)


def reserve(path: Path) -> None:
    """Claim a sparse file's space now, so that a full disk is met before any work is done."""
    if hasattr(os, "posix_fallocate"):
        with path.open("r+b") as file:
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
