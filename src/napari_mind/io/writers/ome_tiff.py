"""Writes OME-TIFF."""

import json
import math
import os
import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_mind.base.arrays import Shape
from napari_mind.base.monitor import Monitor
from napari_mind.io import record
from napari_mind.io.durable import flush
from napari_mind.io.lazy import Mapped
from napari_mind.io.stack import Stack
from napari_mind.io.writers.base import Writer, as_channels

_NOT_XML = re.compile("[^\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _attribute(name: str) -> str:
    """Return a name that XML holds without a character reference such as `&#10;`.

    Bio-Formats, and so Fiji, breaks up every such reference before it parses.
    """
    return _NOT_XML.sub("", re.sub(r"[\t\n\r]+", " ", name))


class TiffWriter(Writer):
    """An uncompressed OME-TIFF, laid out in full before its pixels come."""

    def _arrange(self, stack: Stack) -> dict[str, str]:
        leading = "".join(a for a in stack.axes if a in "TCZ")
        if "S" in stack.axes and stack.data.shape[stack.axes.index("S")] in (3, 4):
            return {a: a for a in leading + "YXS"}
        return as_channels(stack, leading + "C" * ("C" not in leading) + "YX")

    def _open(self, chunk: Shape) -> Any:
        if not self._path.exists():
            draft, stack = self._path.with_suffix(".draft"), self._stack
            known = all(a in stack.units for a in "XY")
            tifffile.imwrite(
                draft,
                shape=self._shape,
                dtype=self._dtype,
                ome=True,
                bigtiff=math.prod(self._shape) * self._dtype.itemsize > 2**31,
                photometric="rgb" if "S" in self._axes else "minisblack",
                metadata={"axes": self._axes},
                # For readers that do not look at the XML.
                resolution=(1e4 / stack.spacing["X"], 1e4 / stack.spacing["Y"])
                if known
                else None,
                resolutionunit="centimeter" if known else None,
            )
            if hasattr(os, "posix_fallocate"):
                # A full disk then raises here, instead of killing a mapped write.
                with draft.open("r+b") as file:
                    os.posix_fallocate(file.fileno(), 0, draft.stat().st_size)
            flush(draft)
            draft.replace(self._path)
        with tifffile.TiffFile(self._path) as file:
            offset = file.pages.first.dataoffsets[0]
        return Mapped(self._path, offset, self._shape, self._dtype)

    def _flush(self, starts: Shape) -> None:
        flush(self._path)

    def finish(self, about: Mapping[str, Any] | None, monitor: Monitor) -> None:
        # ElementTree sets the names, since tifffile leaves some unescaped.
        root, stack = (
            ElementTree.fromstring(tifffile.tiffcomment(self._path) or ""),
            self._stack,
        )
        space = root.tag[: root.tag.index("}") + 1]
        image, pixels = root.findall("{*}Image")[0], root.findall(".//{*}Pixels")[0]
        image.set("Name", _attribute(stack.name))
        for channel, name in zip(
            pixels.findall("{*}Channel"), self._channel_names(), strict=False
        ):
            channel.set("Name", _attribute(name))
        for letter, step in stack.spacing.items():
            key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            if letter in stack.units or letter != "T":
                unit = "s" if letter == "T" else "\N{MICRO SIGN}m"
                pixels.set(key, repr(float(step)))
                pixels.set(
                    f"{key}Unit", unit if letter in stack.units else "reference frame"
                )
        if about is not None and root.find(".//{*}MapAnnotation") is None:
            ElementTree.SubElement(image, f"{space}AnnotationRef", ID="Annotation:0")
            notes = root.find("{*}StructuredAnnotations")
            if notes is None:
                notes = ElementTree.SubElement(root, f"{space}StructuredAnnotations")
            note = ElementTree.SubElement(
                notes, f"{space}MapAnnotation", ID="Annotation:0"
            )
            values = ElementTree.SubElement(note, f"{space}Value")
            ElementTree.SubElement(values, f"{space}M", K=record.KEY).text = json.dumps(
                about
            )
        for element in root.iter():
            element.tag = element.tag.removeprefix(space)
        root.set("xmlns", space[1:-1])
        header = b'<?xml version="1.0" encoding="UTF-8"?>'
        tifffile.tiffcomment(self._path, header + ElementTree.tostring(root, "utf-8"))
