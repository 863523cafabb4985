"""Dask arrays over files. They travel to workers as a path, not as an open file."""

import contextlib
import math
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.locations import Location
from napari_mind.core.memory import require_memory
from napari_mind.core.notices import Notice, Remedy
from napari_mind.core.sources import FROM_FILE

#: Opens a file, and returns a function that reads a region of it.
Opener = Callable[[], Callable[[Region], Array]]

_MAPPED_EDGE, _MAPPED_PIXELS = 512, 2**18
# Dask's bookkeeping for each chunk of an array that is sliced.
_BYTES_PER_CHUNK = 500


class UnreadableError(OSError):
    """A file is not an image, or is damaged."""

    def __init__(self, path: Location, cause: object, *remedies: Remedy) -> None:
        self._arguments = (path, str(cause), *remedies)
        sentence = f"{' '.join(str(cause).split()).rstrip('.')}."
        #: What is wrong, without the file's name.
        self.cause = Notice(sentence, *remedies)
        super().__init__(Notice(f"Cannot read {path}:", self.cause))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments


class _FileArray:
    """Opens its file on first use, once in each process."""

    def __init__(
        self,
        path: Location,
        opener: Opener,
        shape: Shape,
        dtype: np.dtype[Any],
        thread_safe: bool,
    ) -> None:
        self._path, self._opener, self._thread_safe = path, opener, thread_safe
        self.shape, self.ndim, self.dtype = shape, len(shape), dtype
        self._read: Callable[[Region], Array] | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (
            self._path,
            self._opener,
            self.shape,
            self.dtype,
            self._thread_safe,
        )

    def __getitem__(self, index: Any) -> Array:
        """Dask may fuse its caller's slicing into this, so any basic index can come."""
        index = (*index, *[slice(None)] * (self.ndim - len(index)))
        wanted = [range(n)[part] for part, n in zip(index, self.shape, strict=True)]
        spans = [range(at, at + 1) if isinstance(at, int) else at for at in wanted]
        region = tuple(slice(span.start, span.stop) for span in spans)
        try:
            with self._lock:
                self._read = self._read or self._opener()
            with contextlib.nullcontext() if self._thread_safe else self._lock:
                block = np.asarray(self._read(region), self.dtype)
        except MemoryError:
            raise
        except Exception as error:  # Each library and codec has its own exceptions.
            raise UnreadableError(self._path, error) from error
        return block[
            tuple(
                0 if isinstance(at, int) else slice(None, None, at.step)
                for at in wanted
            )
        ]


def lazy(
    path: Location,
    opener: Opener,
    shape: Shape,
    dtype: Any,
    chunks: Shape,
    thread_safe: bool = False,
) -> da.Array:
    """Return a Dask array in native byte order.

    Threads take turns to read, unless what `opener` returns is `thread_safe`.
    """
    array = _FileArray(
        path, opener, tuple(shape), np.dtype(dtype).newbyteorder("="), thread_safe
    )
    sizes = [max(min(pair), 1) for pair in zip(shape, chunks, strict=True)]
    count = math.prod(-(-n // size) for n, size in zip(shape, sizes, strict=True))
    require_memory(
        math.prod(sizes) * array.dtype.itemsize,
        f"one chunk of {' x '.join(map(str, sizes))} pixels",
        "Store it again in smaller chunks",
    )
    require_memory(
        count * _BYTES_PER_CHUNK,
        f"keeping track of its {count:,} chunks",
        "Crop it, or store it again in larger chunks",
    )
    meta = np.empty((0,) * len(shape), array.dtype)
    name = f"{FROM_FILE}{uuid.uuid4().hex}"
    return da.from_array(array, tuple(chunks), name=name, fancy=False, meta=meta)


class Mapped:
    """An uncompressed array inside a file.

    The file is mapped anew for each access: a lasting map would count as memory in use.
    """

    def __init__(
        self, path: Path, offset: int, shape: Shape, dtype: Any, order: Any = "C"
    ) -> None:
        self._path = path
        self._layout = {
            "dtype": dtype,
            "offset": offset,
            "shape": shape,
            "order": order,
        }
        self.end = offset + math.prod(shape) * np.dtype(dtype).itemsize

    def __call__(self) -> Callable[[Region], Array]:
        return self.__getitem__

    def __getitem__(self, region: Region) -> Array:
        return np.array(np.memmap(self._path, mode="r", **self._layout)[region])

    def lazy(self) -> da.Array:
        if self._path.stat().st_size < self.end:
            raise ValueError("it is truncated")
        shape, dtype = self._layout["shape"], self._layout["dtype"]
        return lazy(self._path, self, shape, dtype, even_chunks(shape))


def even_chunks(shape: Shape) -> Shape:
    """Return chunks for an array that is stored in one piece."""
    chunks, room = [], _MAPPED_PIXELS
    for n in reversed(shape):
        chunks.append(max(min(n, _MAPPED_EDGE if len(shape) > 1 else n, room), 1))
        room //= chunks[-1]
    return tuple(chunks[::-1])


def chunk_blocks(shape: Shape, chunks: Shape, most: int) -> Shape:
    """Return blocks of whole chunks, of at most `most` pixels. Y and X grow first."""
    sizes = [max(min(pair), 1) for pair in zip(shape, chunks, strict=True)]
    while 2 * math.prod(sizes) <= most:
        short = [
            axis
            for axis, size in enumerate(sizes)
            if size < shape[axis] and (2 * size <= _MAPPED_EDGE or len(shape) == 1)
        ]
        if not short:
            break
        in_plane = [axis for axis in short if axis >= len(shape) - 2]
        axis = min(in_plane or short[-1:], key=sizes.__getitem__)
        sizes[axis] = min(2 * sizes[axis], shape[axis])
    return tuple(sizes)


def by_planes(
    read_plane: Callable[[Shape], Array], leading: int, region: Region
) -> Array:
    """Read a region from a library that gives one plane per index of the leading axes."""
    spans = [range(part.start, part.stop) for part in region[:leading]]
    counts = tuple(map(len, spans))
    planes = [
        read_plane(tuple(span[i] for span, i in zip(spans, place, strict=True)))[
            region[leading:]
        ]
        for place in np.ndindex(*counts)
    ]
    return np.reshape(planes, counts + planes[0].shape)
