"""Zeiss LSM's tags."""

import tifffile

from napari_mind.io.readers.tiff.resolution import Description


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := file.lsm_metadata):
        return {}, []
    steps = {a: (about.get(f"VoxelSize{a}"), "m") for a in "ZYX"}
    names = (about.get("ChannelColors") or {}).get("ColorNames", [])
    return steps | {"T": (about.get("TimeIntervall"), "s")}, list(names)
