"""MetaMorph's MetaSeries descriptions.

They name no axes. Each page gives its own wavelength, focus position and time, and the
axes follow from how those change.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from tifffile.tifffile import metaseries_description_metadata

from napari_mind.core.arrays import Array
from napari_mind.core.stack import Stack
from napari_mind.io.readers.description import Description, interval
from napari_mind.io.series import UNLABELLED

# Optical sections are 0.05 microns apart or more. A smaller move comes from an autofocus.
_FINEST_SPACING = 0.04
# In microns per second. Even a fine stack with long exposures, at 0.1 microns in 5 seconds,
# is swept faster than this.
_FASTEST_DRIFT = 0.01

_Plane = dict[str, Any]


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := file.metaseries_metadata):
        return Description()
    first, spacings = about.get("PlaneInfo", {}), {}
    if first.get("spatial-calibration-state", True):
        unit = first.get("spatial-calibration-units")
        spacings = {
            a.upper(): (first.get(f"spatial-calibration-{a}"), unit) for a in "yx"
        }
    origins = {a.upper(): (first.get(f"stage-position-{a}"), "um") for a in "yx"}
    origins["Z"] = (first.get("z-position"), "um")
    return Description(spacings, origins, [first.get("_IllumSetting_", "")])


def arranged(stack: Stack, file: tifffile.TiffFile) -> tuple[Stack, Description]:
    """Sort the pages into time, depth and channels."""
    if stack.axes[0] != UNLABELLED or len(stack.data) != len(file.pages):
        return stack, Description()
    try:
        planes = [
            metaseries_description_metadata(page.aspage().description)["PlaneInfo"]
            for page in file.pages
        ]
        sizes, about = _axes(planes)
    except (ValueError, TypeError, LookupError, SyntaxError) as error:
        note = f"the order of its MetaSeries pages is unknown ({error})"
        return stack, Description(notes=[note])
    sizes = {letter: size for letter, size in sizes.items() if size > 1}
    data = stack.data.reshape(*sizes.values(), *stack.data.shape[1:])
    return replace(stack, data=data, axes="".join(sizes) + stack.axes[1:]), about


def _axes(planes: list[_Plane]) -> tuple[dict[str, int], Description]:
    """Return the length of each axis, slowest first, and its spacing or its names."""
    illuminations = [(p.get("_IllumSetting_", ""), p.get("wavelength")) for p in planes]
    channels = list(dict.fromkeys(illuminations))
    own = [
        p
        for p, illumination in zip(planes, illuminations, strict=True)
        if illumination == channels[0]
    ]
    depths = np.array([plane.get("z-position", 0) for plane in own], float)
    seconds = _seconds(own)
    slices = _slices(depths, seconds)
    time_interval = interval(seconds[::slices])
    timed = "T" if time_interval or slices > 1 else UNLABELLED
    sizes = {timed: len(own) // slices, "Z": slices, "C": len(channels)}
    numbers = [channels.index(illumination) for illumination in illuminations]
    for order in ([timed, "Z", "C"], [timed, "C", "Z"], ["C", timed, "Z"]):
        shape = [sizes[letter] for letter in order]
        if math.prod(shape) == len(planes) and np.array_equal(
            np.indices(shape)[order.index("C")].ravel(), numbers
        ):
            z_spacing = (depths[slices - 1] - depths[0]) / max(slices - 1, 1)
            return dict(zip(order, shape, strict=True)), Description(
                {"T": (time_interval, "s"), "Z": (z_spacing, "um")},
                names=[_name(*channel, channels) for channel in channels],
            )
    raise ValueError("its wavelengths do not take regular turns")


def _name(setting: str, wavelength: Any, channels: list[tuple[str, Any]]) -> str:
    """Name a channel by its illumination setting, and its wavelength if that is needed."""
    shared = [other for other, _ in channels].count(setting) > 1
    needed = wavelength and len(channels) > 1 and (shared or not setting)
    return f"{setting} {float(wavelength):g} nm".strip() if needed else setting


def _seconds(planes: list[_Plane]) -> Array:
    """Return each plane's time after the first, or zeros if any time is missing."""
    if not all(times := [plane.get("acquisition-time-local", 0) for plane in planes]):
        return np.zeros(len(planes))
    return np.array([(time - times[0]).total_seconds() for time in times])


def _slices(depths: Array, seconds: Array) -> int:
    """Return the number of planes in each sweep of the focus, or 1 if it only drifts."""
    moves = np.diff(depths)
    turns = np.flatnonzero(moves * moves[:1] <= 0)
    count = int(turns[0]) + 1 if len(turns) else len(depths)
    if count == 1 or len(depths) % count:
        return 1
    increments = np.diff(depths.reshape(-1, count)) * np.sign(moves[0])
    typical = np.median(increments)
    pause = np.median(np.diff(seconds.reshape(-1, count)))
    # Repeated sweeps have the same spacings. The corrections of an autofocus do not.
    alike = (increments > 0).all() and np.ptp(increments, axis=0).max() < typical / 2
    return (
        count
        if alike and typical >= max(_FINEST_SPACING, _FASTEST_DRIFT * pause)
        else 1
    )
