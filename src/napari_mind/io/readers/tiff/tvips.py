"""The header of TVIPS cameras."""

import tifffile

from napari_mind.io.readers.description import Description


def describe(file: tifffile.TiffFile) -> Description:
    about = file.tvips_metadata or {}
    return Description({a: (about.get(f"PixelSize{a}"), "nm") for a in "YX"})
