"""Writes the files of a Zarr array chunk by chunk, whether or not it is sharded.

The zarr package writes a shard only from one array in memory, and rewrites it for each
chunk otherwise. Here a shard of any size takes the memory of one chunk.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc
from numcodecs.checksum32 import CRC32C
from zarr.codecs import BloscCodec

from napari_mind.core.arrays import Array, Shape
from napari_mind.core.durable import replacing

#: What the array's metadata must name as its compressor.
COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
# In a shard's index, this stands for the offset and the length of a blank chunk.
_BLANK = 2**64 - 1


@dataclass(frozen=True)
class ZarrFiles:
    """An array's files. They are begun in the folder `drafts`, on the same disk."""

    path: Path
    drafts: Path
    shape: Shape
    chunk: Shape
    #: None if each chunk is a file of its own.
    shard: Shape | None
    dtype: np.dtype[Any]

    @property
    def file_shape(self) -> Shape:
        return self.shard or self.chunk

    def write(self, start: Shape, chunks: Iterable[tuple[Shape, Array]]) -> None:
        """Write the file that begins at this pixel, from its chunks and where they begin."""
        place = np.floor_divide(start, self.file_shape)
        counts = np.floor_divide(self.file_shape, self.chunk)
        index = np.full((*counts, 2), _BLANK, "<u8")
        with replacing(self.path.joinpath("c", *map(str, place)), self.drafts) as file:
            for first, values in chunks:
                if self.shard and not values.any():
                    continue
                encoded = self._encoded(values)
                index[tuple(np.subtract(first, start) // self.chunk)] = (
                    file.tell(),
                    len(encoded),
                )
                file.write(encoded)
            if self.shard:
                file.write(CRC32C(location="end").encode(index.tobytes()))

    def _encoded(self, values: Array) -> bytes:
        if values.shape != self.chunk:
            values = np.pad(
                values, [(0, n) for n in np.subtract(self.chunk, values.shape)]
            )
        stored = np.ascontiguousarray(values, self.dtype.newbyteorder("<"))
        return Blosc("zstd", COMPRESSOR.clevel, Blosc.SHUFFLE).encode(stored)
