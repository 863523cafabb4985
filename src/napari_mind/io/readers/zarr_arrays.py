"""Reads a plain Zarr array, with the names and coordinates that xarray gives it."""

import math
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import WrapperStore

from napari_mind.base.arrays import Array, Region
from napari_mind.io.lazy import lazy
from napari_mind.io.readers.description import Description, interval, letters_of
from napari_mind.io.stack import Stack

_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# More chunks than this take too long to count.
_MOST_COUNTED = 100_000


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _MARKERS)


def pixels(path: Path) -> Any:
    array = zarr.open_array(path, mode="r")
    return lazy(path, partial(_open, path), array.shape, array.dtype, array.chunks)


def _open(path: Path) -> Callable[[Region], Array]:
    array = zarr.open_array(path, mode="r")
    if not array.shards and "blosc" in repr(array.compressors[-1:]).lower():
        array = zarr.open_array(_BloscStore(array.store), mode="r")
    return array.__getitem__  # type: ignore[return-value]


class _BloscStore(WrapperStore[Any]):
    """Blosc trusts a chunk's header, and would read on past a truncated chunk's end."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        stored = await super().get(key, prototype, byte_range)
        if stored is not None and key[-1].isdigit():
            promised = stored[12:16].to_bytes()
            if len(stored) < max(int.from_bytes(promised, "little"), 16):
                raise ValueError(f"its chunk {key} is truncated")
        return stored


def absent_chunks(path: Path) -> int:
    """Count the chunks without a file. Zarr reads those as blank, and says nothing."""
    array = zarr.open_array(path, mode="r")
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    if (count := math.prod(-(-n // size) for n, size in sizes)) > _MOST_COUNTED:
        return 0
    names = (name for _, _, files in os.walk(path) for name in files)
    return max(count - sum(n[-1].isdigit() and n[0] != "." for n in names), 0)


def gaps(path: Path) -> list[str]:
    if absent := absent_chunks(path):
        return [
            f"{absent} of its chunks have no file, and are read as blank. If they "
            "should not be, copy it again"
        ]
    return []


def dimensions(array: Any) -> list[str]:
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(
        array.metadata, "dimension_names", None
    )
    return [name or "" for name in names or [""] * array.ndim]


def plain(path: Path) -> Stack:
    names = dimensions(zarr.open_array(path, mode="r"))
    axes, notes = letters_of(names)
    steps, origins, labels = {}, {}, []
    for letter, name in zip(axes, names, strict=True):
        if not (
            name.isidentifier() and is_zarr(path.parent) and is_zarr(path.parent / name)
        ):
            continue
        along: Any = zarr.open(path.parent / name, mode="r")
        if getattr(along, "ndim", 0) != 1:
            continue
        values = np.asarray(along[:])
        unit = str(along.attrs.get("units", "")).partition(" since ")[0]
        if letter == "C":
            labels = list(map(str, values))
        elif values.dtype.kind in "fiu" and len(values):
            steps[letter] = (interval(np.sort(values)), unit)
            origins[letter] = (values[0], unit)
    stack = Stack(pixels(path), axes, files=[path])
    return Description(steps, origins, labels, notes=[*notes, *gaps(path)]).of(stack)
