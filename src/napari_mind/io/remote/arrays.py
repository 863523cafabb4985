"""Reads regions of a Zarr array at a URL, with all of their chunks under way at once."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import StorePath

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.locations import Url
from napari_mind.io.lazy import chunk_blocks
from napari_mind.io.remote import nodes
from napari_mind.io.remote.fetching import run, together
from napari_mind.io.remote.replies import CONNECTIONS, RequestError
from napari_mind.io.remote.store import UrlStore

_BLOCK_BYTES = 2**23


def blocks(array: Any) -> Shape:
    """Return Dask chunks of several stored ones. Dask may read one after another."""
    most = min(
        _BLOCK_BYTES // array.dtype.itemsize, CONNECTIONS * math.prod(array.chunks)
    )
    return chunk_blocks(array.shape, array.chunks, most)


class UrlArray:
    """Any number of threads may read at once.

    Parameters
    ----------
    about
        The array's metadata.
    guarded
        Wraps the store in the checks that the array's codecs need.
    blank
        How many chunk files are rightly absent, if that is known.
    identity
        Is equal for the copies that a worker gets of one array, which share their chunks.
    """

    def __init__(
        self,
        url: Url,
        about: dict[str, Any],
        guarded: Callable[[Store], Store],
        blank: int | None,
        identity: object,
    ) -> None:
        self._url, self._blank = url, blank
        self._store = UrlStore(url, identity)
        self._array = zarr.AsyncArray.from_dict(StorePath(guarded(self._store)), about)

    def __call__(self, region: Region) -> Array:
        return run(self._read(region))

    async def _read(self, region: Region) -> Array:
        block = np.empty(
            [len(range(s.start, s.stop)) for s in region], self._array.dtype
        )
        # Zarr would ask for the chunks of a shard one after another.
        parts = itertools.product(*map(_cut, region, self._array.chunks))
        misses = self._store.misses

        async def work() -> None:
            for part in parts:
                place = tuple(
                    slice(p.start - r.start, p.stop - r.start)
                    for p, r in zip(part, region, strict=True)
                )
                block[place] = await self._array.getitem(part)

        await together(work() for _ in range(CONNECTIONS))
        if self._store.misses > misses:
            await self._require_blank()
        return block

    async def _require_blank(self) -> None:
        """Make sure that the files that were missing are blank chunks."""
        if self._blank is not None and len(self._store.absent) > self._blank:
            raise RequestError("it is incomplete: some of its chunks are missing")
        # Some servers answer 404 to everything once a signature has expired.
        if await nodes.metadata(self._url) is None:
            raise RequestError(
                "it is no longer on the server, or its signature has expired. Once it can "
                "be read again, a job continues where it stopped"
            )


def _cut(span: slice, size: int) -> list[slice]:
    """Cut a span at the edges of chunks."""
    starts = range(span.start // size * size, span.stop, size)
    return [slice(max(at, span.start), min(at + size, span.stop)) for at in starts]
