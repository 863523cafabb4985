"""Zeiss LSM's tags."""

import re
from collections.abc import Mapping
from typing import Any

import tifffile

from napari_mind.io.readers.description import Description, colour, interval
from napari_mind.io.readers.optics import optics

# Lasers beyond this wavelength, in nanometres, are pulsed and excite with two photons.
_INFRARED = 690


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := file.lsm_metadata):
        return Description()
    channels = about.get("ChannelColors") or {}
    time_interval = interval(about.get("TimeStamps", ()), about.get("TimeIntervall"))
    return Description(
        {a: (about.get(f"VoxelSize{a}"), "m") for a in "ZYX"}
        | {"T": (time_interval, "s")},
        {a: (about.get(f"Origin{a}"), "m") for a in "ZYX"},
        list(channels.get("ColorNames", ())),
        [colour(*rgba[:3]) for rgba in channels.get("Colors", ())],
        optics=[_optics(about.get("ScanInformation") or {})]
        * int(about.get("DimensionChannels", 1)),
    )


def _optics(scan: Mapping[str, Any]) -> dict[str, Any]:
    """The objective is only named, as in "Plan-Apochromat 63x/1.40 Oil DIC"."""
    objective = str(scan.get("Objective", ""))
    aperture = re.search(r"x\s*/\s*(\d\.\d+)", objective)
    lasers = [
        laser.get("Wavelength", 0)
        for track in scan.get("Tracks", ())
        for laser in track.get("IlluminationChannels", ())
        if track.get("Acquire", True)
    ]
    return optics(
        ["two-photon" if min(lasers, default=0) > _INFRARED else "confocal"],
        [objective],
        numerical_aperture=aperture and aperture[1],
    )
