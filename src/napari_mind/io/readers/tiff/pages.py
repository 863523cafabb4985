"""Reads TIFF: OME, ImageJ, LSM, Micro-Manager and plain."""

import contextlib
import json
import logging
import logging.handlers
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile
import zarr

from napari_mind.base.arrays import Array, Region
from napari_mind.io import record
from napari_mind.io.lazy import Mapped, lazy
from napari_mind.io.stack import UNLABELLED, Series, Stack, as_series

# A larger page is read by its own strips or tiles.
_PAGE_BYTES = 64 * 2**20
_DAMAGE = re.compile(
    "corrupt|invalid page offset|missing|failed to (read|reshape)|does not match"
)


def series(path: Path) -> list[Series]:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        stacks = [_stack(path, file, number) for number in range(len(file.series))]
    return [
        one
        for stack in stacks
        for one in as_series(stack.axes, stack.data.shape, partial(replace, stack))
    ]


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs a truncated file, and gives fewer frames or zeros for it."""
    logger, heard = (
        logging.getLogger("tifffile"),
        logging.handlers.BufferingHandler(10**6),
    )
    logger.addHandler(heard)
    try:
        yield
    finally:
        logger.removeHandler(heard)
    for entry in heard.buffer:
        if _DAMAGE.search(entry.getMessage()):
            detail = entry.getMessage().rpartition("> ")[2]
            raise ValueError(f"it is truncated or damaged ({detail})")


def _stack(path: Path, file: tifffile.TiffFile, number: int) -> Stack:
    found = file.series[number]
    files = {path}
    if found.dataoffset is not None and found.parent is file and not found.is_multifile:
        dtype = found.dtype.newbyteorder(file.byteorder)
        data = Mapped(path, found.dataoffset, found.shape, dtype).lazy()
    else:
        for page in found.pages:
            if page is None:
                raise ValueError("some of its planes are missing")
            handle = page.parent.filehandle
            files.add(Path(handle.path))
            ends = zip(page.dataoffsets, page.databytecounts, strict=True)
            if max(start + length for start, length in ends) > handle.size:
                raise ValueError("it is truncated")
        mode = "page" if found.keyframe.nbytes <= _PAGE_BYTES else "strile"
        with found.aszarr(level=0, chunkmode=mode) as store:
            chunks = list(zarr.open_array(store, mode="r").chunks)
        rows = found.axes.find("Y")
        chunks[rows] *= max(2**18 // math.prod(chunks), 1)
        data = lazy(
            path,
            partial(_open, path, number, mode),
            found.shape,
            found.dtype,
            tuple(chunks),
        )
    stack = Stack(
        data, found.axes.replace("I", UNLABELLED), name=found.name, files=sorted(files)
    )
    if found.kind == "ome":
        return _with_ome(stack, file.ome_metadata or "", number)
    steps, names = _resolution(found.keyframe), list[str]()
    for describe in (_imagej, _lsm, _micro_manager):
        more_steps, more_names = describe(file)
        steps, names = steps | more_steps, more_names or names
    return replace(stack.with_steps(steps), channel_names=names)


def _open(path: Path, number: int, mode: str) -> Callable[[Region], Array]:
    store = tifffile.imread(path, series=number, level=0, aszarr=True, chunkmode=mode)
    return zarr.open_array(store, mode="r").__getitem__  # type: ignore[return-value]


def _with_ome(stack: Stack, xml: str, number: int) -> Stack:
    root = ElementTree.fromstring(xml)
    images = [
        i
        for i in root.findall("{*}Image")
        if i.find("{*}Pixels/{*}TiffData") is not None
    ]
    image = images[min(number, len(images) - 1)]
    pixels = image.findall("{*}Pixels")[0]
    steps = {
        a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um"))
        for a in "ZYX"
    }
    step, unit = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
    if not step and "T" in stack.axes:
        first = [
            p
            for p in pixels.findall("{*}Plane[@DeltaT]")
            if p.get("TheZ") == p.get("TheC") == "0"
        ]
        if len(first) > 1:
            times = [float(plane.attrib["DeltaT"]) for plane in first]
            step, unit = (
                str((max(times) - min(times)) / (len(times) - 1)),
                first[0].get("DeltaTUnit", "s"),
            )
    names = [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
    kept = root.findtext(f".//{{*}}M[@K='{record.KEY}']")
    return replace(
        stack.with_steps(steps | {"T": (step, unit)}),
        channel_names=names if any(names) else (),
        record=json.loads(kept) if kept else None,
    )


Description = tuple[dict[str, tuple[Any, Any]], list[str]]


def _sizes(page: Any, unit: Any) -> dict[str, tuple[Any, Any]]:
    pairs = zip("XY", page.resolution, strict=True)
    return {letter: (1 / per_unit, unit) for letter, per_unit in pairs if per_unit}


def _resolution(page: Any) -> dict[str, tuple[Any, Any]]:
    """Dots per inch at a screen's or a printer's density say nothing of the specimen."""
    unit = {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(int(page.resolutionunit))
    return (
        {}
        if unit is None or (unit == "inch" and page.resolution[0] <= 600)
        else _sizes(page, unit)
    )


def _imagej(file: tifffile.TiffFile) -> Description:
    if not (about := file.imagej_metadata):
        return {}, []
    unit = about.get("unit")
    steps = {"T": (about.get("finterval"), about.get("tunit", "s"))}
    if str(unit or "").strip():
        steps |= _sizes(file.pages.first, unit)
        # ImageJ leaves out a spacing of one.
        steps["Z"] = (
            about.get("spacing", about.get("slices") and 1),
            about.get("zunit", unit),
        )
    labels, count = about.get("Labels"), about.get("channels", 1)
    if (
        not isinstance(labels, list)
        or count == 1
        or labels != labels[:count] * (len(labels) // count)
    ):
        return steps, []
    return steps, labels[:count]


def _lsm(file: tifffile.TiffFile) -> Description:
    if not (about := file.lsm_metadata):
        return {}, []
    steps = {a: (about.get(f"VoxelSize{a}"), "m") for a in "ZYX"}
    names = (about.get("ChannelColors") or {}).get("ColorNames", [])
    return steps | {"T": (about.get("TimeIntervall"), "s")}, list(names)


def _micro_manager(file: tifffile.TiffFile) -> Description:
    if not (about := (file.micromanager_metadata or {}).get("Summary")):
        return {}, []
    keys = {
        "X": "PixelSize_um",
        "Y": "PixelSize_um",
        "Z": "z-step_um",
        "T": "Interval_ms",
    }
    steps = {a: (about[key], key[-2:]) for a, key in keys.items() if about.get(key)}
    return steps, list(about.get("ChNames", []))
