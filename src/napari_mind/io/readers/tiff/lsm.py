"""Zeiss LSM's tags."""

import tifffile

from napari_mind.io.readers.description import Description, colour, interval


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := file.lsm_metadata):
        return Description()
    channels = about.get("ChannelColors") or {}
    step = interval(about.get("TimeStamps", ()), about.get("TimeIntervall"))
    return Description(
        {a: (about.get(f"VoxelSize{a}"), "m") for a in "ZYX"} | {"T": (step, "s")},
        {a: (about.get(f"Origin{a}"), "m") for a in "ZYX"},
        list(channels.get("ColorNames", ())),
        [colour(*rgba[:3]) for rgba in channels.get("Colors", ())],
    )
