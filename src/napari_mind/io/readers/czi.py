"""Reads Zeiss CZI, through the `formats` extra."""

import math
import struct
import weakref
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import by_planes, lazy
from napari_mind.io.readers.description import Description, hex_colour, interval
from napari_mind.io.readers.optics import optics
from napari_mind.io.readers.vendors import library
from napari_mind.io.series import Series

_CHUNK = 2048
# Scene, view, illumination, phase, rotation and block.
_SERIES = "SVIHRB"
_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}

# The offset of the attachment directory's position in the file's header.
_DIRECTORY_POSITION = 104
# A segment's kind, its sizes, a count or a length, and the rest of its fixed part.
_SEGMENT = struct.Struct("<16s16xi252x")
# A directory entry: the attachment's position and the type of its content.
_ENTRY = struct.Struct("<12xq20x8s80x")


class _Block(NamedTuple):
    """One entry of the file's directory: a plane, or a tile of one."""

    place: dict[str, int]
    kind: str
    corners: tuple[int, int, int, int]


@dataclass(frozen=True)
class _Layout:
    """Where one series lies. Coordinates need not start at zero, nor be consecutive."""

    fixed: dict[str, int]
    along: dict[str, list[int]]
    kinds: dict[int, str]
    corner: tuple[int, int]


def series(path: Path) -> list[Series]:
    groups: dict[tuple[int, ...], list[_Block]] = defaultdict(list)

    def visit(number: int, entry: Any) -> bool:
        if entry.get_zoom() == 1:  # The others are a pyramid's coarser levels.
            place, kind = entry.coordinate.to_dict(), entry.pixelType.name
            area = entry.logicalRect
            corners = (area.x, area.y, area.x + area.w, area.y + area.h)
            key = (*(place.get(a, 0) for a in _SERIES), kind.startswith("Bgr"))
            groups[key].append(_Block(place, kind, corners))
        return True

    with library("pylibCZIrw.czi").open_czi(str(path)) as file:
        file.enumerate_subblocks(visit)
        about = _nested(file.metadata, "ImageDocument", "Metadata")
    return [partial(_stack, path, groups[key], about) for key in sorted(groups)]


def _stack(path: Path, blocks: list[_Block], about: Any) -> Stack:
    kinds = {block.place.get("C", 0): block.kind for block in blocks}
    if unknown := set(kinds.values()) - set(_TYPES):
        raise ValueError(f"its pixels are of the unsupported type {unknown.pop()}")
    planes = {tuple(block.place.get(a, 0) for a in "TCZ") for block in blocks}
    taken = dict(
        zip("TCZ", map(sorted, map(set, zip(*planes, strict=True))), strict=True)
    )
    along = {a: values for a, values in taken.items() if len(values) > 1}
    corners = np.array([block.corners for block in blocks])
    left, top = corners[:, :2].min(axis=0).tolist()
    right, bottom = corners[:, 2:].max(axis=0).tolist()
    samples = (3,) if blocks[0].kind.startswith("Bgr") else ()
    data = lazy(
        path,
        partial(_open, path, _Layout(blocks[0].place, along, kinds, (left, top))),
        (*map(len, along.values()), bottom - top, right - left, *samples),
        np.result_type(*(_TYPES[kind] for kind in kinds.values())),
        (*[1] * len(along), _CHUNK, _CHUNK, *samples),
    )
    absent = math.prod(map(len, taken.values())) - len(planes)
    notes = [f"{absent} of its planes were not recorded, and are read as blank"]
    stack = Stack(
        data,
        "".join(along) + "YX" + "S" * len(samples),
        files=[path],
        notes=notes if absent else [],
    )
    described = _describe(about, taken, blocks[0].place.get("S", 0), stack)
    return (described | _timing(path, about, taken["T"])).of(stack)


def _timing(path: Path, about: Any, taken: list[int]) -> Description:
    """Find the time interval. The times are listed in the XML, or else in an attachment."""
    timing = _nested(about, "Information", "Image", "Dimensions", "T", "Positions")
    times, notes = (_nested(timing, "List", "Offsets") or "").split(), []
    requested = float(_nested(timing, "Interval", "Increment") or 0)
    if len(times) < 2 <= len(taken):
        try:
            times = time_stamps(path)
        except ValueError as error:
            notes.append(f"{error}, so its time stamps are left out")
    # A scene need not have been imaged at every time point.
    if len(taken) > 1 and 0 <= taken[0] < taken[-1] < len(times):
        times = [times[t] for t in taken]
    return Description({"T": (interval(times, requested), "s")}, notes=notes)


