"""What the writers share: they take one region at a time, in any order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape, extent
from napari_mind.core.monitor import Monitor
from napari_mind.core.stack import Stack

#: The type of a result, unless the input's is asked for.
FLOAT = np.dtype(np.float32)
_SAMPLES = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


def convert(values: Array, dtype: np.dtype[Any]) -> Array:
    """Round and clip to a type's range, so that nothing wraps."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    # The largest 64-bit integers have no float: the nearest one lies beyond them.
    highest = float(limits.max) if dtype.itemsize < 8 else np.nextafter(limits.max, 0)
    return np.clip(np.rint(values.astype(np.float64)), limits.min, highest).astype(
        dtype
    )


@dataclass(frozen=True)
class Arrangement:
    """How a stack's axes become those of a format."""

    axes: str
    shape: Shape
    #: For each stored axis, the stack's axes that it is made of.
    made_of: dict[str, str]

    def sizes(self, sizes: Shape) -> Shape:
        given = dict(zip(self.axes, sizes, strict=True))
        return tuple(
            math.prod(given.get(a, 1) for a in parts) for parts in self.made_of.values()
        )

    def region(self, region: Region) -> Region:
        """Along an axis that is made of two, the region must be one pixel long."""
        stored = []
        for parts, n in zip(
            self.made_of.values(), self.sizes(extent(region)), strict=True
        ):
            start = 0
            for axis in (self.axes.index(a) for a in parts if a in self.axes):
                start = start * self.shape[axis] + region[axis].start
            stored.append(slice(start, start + n))
        return tuple(stored)

    def values(self, values: Array) -> Array:
        letters = "".join(self.made_of.values())
        order = [self.axes.index(a) for a in letters if a in self.axes]
        return values.transpose(order).reshape(self.sizes(values.shape))

    def counts(self, stored: Shape) -> Shape:
        """Return a number for each stored axis as one for each of the stack's."""
        given = dict(zip(self.made_of.values(), stored, strict=True))
        return tuple(given.get(a, 1) for a in self.axes)


class Pixels(Protocol):
    """An output's pixels, as the workers write them. Regions are on the stack's axes."""

    @property
    def block(self) -> Shape:
        """The chunks along each axis that are written together."""

    def write(self, region: Region, cores: Iterable[tuple[Region, Array]]) -> None:
        """Store a block from its chunks. It is on the device when this returns."""


class Writer(ABC):
    """Lays out an image, and adds its metadata once its `pixels` are written.

    Opening an existing path continues it.
    """

    #: The size on disk, at most, relative to the pixels' own.
    overhead = 1.0

    def __init__(
        self, path: Path, stack: Stack, dtype: np.dtype[Any], chunk: Shape
    ) -> None:
        self._path, self._stack, self._dtype = path.absolute(), stack, dtype
        self._arrangement = self._arranged(stack)
        self._axes = "".join(self._arrangement.made_of)
        self._shape = self._arrangement.sizes(stack.data.shape)
        self.pixels = self._open(self._arrangement.sizes(chunk))

    @classmethod
    def _arranged(cls, stack: Stack) -> Arrangement:
        return Arrangement(stack.axes, stack.data.shape, cls._arrange(stack))

    @classmethod
    def block_for(cls, stack: Stack, dtype: np.dtype[Any], chunk: Shape) -> Shape:
        """Return the `block` of a new output's pixels."""
        arrangement = cls._arranged(stack)
        sizes = map(arrangement.sizes, (stack.data.shape, chunk))
        return arrangement.counts(cls._block(arrangement, dtype, *sizes))

    @staticmethod
    def stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
        """Return the nearest type that the format has."""
        return dtype.newbyteorder("=")

    @staticmethod
    @abstractmethod
    def _arrange(stack: Stack) -> dict[str, str]: ...

    @staticmethod
    @abstractmethod
    def _block(
        arrangement: Arrangement, dtype: np.dtype[Any], shape: Shape, chunk: Shape
    ) -> Shape:
        """Return the chunks in a block along each stored axis."""

    @abstractmethod
    def _open(self, chunk: Shape) -> Pixels: ...

    @abstractmethod
    def finish(self, about: Mapping[str, Any] | None, monitor: Monitor) -> None:
        """Add the metadata, with the record of the run if there is one."""

    def _require_shape(self, fits: bool) -> None:
        if not fits:
            raise FileExistsError(
                f"{self._path.parent} was begun by a release that misread this input's "
                "shape. Remove that folder to start again."
            )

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
