"""The tags of FEI's and Thermo Fisher's electron microscopes."""

import tifffile

from napari_mind.io.readers.description import Description


def describe(file: tifffile.TiffFile) -> Description:
    about = file.fei_metadata or {}
    scan = about.get("Scan") or about.get("EScan") or about.get("IScan") or {}
    return Description(
        {"X": (scan.get("PixelWidth"), "m"), "Y": (scan.get("PixelHeight"), "m")}
    )
