"""ScanImage, from version 3 on. Its pages are one flat list, which the settings explain."""

import contextlib
import re
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from napari_mind.core import units
from napari_mind.core.stack import Stack
from napari_mind.io.readers.description import Description
from napari_mind.io.series import UNLABELLED


class _Header:
    """The settings, by the ends of their names, since each version nests them anew."""

    def __init__(self, file: tifffile.TiffFile) -> None:
        page = file.pages.first
        text = f"{page.description}\n{page.software}"
        self._values: dict[str, Any] = {}
        for name, value in re.findall(r"([\w.]+) ?= ?([^\r\n]*)", text):
            with contextlib.suppress(ValueError):
                self._values[name] = tifffile.matlabstr2py(value)
        with contextlib.suppress(TypeError, ValueError):
            self._values |= tifffile.read_scanimage_metadata(file.filehandle)[0]

    def get(self, *ends: str, default: Any = None) -> Any:
        found = (
            value
            for end in ends
            for name, value in self._values.items()
            if name.endswith(f".{end}") and value not in ("", [])
        )
        return next(found, default)

    def count(self, *ends: str) -> int:
        return max(int(units.number(self.get(*ends)) or 1), 1)


def arranged(stack: Stack, file: tifffile.TiffFile) -> tuple[Stack, Description]:
    """Sort the pages into time, depth and channels."""
    header, plane = _Header(file), stack.data.shape[-2:]
    pages, notes = stack.data.reshape(-1, *plane), []
    saved = np.ravel(header.get("channelSave", "channelsSave", default=[]))
    channels = len(saved) or header.count("numberOfChannelsSave")
    slices = header.count(
        "actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"
    )
    if not header.get("hStackManager.enable", default=True):
        slices = 1
    averaged = header.count(
        "logAverageFactor", "loggingAverageFactor", "numAvgFramesSave"
    )
    frames = header.count("framesPerSlice", "acqNumFrames", "numberOfFrames")
    if header.get("acq.averaging") and averaged == 1:
        averaged = frames
    frames = max(frames // averaged, 1) if slices > 1 else 1
    rate = units.number(header.get("scanFrameRate", "acq.frameRate"))
    time_interval, flyback = rate and averaged / rate, 0
    if slices > 1 and header.get("hFastZ.enable", "fastZEnable"):
        frames = frames if header.get("hStackManager.stackMode") else 1
        scanned = header.count("numFramesPerVolumeWithFlyback", "numFramesPerVolume")
        flyback = max(scanned - slices * frames, 0)
        time_interval = (
            time_interval and time_interval * (slices * frames + flyback)
            if frames == 1
            else time_interval
        )
    elif slices > 1 and frames == 1:
        time_interval = None  # A motor's pace between stacks is not recorded.
    letters = "PZTCYX" if frames > 1 else "TZPCYX"
    if len(pages) < (slices * frames + flyback) * channels and slices > 1:
        notes.append(
            f"it has too few pages for the {slices} slices that its header names"
        )
        slices = 1
        frames = 1
        flyback = 0
        time_interval = None
        letters = f"{UNLABELLED}ZPCYX"
    channels = min(channels, len(pages))
    count, left = divmod(len(pages), (slices * frames + flyback) * channels)
    if left:
        notes.append(
            f"its last {left} pages make no whole time point, and are left out"
        )
    if header.get("mroiEnable"):
        notes.append(
            "its several scan regions are read as one image, one under the other"
        )
    data = pages[: len(pages) - left].reshape(count, -1, channels, *plane)
    data = data[:, : slices * frames].reshape(count, slices, frames, channels, *plane)
    stack = replace(stack, data=data, axes=letters)
    stack = stack.at({axis: 0 for axis in range(4) if data.shape[axis] == 1})
    depth = header.get("actualStackZStepSize", "stackZStepSize", "zStepSize")
    spacings = {"T": (time_interval, "s"), "Z": (depth if slices > 1 else None, "um")}
    corners = header.get("imagingFovUm")
    if np.shape(corners) == (4, 2) and not header.get("mroiEnable"):
        sizes = np.ptp(corners, axis=0) / plane[::-1]
        spacings |= {"X": (sizes[0], "um"), "Y": (sizes[1], "um")}
    return stack, Description(
        spacings, names=[f"Channel {n}" for n in saved], notes=notes
    )
