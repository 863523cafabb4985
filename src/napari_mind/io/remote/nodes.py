"""Fetches the metadata of Zarr groups and arrays, and samples an array's files."""

import json
import math
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore, StorePath

from napari_mind.core.locations import Url
from napari_mind.io.remote.fetching import fetch, run, together
from napari_mind.io.remote.replies import DeniedError, RequestError


async def metadata(url: Url) -> dict[str, Any] | None:
    """Return a node's metadata with its "attributes", or None if there is no node.

    A bucket that may not be listed answers 403 for a missing file. So a refusal counts
    only if none of the files that mark a node can be had.
    """
    refusals = []
    for marker in ("zarr.json", ".zarray", ".zgroup"):
        try:
            found = await _document(url / marker)
        except DeniedError as error:
            refusals.append(error)
            continue
        if found is None:
            continue
        if marker != "zarr.json":
            try:
                found["attributes"] = await _document(url / ".zattrs") or {}
            except DeniedError:
                if marker == ".zgroup" or not refusals:
                    raise
        return found
    if refusals:
        raise refusals[0]
    return None


async def _document(url: Url) -> dict[str, Any] | None:
    if (reply := await fetch(url)) is None:
        return None
    try:
        return dict(json.loads(reply.body))
    except (ValueError, TypeError):
        raise RequestError(f"its {url.name} is damaged, or is not JSON") from None


def layout(about: dict[str, Any]) -> Any:
    """Return an array without pixels, for its shape, its type and its chunks."""
    return zarr.Array.from_dict(StorePath(MemoryStore()), about)


def sampled(url: Url, about: dict[str, Any], most: int) -> list[str | None]:
    """Return the size and version of an array's chunk files, or None for an absent one.

    Of more than `most` files, an evenly spread choice is asked for.
    """
    array = layout(about)
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    grid = [-(-n // size) for n, size in sizes]
    count = math.prod(grid)
    numbers = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    places = (tuple(map(int, np.unravel_index(n, grid))) for n in numbers)
    keys = map(array.metadata.encode_chunk_key, places)
    return run(together(_version(url / key) for key in keys))


async def _version(url: Url) -> str | None:
    # A signed URL may allow GET alone, so this is no HEAD request.
    reply = await fetch(url, "bytes=0-0")
    return reply and f"{reply.size} {reply.version}"
