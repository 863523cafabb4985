"""Makes one stack of the volumes that a file stores for each time point and channel."""

import weakref
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import by_planes, chunk_blocks, even_chunks, lazy
from napari_mind.io.readers.vendors import library

# Chunks may be as small as 16 x 16 x 16, and a terabyte has too many of those for Dask.
_BLOCK_PIXELS = 2**20


def member(file: Any, name: str) -> Any:
    """Return a group or a dataset, which a link may place in another file."""
    if (found := file.get(name)) is None:
        raise ValueError(f"its part {name!r}, or the file that holds it, is missing")
    return found


def join_volumes(
    path: Path, file: Any, names: Sequence[Sequence[str]], shape: Shape, dtype: Any
) -> Stack:
    """Return a TCZYX stack, without those of T, C and Z that have length one.

    `names` has a dataset for each time point and channel. Each is cropped to `shape`.
    """
    files = {path}
    for name in (name for row in names for name in row):
        dataset = member(file, name)
        if dataset.ndim != 3 or np.less(dataset.shape, shape).any():
            raise ValueError(
                f"its part {name!r} is of shape {dataset.shape}, not {shape}"
            )
        files.add(Path(dataset.file.filename))
    stored = file[names[0][0]].chunks or even_chunks(shape)
    chunks = (1, 1, *chunk_blocks(shape, stored, _BLOCK_PIXELS))
    whole = (len(names), len(names[0]), *shape)
    data = lazy(path, partial(_open, path, names), whole, dtype, chunks)
    stack = Stack(data, "TCZYX", files=sorted(files))
    return stack.at({axis: 0 for axis in range(3) if whole[axis] == 1})


def _open(path: Path, names: Sequence[Sequence[str]]) -> Callable[[Region], Array]:
    file = library("h5py").File(path, "r")
    read = partial(by_planes, lambda at: member(file, names[at[0]][at[1]]), 2)
    weakref.finalize(read, file.close)
    return read
