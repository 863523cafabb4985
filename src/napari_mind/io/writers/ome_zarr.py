"""Writes OME-Zarr."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from napari_mind.base.arrays import Shape
from napari_mind.base.monitor import Monitor
from napari_mind.io import record, supplement
from napari_mind.io.durable import flush
from napari_mind.io.readers.zarr_arrays import absent_chunks
from napari_mind.io.stack import Stack, shown_colours
from napari_mind.io.writers.base import Writer, as_channels, converted

_SMALLEST_LEVEL = 256


class ZarrWriter(Writer):
    """A multiscale OME-Zarr 0.5. Each level halves Y and X."""

    overhead = 4 / 3

    def _arrange(self, stack: Stack) -> dict[str, str]:
        return as_channels(stack, "TCZYX")

    def _open(self, chunk: Shape) -> Any:
        self._group = zarr.open_group(self._path, mode="a", zarr_format=3)
        self._chunk = chunk
        array: Any = (
            self._group["0"] if "0" in self._group else self._level(0, self._shape)
        )
        self._require_shape(array.shape == self._shape)
        return array

    def _level(self, number: int, shape: Shape) -> Any:
        return self._group.create_array(
            str(number),
            shape=shape,
            chunks=tuple(map(min, self._chunk, shape)),
            dtype=self._dtype,
            compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
            dimension_names=list(self._axes.lower()),
            overwrite=True,
        )

    def _flush(self, starts: Shape) -> None:
        place = tuple(at // n for at, n in zip(starts, self._array.chunks, strict=True))
        key = Path("0", self._array.metadata.encode_chunk_key(place))
        # A chunk of zeros is not stored.
        if (self._path / key).exists():
            flush(*(self._path / part for part in (key, *key.parents)))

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
        steps = np.array([stack.spacing.get(a, 1.0) for a in self._axes])
        origin = np.array([stack.origin.get(a, 0.0) for a in self._axes])
        datasets = []
        for number in range(len(levels)):
            scale = steps * [2**number if a in "YX" else 1 for a in self._axes]
            transforms = [
                {"type": "scale", "scale": scale.tolist()},
                {
                    "type": "translation",
                    "translation": (origin + (scale - steps) / 2).tolist(),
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
        # What a kill left of chunks that were being written.
        for draft in self._path.rglob("*.partial"):
            draft.unlink()

    def _halved(self, number: int, finer: Any, monitor: Monitor) -> Any:
        level = self._level(
            number, (*finer.shape[:-2], *(n // 2 for n in finer.shape[-2:]))
        )
        for done, place in enumerate(np.ndindex(*level.cdata_shape)):
            monitor.progress("writing coarser levels", done, level.nchunks)
            monitor.checkpoint()
            sizes = zip(place, level.chunks, level.shape, strict=True)
            region = [slice(i * n, min((i + 1) * n, length)) for i, n, length in sizes]
            block = finer[
                (*region[:-2], *(slice(2 * s.start, 2 * s.stop) for s in region[-2:]))
            ]
            quarters = [block[..., y::2, x::2] / 4 for y in (0, 1) for x in (0, 1)]
            level[tuple(region)] = converted(np.asarray(sum(quarters)), self._dtype)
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
