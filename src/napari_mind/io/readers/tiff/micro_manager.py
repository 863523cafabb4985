"""Micro-Manager's summary, and its first plane's own metadata."""

import tifffile

from napari_mind.io.readers.description import Description, colour


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := (file.micromanager_metadata or {}).get("Summary")):
        return Description()
    plane = file.pages.first.tags.valueof("MicroManagerMetadata") or {}
    size = (about.get("PixelSize_um") or plane.get("PixelSizeUm"), "um")
    wait = about.get("Interval_ms") or about.get("WaitInterval")
    return Description(
        {"X": size, "Y": size, "Z": (about.get("z-step_um"), "um"), "T": (wait, "ms")},
        names=list(about.get("ChNames") or ()),
        # Java's colours: a signed number, with alpha in its highest byte.
        colours=[colour(*(n % 2**24).to_bytes(3)) for n in about.get("ChColors") or ()],
    )
