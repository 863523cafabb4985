"""Olympus's SIS tags."""

import tifffile

from napari_mind.io.readers.description import Description


def describe(file: tifffile.TiffFile) -> Description:
    about = file.sis_metadata or {}
    sizes = {a.upper(): about.get(f"pixelsize{a}") for a in "yx"}
    # An uncalibrated image has pixels of one metre.
    return Description({a: (size, "m") for a, size in sizes.items() if size != 1})
