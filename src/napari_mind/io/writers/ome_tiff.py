"""Writes OME-TIFF."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_mind.core.arrays import Array, Region, Shape, extent, relative
from napari_mind.core.durable import flush
from napari_mind.core.monitor import Monitor
from napari_mind.core.stack import Stack
from napari_mind.io import record, supplement
from napari_mind.io.lazy import Mapped
from napari_mind.io.writers.base import (
    Arrangement,
    Pixels,
    Writer,
    as_channels,
    convert,
)
from napari_mind.io.writers.ome_optics import add_optics
from napari_mind.io.writers.raw import RawArray, reserve
from napari_mind.running.grid import Grid, filled_box

_NEAREST_TYPES = {"bool": "u1", "float16": "f4", "int64": "i4", "uint64": "u4"}
# A block is put together in memory, so that it is written in long runs.
_BLOCK_BYTES = 2**25


@dataclass(frozen=True)
class _TiffPixels:
    raw: RawArray
    arrangement: Arrangement
    block: Shape
    #: The type of the input.
    given: np.dtype[Any]

    def write(self, region: Region, cores: Iterable[tuple[Region, Array]]) -> None:
        raw, stored = self.raw, self.arrangement.region(region)
        block = np.zeros(extent(stored), raw.dtype)
        lacking = np.ones(extent(stored), bool)
        for core, values in cores:
            self._require_fit(values)
            part = relative(self.arrangement.region(core), stored)
            block[part] = self.arrangement.values(convert(values, raw.dtype))
            lacking[part] = False
        if lacking.any():  # An earlier release wrote those cores, one by one.
            block[lacking] = Mapped(raw.path, raw.offset, raw.shape, raw.dtype)[stored][
                lacking
            ]
        raw.write(stored, block)

    def _require_fit(self, values: Array) -> None:
        given, stored = self.given, self.raw.dtype
        narrowed = stored.kind != "f" and given.itemsize > stored.itemsize
        if narrowed and np.abs(values).max(initial=0) > np.iinfo(stored).max:
            raise ValueError(
                f"OME-TIFF has no {given}, and the values are too large for {stored}. "
                "Write an OME-Zarr, or floats."
            )


class TiffWriter(Writer):
    """An uncompressed OME-TIFF, laid out in full before its pixels come."""

    @staticmethod
    def stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(_NEAREST_TYPES.get(dtype.name, dtype.name))

    @staticmethod
    def _arrange(stack: Stack) -> dict[str, str]:
        leading = "".join(a for a in stack.axes if a in "TCZ")
        if "S" in stack.axes and stack.data.shape[stack.axes.index("S")] in (3, 4):
            return {a: a for a in leading + "YXS"}
        return as_channels(stack, leading + ("C" if "C" not in leading else "") + "YX")

    @staticmethod
    def _block(
        arrangement: Arrangement, dtype: np.dtype[Any], shape: Shape, chunk: Shape
    ) -> Shape:
        """The colours of a pixel lie side by side, so they are always written together."""
        most = _BLOCK_BYTES // (math.prod(chunk) * dtype.itemsize)
        made_of = list(arrangement.made_of.values())
        axes = [axis for axis, parts in enumerate(made_of) if len(parts) == 1]
        least = shape[-1] if made_of[-1] == "S" else 1
        return filled_box(Grid.plain(shape, chunk).counts, max(most, least), axes[::-1])

    def _open(self, chunk: Shape) -> Pixels:
        if not self._path.exists():
            draft, stack = self._path.with_suffix(".draft"), self._stack
            densities = [1e4 / stack.spacing[a] for a in "XY" if a in stack.units]
            # TIFF's own tags are fractions of 32-bit numbers.
            known = sum(1e-3 < density < 2**31 for density in densities) == 2
            tifffile.imwrite(
                draft,
                shape=self._shape,
                dtype=self._dtype,
                ome=True,
                bigtiff=math.prod(self._shape) * self._dtype.itemsize > 2**31,
                photometric="rgb" if "S" in self._axes else "minisblack",
                metadata={"axes": self._axes},
                # For readers that do not look at the XML.
                resolution=(densities[0], densities[1]) if known else None,
                resolutionunit="centimeter" if known else None,
            )
            reserve(draft)
            flush(draft)
            draft.replace(self._path)
        with tifffile.TiffFile(self._path) as file:
            offset, size = file.pages.first.dataoffsets[0], file.series[0].size
        self._require_shape(size == math.prod(self._shape))
        arrangement, given = self._arrangement, self._stack.data.dtype
        block = self._block(arrangement, self._dtype, self._shape, chunk)
        raw = RawArray(self._path, offset, self._shape, self._dtype)
        return _TiffPixels(raw, arrangement, arrangement.counts(block), given)

    def finish(self, about: Mapping[str, Any] | None, monitor: Monitor) -> None:
        # ElementTree sets the names, since tifffile leaves some unescaped.
        root = ElementTree.fromstring(tifffile.tiffcomment(self._path) or "")
        stack = self._stack
        space = root.tag[: root.tag.index("}") + 1]
        image, pixels = root.findall("{*}Image")[0], root.findall(".//{*}Pixels")[0]
        image.set("Name", supplement.for_xml(stack.name))
        channels = zip(pixels.findall("{*}Channel"), self._channels(), strict=False)
        for channel, (name, colour) in channels:
            if name:
                channel.set("Name", supplement.for_xml(name))
            if colour:
                packed = bytes.fromhex(f"{colour}FF")
                channel.set("Color", str(int.from_bytes(packed, signed=True)))
        pixels.attrib |= self._quantities(
            stack.spacing, "TimeIncrement", "PhysicalSize"
        )
        # A run that was killed while it finished may have come this far before.
        for parent, tag in (
            (pixels, "Plane"),
            (image, "AnnotationRef"),
            (root, "StructuredAnnotations"),
        ):
            for element in parent.findall(f"{space}{tag}"):
                parent.remove(element)
        add = ElementTree.SubElement
        if position := self._quantities(stack.origin, "DeltaT", "Position"):
            add(pixels, f"{space}Plane", position, TheZ="0", TheC="0", TheT="0")
        add(image, f"{space}AnnotationRef", ID="Annotation:0")
        notes = add(root, f"{space}StructuredAnnotations")
        values = add(
            add(notes, f"{space}MapAnnotation", ID="Annotation:0"), f"{space}Value"
        )
        add_optics(root, space, self._optics())
        extra = supplement.of(stack, self._optics())
        for key, kept in ((record.KEY, about), (supplement.KEY, extra)):
            if kept is not None:
                add(values, f"{space}M", K=key).text = json.dumps(kept)
        for element in root.iter():
            element.tag = element.tag.removeprefix(space)
        root.set("xmlns", space[1:-1])
        header = b'<?xml version="1.0" encoding="UTF-8"?>'
        tifffile.tiffcomment(self._path, header + ElementTree.tostring(root, "utf-8"))

    def _quantities(
        self, values: Mapping[str, float], time: str, length: str
    ) -> dict[str, str]:
        """Return values by axis as attributes with these names. A bare time has none."""
        attributes, units = {}, self._stack.units
        for letter, value in values.items():
            if letter in units or letter != "T":
                key, unit = (
                    (time, "s")
                    if letter == "T"
                    else (length + letter, "\N{MICRO SIGN}m")
                )
                attributes[key] = repr(float(value))
                attributes[f"{key}Unit"] = (
                    unit if letter in units else "reference frame"
                )
        return attributes
