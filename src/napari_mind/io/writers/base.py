"""What the writers share: they take one region at a time, in any order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.monitor import Monitor
from napari_mind.io.stack import Stack

#: The type of a result, unless the input's is asked for.
FLOAT = np.dtype(np.float32)
_SAMPLES = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


def converted(values: Array, dtype: np.dtype[Any]) -> Array:
    """Round and clip to a type's range, so that nothing wraps."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    # The largest 64-bit integers have no float: the nearest one lies beyond them.
    highest = float(limits.max) if dtype.itemsize < 8 else np.nextafter(limits.max, 0)
    return np.clip(np.rint(values.astype(np.float64)), limits.min, highest).astype(
        dtype
    )


class Writer(ABC):
    """Takes regions in the stack's axis order, and stores them in the format's.

    Opening an existing path continues it.
    """

    #: The size on disk, at most, relative to the pixels' own.
    overhead = 1.0

    def __init__(
        self, path: Path, stack: Stack, dtype: np.dtype[Any], chunk: Shape
    ) -> None:
        self._path, self._stack, self._dtype = path, stack, dtype
        #: For each stored axis, the stack's axes that it is made of.
        self._made_of = self._arrange(stack)
        self._axes = "".join(self._made_of)
        self._shape = self._stored(stack.data.shape)
        self._array = self._open(self._stored(chunk))

    @staticmethod
    def stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
        """Return the nearest type that the format has."""
        return dtype.newbyteorder("=")

    @abstractmethod
    def _arrange(self, stack: Stack) -> dict[str, str]: ...

    @abstractmethod
    def _open(self, chunk: Shape) -> Any: ...

    @abstractmethod
    def finish(self, about: Mapping[str, Any] | None, monitor: Monitor) -> None:
        """Add the metadata, with the record of the run if there is one."""

    @abstractmethod
    def _flush(self, starts: Shape) -> None:
        """Make the chunk that starts here survive a power cut."""

    def _require_shape(self, fits: bool) -> None:
        if not fits:
            raise FileExistsError(
                f"{self._path.parent} was begun by a release that misread this input's "
                "shape. Remove that folder to start again."
            )

    def _stored(self, values: Shape) -> Shape:
        given = dict(zip(self._stack.axes, values, strict=True))
        return tuple(
            math.prod(given.get(a, 1) for a in parts)
            for parts in self._made_of.values()
        )

    def write(self, region: Region, values: Array) -> None:
        """Store one chunk. It is on the device when this returns."""
        axes = self._stack.axes
        order = [axes.index(a) for a in "".join(self._made_of.values()) if a in axes]
        block = (
            converted(values, self._dtype)
            .transpose(order)
            .reshape(self._stored(values.shape))
        )
        starts = []
        for parts in self._made_of.values():
            held = [axes.index(a) for a in parts if a in axes]
            sizes = [self._stack.data.shape[axis] for axis in held]
            starts.append(
                int(np.ravel_multi_index([region[i].start for i in held], sizes))
                if held
                else 0
            )
        self._array[
            tuple(slice(at, at + n) for at, n in zip(starts, block.shape, strict=True))
        ] = block
        self._flush(tuple(starts))

    def _optics(self) -> list[Mapping[str, Any]]:
        """Return each stored channel's optics, or nothing if none are known."""
        optics = self._stack.optics
        if len(optics) != self._stack.channel_count or not any(optics):
            return []
        samples = len(self._channels()) // len(optics)
        return [known for known in optics for _ in range(samples)]

    def _channels(self) -> list[tuple[str, str]]:
        """Return each stored channel's name and colour. Either may be empty."""
        stack, count = self._stack, self._stack.channel_count
        names = list(stack.channel_names) or [""] * count
        if "S" not in stack.axes or "S" in self._axes:
            return list(zip(names, stack.channel_colours or [""] * count, strict=True))
        samples = stack.data.shape[stack.axes.index("S")]
        parts = (
            list(_SAMPLES)[:samples]
            if samples in (3, 4)
            else list(map(str, range(samples)))
        )
        if not stack.channel_names and "C" in stack.axes:
            names = list(map(str, range(count)))
        return [
            (f"{name} {part}".strip(), _SAMPLES.get(part, ""))
            for name in names
            for part in parts
        ]


def as_channels(stack: Stack, letters: str) -> dict[str, str]:
    """Lay out these letters, with colour samples counted as channels."""
    present = set(stack.axes.replace("S", "C")) | set("YX")
    return {a: "CS" if a == "C" else a for a in letters if a in present}