def _describe(
    about: Any, taken: Mapping[str, list[int]], scene: int, stack: Stack
) -> Description:
    dimensions = _nested(about, "Information", "Image", "Dimensions")
    distances = _listed(_nested(about, "Scaling", "Items", "Distance"))
    metres = {d["@Id"]: float(d.get("Value") or 0) for d in distances}
    spacings = {a: (size, "m") for a, size in metres.items()}
    origins = {}
    for one in _listed(_nested(dimensions, "S", "Scenes", "Scene")):
        if one.get("@Index") == str(scene) and one.get("CenterPosition"):
            for a, at in zip("XY", one["CenterPosition"].split(","), strict=False):
                half = (stack.data.shape[stack.axes.index(a)] - 1) / 2
                origins[a] = (float(at) - 1e6 * half * metres.get(a, 0), "um")
    recorded = dict(enumerate(_listed(_nested(dimensions, "Channels", "Channel"))))
    shown = dict(
        enumerate(_listed(_nested(about, "DisplaySetting", "Channels", "Channel")))
    )
    channels = [shown.get(c, {}) | recorded.get(c, {}) for c in taken["C"]]
    return Description(
        spacings,
        origins,
        [channel.get("@Name", "") for channel in channels],
        [
            hex_colour(shown.get(c, {}).get("Color") or channel.get("Color"))
            for c, channel in zip(taken["C"], channels, strict=True)
        ],
        optics=[
            _optics(_nested(about, "Information"), channel) for channel in channels
        ],
    )


def _optics(about: Any, channel: Mapping[str, Any]) -> dict[str, Any]:
    used = _nested(about, "Image", "ObjectiveSettings") or {}
    objectives = _listed(_nested(about, "Instrument", "Objectives", "Objective"))
    named = [
        o for o in objectives if o.get("@Id") == _nested(used, "ObjectiveRef", "@Id")
    ]
    objective = (named or (objectives if len(objectives) == 1 else []) or [{}])[0]
    modes = ("AcquisitionMode", "ChannelType", "ContrastMethod", "IlluminationType")
    return optics(
        map(channel.get, modes),
        [
            used.get("Medium"),
            objective.get("Immersion"),
            _nested(objective, "Manufacturer", "Model"),
        ],
        pinhole=channel.get("PinholeSizeAiry"),
        numerical_aperture=objective.get("LensNA"),
        refractive_index=used.get("RefractiveIndex"),
        emission=channel.get("EmissionWavelength"),
        excitation=channel.get("ExcitationWavelength"),
    )


def _open(path: Path, layout: _Layout) -> Callable[[Region], Array]:
    resources, leading = ExitStack(), len(layout.along)
    file = resources.enter_context(library("pylibCZIrw.czi").open_czi(str(path)))

    def read(region: Region) -> Array:
        # A mosaic's plane may be huge, so only the region's part of it is composed.
        rows, columns, *colour = region[leading:]
        height, width = rows.stop - rows.start, columns.stop - columns.start
        roi = (
            layout.corner[0] + columns.start,
            layout.corner[1] + rows.start,
            width,
            height,
        )

        def read_plane(place: Shape) -> Array:
            spans = zip(layout.along.items(), place, strict=True)
            plane = layout.fixed | {a: values[i] for (a, values), i in spans}
            bgr = file.read(
                roi=roi,
                plane=plane,
                scene=plane.get("S"),
                pixel_type=layout.kinds[plane.get("C", 0)],
            )
            return bgr[..., ::-1][..., colour[0]] if colour else bgr[..., 0]

        return by_planes(read_plane, leading, region[:leading])

    weakref.finalize(read, resources.close)
    return read


def _nested(node: Any, *keys: str) -> Any:
    for key in keys:
        node = (node or {}).get(key)
    return node


def _listed(node: Any) -> list[Any]:
    return (
        [one or {} for one in node]
        if isinstance(node, list)
        else [node]
        if node
        else []
    )


def time_stamps(path: Path) -> list[float]:
    """Return the time of each time point in seconds, or none if the file has none.

    Raises
    ------
    ValueError
        If the attachments are damaged.
    """
    with path.open("rb") as file:
        (directory,) = _unpacked(file, _DIRECTORY_POSITION, "<q")
        if not directory:
            return []
        for number in range(_segment(file, directory, b"ZISRAWATTDIR")):
            entry = directory + _SEGMENT.size + number * _ENTRY.size
            position, kind = _unpacked(file, entry, _ENTRY.format)
            if kind.startswith(b"CZTIMS"):
                _segment(file, position, b"ZISRAWATTACH")
                content = position + _SEGMENT.size
                (count,) = _unpacked(file, content, "<4xI")
                return list(_unpacked(file, content, f"<8x{count}d"))
    return []


def _segment(file: BinaryIO, position: int, wanted: bytes) -> int:
    kind, count = _unpacked(file, position, _SEGMENT.format)
    if not kind.startswith(wanted):
        raise ValueError("its attachments are damaged")
    return count


def _unpacked(file: BinaryIO, position: int, layout: str) -> tuple[Any, ...]:
    size = struct.calcsize(layout)
    if not 0 <= position <= file.seek(0, 2) - size:
        raise ValueError("its attachments are truncated")
    file.seek(position)
    return struct.unpack(layout, file.read(size))
