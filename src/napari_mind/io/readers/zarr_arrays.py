"""Reads a plain Zarr array, with the names and coordinates that xarray gives it."""

import math
import os
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import WrapperStore

from napari_mind.core.arrays import Array, Region
from napari_mind.core.locations import Location, Url
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import Opener, lazy
from napari_mind.io.readers import zarr_nodes
from napari_mind.io.readers.description import Description, interval, letters_of
from napari_mind.io.readers.zarr_nodes import Metadata
from napari_mind.io.remote import arrays, nodes

# More chunks than this take too long to count.
_MOST_COUNTED = 100_000
# A server is asked for this many chunks, to find lost ones or to warn of absent ones.
_MOST_ASKED, _FEW_ASKED = 2048, 32


def pixels(path: Location, node: Metadata, blank: int | None = None) -> Any:
    """Return an array lazily. `blank` is how many of its chunks rightly have no file."""
    if isinstance(path, Path):
        array = zarr.open_array(path, mode="r")
        return lazy(path, partial(_open, path), array.shape, array.dtype, array.chunks)
    array, opener = nodes.layout(node), _url_opener(path, node, blank)
    blocks = arrays.blocks(array)
    return lazy(path, opener, array.shape, array.dtype, blocks, thread_safe=True)


def _open(path: Path) -> Callable[[Region], Array]:
    array = zarr.open_array(path, mode="r")
    if _is_blosc(array):
        array = zarr.open_array(_BloscStore(array.store), mode="r")
    return array.__getitem__  # type: ignore[return-value]


def _url_opener(url: Url, node: Metadata, blank: int | None) -> Opener:
    wrapper = _BloscStore if _is_blosc(nodes.layout(node)) else WrapperStore
    return partial(arrays.UrlArray, url, node, wrapper, blank, uuid.uuid4())


def _is_blosc(array: Any) -> bool:
    return not array.shards and "blosc" in repr(array.compressors[-1:]).lower()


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


def gaps(path: Location, node: Metadata, blank: int | None = None) -> list[str]:
    """Note absent chunks. If it is known how many are `blank`, a lost one is an error."""
    if isinstance(path, Url):
        # Where none may be absent, reading finds any that is.
        versions = nodes.sampled(path, node, _MOST_ASKED if blank else _FEW_ASKED)
        absent = versions.count(None)
        count = f"at least {absent}"
    else:
        absent = absent_chunks(path)
        count = str(absent)
    if blank is not None and absent > blank:
        raise ValueError(
            f"it is incomplete: {absent - blank} of its chunks are missing"
        )
    if absent and blank is None:
        return [
            f"{count} of its chunks have no file, and are read as blank. If they "
            "should not be, copy it again"
        ]
    return []


def plain(path: Location, node: Metadata) -> Stack:
    names = zarr_nodes.attributes(node).get("_ARRAY_DIMENSIONS") or node.get(
        "dimension_names"
    )
    names = [name or "" for name in names or [""] * len(node["shape"])]
    axes, notes = letters_of(names)
    spacings, origins, labels = {}, {}, []
    for letter, name in zip(axes, names, strict=True):
        if not (along := _coordinates(path.parent, name)):
            continue
        values, about = along
        unit = str(about.get("units", "")).partition(" since ")[0]
        if letter == "C":
            labels = list(map(str, values))
        elif values.dtype.kind in "fiu" and len(values):
            spacings[letter] = (interval(np.sort(values)), unit)
            origins[letter] = (values[0], unit)
    stack = Stack(pixels(path, node), axes, files=[path])
    notes = [*notes, *gaps(path, node)]
    return Description(spacings, origins, labels, notes=notes).of(stack)


def _coordinates(group: Location, name: str) -> tuple[Array, dict[str, Any]] | None:
    """Return the values and the attributes of a group's line of this name."""
    if not (name.isidentifier() and zarr_nodes.guess(group)):
        return None
    node = zarr_nodes.guess(group / name)
    if not node or len(node.get("shape", ())) != 1:
        return None
    path, whole = group / name, (slice(0, node["shape"][0]),)
    read = _open(path) if isinstance(path, Path) else _url_opener(path, node, None)()
    return np.asarray(read(whole)), zarr_nodes.attributes(node)
