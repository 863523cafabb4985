"""Reads a TIFF's pixels, and asks each dialect for its metadata."""

import contextlib
import logging
import logging.handlers
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import tifffile
import zarr

from napari_mind.base.arrays import Array, Region
from napari_mind.io.lazy import Mapped, lazy
from napari_mind.io.readers.tiff import imagej, lsm, micro_manager, ome, resolution
from napari_mind.io.stack import UNLABELLED, Series, Stack, as_series

# A later dialect overrides an earlier one.
_DIALECTS = (imagej.describe, lsm.describe, micro_manager.describe)
# A larger page is read by its own strips or tiles.
_PAGE_BYTES = 64 * 2**20
_DAMAGE = re.compile(
    "corrupt|invalid page offset|missing|failed to (read|reshape)|does not match"
)


def series(path: Path) -> list[Series]:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        stacks = [_stack(path, file, number) for number in range(len(file.series))]
    return [
        one
        for stack in stacks
        for one in as_series(stack.axes, stack.data.shape, partial(replace, stack))
    ]


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    """Raise if tifffile logs damage. It would go on with fewer frames, or zeros."""
    logger, heard = (
        logging.getLogger("tifffile"),
        logging.handlers.BufferingHandler(10**6),
    )
    logger.addHandler(heard)
    try:
        yield
    finally:
        logger.removeHandler(heard)
    for entry in heard.buffer:
        if _DAMAGE.search(entry.getMessage()):
            detail = entry.getMessage().rpartition("> ")[2]
            raise ValueError(f"it is truncated or damaged ({detail})")


def _stack(path: Path, file: tifffile.TiffFile, number: int) -> Stack:
    found = file.series[number]
    files = {path}
    if found.dataoffset is not None and found.parent is file and not found.is_multifile:
        dtype = found.dtype.newbyteorder(file.byteorder)
        data = Mapped(path, found.dataoffset, found.shape, dtype).lazy()
    else:
        for page in found.pages:
            if page is None:
                raise ValueError("some of its planes are missing")
            handle = page.parent.filehandle
            files.add(Path(handle.path))
            ends = zip(page.dataoffsets, page.databytecounts, strict=True)
            if max(start + length for start, length in ends) > handle.size:
                raise ValueError("it is truncated")
        mode = "page" if found.keyframe.nbytes <= _PAGE_BYTES else "strile"
        with found.aszarr(level=0, chunkmode=mode) as store:
            chunks = list(zarr.open_array(store, mode="r").chunks)
        rows = found.axes.find("Y")
        chunks[rows] *= max(2**18 // math.prod(chunks), 1)
        data = lazy(
            path,
            partial(_open, path, number, mode),
            found.shape,
            found.dtype,
            tuple(chunks),
        )
    stack = Stack(
        data, found.axes.replace("I", UNLABELLED), name=found.name, files=sorted(files)
    )
    if found.kind == "ome":
        return ome.described(stack, file.ome_metadata or "", number)
    steps, names = resolution.steps(found.keyframe), list[str]()
    for describe in _DIALECTS:
        more_steps, more_names = describe(file)
        steps, names = steps | more_steps, more_names or names
    return replace(stack.with_steps(steps), channel_names=names)


def _open(path: Path, number: int, mode: str) -> Callable[[Region], Array]:
    store = tifffile.imread(path, series=number, level=0, aszarr=True, chunkmode=mode)
    return zarr.open_array(store, mode="r").__getitem__  # type: ignore[return-value]
