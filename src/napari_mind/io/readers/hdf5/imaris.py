"""Imaris 5.5 and later, and the files in which BigDataProcessor keeps its volumes."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core import units
from napari_mind.core.stack import Stack
from napari_mind.io.readers.description import Description, colour, interval
from napari_mind.io.readers.hdf5 import volumes
from napari_mind.io.readers.optics import optics

_FINEST = "ResolutionLevel 0"


def is_layout_of(file: Any) -> bool:
    return f"DataSet/{_FINEST}" in file or f"{_FINEST}/Data" in file


def stack(path: Path, file: Any) -> Stack:
    if _FINEST in file:
        # Unlike other programs, BigDataProcessor gives these sizes for X, Y and Z.
        sizes = file[_FINEST]["Data"].attrs.get("element_size_um", [])
        spacings = {a: (size, "um") for a, size in zip("XYZ", sizes, strict=False)}
        return Description(spacings).of(_joined(path, file, [[_FINEST]]))
    level = f"DataSet/{_FINEST}"
    times = _numbered(file[level], "TimePoint")
    channels = _numbered(volumes.member(file, f"{level}/TimePoint 0"), "Channel")
    found = _joined(path, file, [[f"{level}/{t}/{c}" for c in channels] for t in times])
    return _describe(file, found, channels).of(found)


def _numbered(group: Any, word: str) -> list[str]:
    count = sum(bool(re.fullmatch(rf"{word} \d+", name)) for name in group)
    return [f"{word} {number}" for number in range(max(count, 1))]


def _joined(path: Path, file: Any, groups: list[list[str]]) -> Stack:
    names = [[f"{group}/Data" for group in row] for row in groups]
    first, about = volumes.member(file, names[0][0]), _attributes(file, groups[0][0])
    # A dataset is padded to whole chunks, so the image may be smaller.
    shape = tuple(
        int(about.get(f"ImageSize{a}", stored))
        for a, stored in zip("ZYX", first.shape, strict=True)
    )
    dtype = np.result_type(*(volumes.member(file, name).dtype for name in names[0]))
    return volumes.join_volumes(path, file, names, shape, dtype)


def _describe(file: Any, found: Stack, channels: list[str]) -> Description:
    image = _attributes(file, "DataSetInfo/Image")
    sizes = dict(zip(found.axes, found.data.shape, strict=True))
    unit, spacings, origins = image.get("Unit") or "um", {}, {}
    for number, letter in enumerate("XYZ"):
        low, high = (units.number(image.get(f"Ext{e}{number}")) for e in ("Min", "Max"))
        if low is not None and high is not None and letter in sizes:
            spacings[letter] = ((high - low) / sizes[letter], unit)
            origins[letter] = (low, unit)
    stamps = _attributes(file, "DataSetInfo/TimeInfo")
    spacings["T"] = (_time_interval(stamps, sizes.get("T", 1)), "s")
    shown = [_attributes(file, f"DataSetInfo/{channel}") for channel in channels]
    return Description(
        spacings,
        origins,
        [channel.get("Name", "") for channel in shown],
        [_colour(channel.get("Color", "")) for channel in shown],
        optics=[
            optics(
                [image.get("MicroscopeMode")],
                numerical_aperture=image.get("NumericalAperture"),
                emission=channel.get("LSMEmissionWavelength"),
                excitation=channel.get("LSMExcitationWavelength"),
            )
            for channel in shown
        ],
    )


def _time_interval(stamps: dict[str, str], count: int) -> Any:
    try:
        times = [
            datetime.fromisoformat(stamps[f"TimePoint{t + 1}"]) for t in range(count)
        ]
    except (KeyError, ValueError):
        return None
    return interval([(time - times[0]).total_seconds() for time in times])


def _colour(text: str) -> str:
    levels = [units.number(word) or 0 for word in text.split()]
    return colour(*np.rint(255 * np.clip(levels, 0, 1))) if len(levels) == 3 else ""


def _attributes(file: Any, name: str) -> dict[str, str]:
    """Return a group's attributes. Imaris stores each as an array of characters."""
    found = {}
    for key, value in file[name].attrs.items() if name in file else ():
        if (stored := np.asarray(value)).dtype.kind != "S":
            found[key] = " ".join(map(str, stored.ravel()))
            continue
        try:
            found[key] = stored.tobytes().rstrip(b"\0").decode()
        except UnicodeDecodeError:
            found[key] = stored.tobytes().rstrip(b"\0").decode("latin-1")
    return found
