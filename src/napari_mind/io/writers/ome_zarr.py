"""Writes OME-Zarr."""

import math
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from napari_mind.core.arrays import Array, Region, Shape, corner
from napari_mind.core.monitor import Monitor
from napari_mind.core.stack import Stack, shown_colours
from napari_mind.io import record, supplement
from napari_mind.io.readers.zarr_arrays import absent_chunks
from napari_mind.io.writers.base import (
    Arrangement,
    Pixels,
    Writer,
    as_channels,
    convert,
)
from napari_mind.io.writers.pyramid import halve
from napari_mind.io.writers.shards import COMPRESSOR, ZarrFiles
from napari_mind.running.grid import Grid, filled_box

_SMALLEST_LEVEL = 256
# A shard holds this share of its level, so that many workers can write at once, but within
# these bounds in bytes before compression. A terabyte is then about 2,000 files.
_SHARE, _LEAST_BYTES, _MOST_BYTES = 1 / 64, 2**24, 2**29
# A reader fetches a shard's whole index, which has 16 bytes for each chunk.
_MOST_CHUNKS = 4096


@dataclass(frozen=True)
class _ZarrPixels:
    files: ZarrFiles
    arrangement: Arrangement

    @property
    def block(self) -> Shape:
        counts = np.floor_divide(self.files.file_shape, self.files.chunk)
        return self.arrangement.counts(tuple(counts.tolist()))

    def write(self, region: Region, cores: Iterable[tuple[Region, Array]]) -> None:
        stored, dtype = self.arrangement, self.files.dtype
        chunks = (
            (corner(stored.region(core)), stored.values(convert(values, dtype)))
            for core, values in cores
        )
        self.files.write(corner(stored.region(region)), chunks)


class ZarrWriter(Writer):
    """A multiscale, sharded OME-Zarr 0.5. Each level halves Y and X."""

    overhead = 4 / 3

    @staticmethod
    def _arrange(stack: Stack) -> dict[str, str]:
        return as_channels(stack, "TCZYX")

    @staticmethod
    def _block(
        arrangement: Arrangement, dtype: np.dtype[Any], shape: Shape, chunk: Shape
    ) -> Shape:
        wanted = np.clip(
            _SHARE * math.prod(shape) * dtype.itemsize, _LEAST_BYTES, _MOST_BYTES
        )
        most = min(int(wanted) // (math.prod(chunk) * dtype.itemsize), _MOST_CHUNKS)
        axes = [
            axis for axis, letter in enumerate(arrangement.made_of) if letter != "C"
        ]
        return filled_box(Grid.plain(shape, chunk).counts, most, axes[::-1])

    def _open(self, chunk: Shape) -> Pixels:
        self._group = zarr.open_group(self._path, mode="a", zarr_format=3)
        self._chunk = chunk
        # A job that an earlier release began goes on without shards.
        array: Any = (
            self._group["0"] if "0" in self._group else self._level(0, self._shape)
        )
        self._require_shape(array.shape == self._shape)
        self._array = array
        return _ZarrPixels(self._files(self._array), self._arrangement)

    def _level(self, number: int, shape: Shape) -> Any:
        chunk = tuple(map(min, self._chunk, shape))
        block = self._block(self._arrangement, self._dtype, shape, chunk)
        return self._group.create_array(
            str(number),
            shape=shape,
            chunks=chunk,
            shards=tuple(map(operator.mul, block, chunk)) if max(block) > 1 else None,
            dtype=self._dtype,
            compressors=COMPRESSOR,
            dimension_names=list(self._axes.lower()),
            overwrite=True,
        )

    def _files(self, level: Any) -> ZarrFiles:
        path, drafts = self._path / level.basename, self._path.parent
        return ZarrFiles(
            path, drafts, level.shape, level.chunks, level.shards, self._dtype
        )

    def finish(self, about: Mapping[str, Any] | None, monitor: Monitor) -> None:
        from yaozarrs import v05

        levels = [self._array]
        while (
            max(levels[-1].shape[-2:]) > _SMALLEST_LEVEL
            and min(levels[-1].shape[-2:]) > 1
        ):
            levels.append(self._halved(len(levels), levels[-1], monitor))
        stack = self._stack
        kinds = {"T": "time", "C": "channel"}
        axes = [
            {
                "name": a.lower(),
                "type": kinds.get(a, "space"),
                "unit": stack.units.get(a),
            }
            for a in self._axes
        ]
        spacings = np.array([stack.spacing.get(a, 1.0) for a in self._axes])
        origin = np.array([stack.origin.get(a, 0.0) for a in self._axes])
        datasets = []
        for number in range(len(levels)):
            scale = spacings * [2**number if a in "YX" else 1 for a in self._axes]
            transforms = [
                {"type": "scale", "scale": scale.tolist()},
                {
                    "type": "translation",
                    "translation": (origin + (scale - spacings) / 2).tolist(),
                },
            ]
            datasets.append(
                {"path": str(number), "coordinateTransformations": transforms}
            )
        ome: dict[str, Any] = {
            "version": "0.5",
            "multiscales": [
                {"name": stack.name, "axes": axes, "datasets": datasets, "type": "mean"}
            ],
        }
        channels = self._channels()
        if len(channels) > 1 or any(channels[0]):
            names = [name for name, _ in channels]
            colours = shown_colours([colour for _, colour in channels])
            ome["omero"] = {
                "channels": [
                    {
                        "label": name,
                        "color": colour,
                        "active": True,
                        "window": self._window(n, levels[-1]),
                    }
                    for n, (name, colour) in enumerate(zip(names, colours, strict=True))
                ]
            }
        kept = supplement.of(stack, self._optics())
        kept["blank chunks"] = absent_chunks(self._path / "0")
        attributes = {
            "ome": v05.Image.model_validate(ome).model_dump(
                mode="json", exclude_none=True
            )
        }
        self._group.update_attributes(
            attributes
            | {supplement.KEY: kept}
            | ({record.KEY: dict(about)} if about else {})
        )
        # What a kill left of files that the zarr package was writing.
        for draft in self._path.rglob("*.partial"):
            draft.unlink()

    def _halved(self, number: int, finer: Any, monitor: Monitor) -> Any:
        level = self._level(
            number, (*finer.shape[:-2], *(n // 2 for n in finer.shape[-2:]))
        )
        halve(self._path / finer.basename, self._files(level), monitor)
        return level

    def _window(self, number: int, coarsest: Any) -> dict[str, Any]:
        """Return a channel's range of values, which the format wants beside its name."""
        middle = [
            number if a == "C" else n // 2
            for a, n in zip(self._axes, coarsest.shape, strict=True)
        ]
        plane = coarsest[(*middle[:-2], slice(4096), slice(4096))]
        finite = plane[np.isfinite(plane)]
        low, high = (
            (float(finite.min()), float(finite.max())) if finite.size else (0, 1)
        )
        return {"min": low, "start": low, "end": high, "max": high}
