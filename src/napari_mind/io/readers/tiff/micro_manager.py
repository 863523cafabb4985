"""Micro-Manager's summary."""

import tifffile

from napari_mind.io.readers.tiff.resolution import Description


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := (file.micromanager_metadata or {}).get("Summary")):
        return {}, []
    keys = {
        "X": "PixelSize_um",
        "Y": "PixelSize_um",
        "Z": "z-step_um",
        "T": "Interval_ms",
    }
    steps = {a: (about[key], key[-2:]) for a, key in keys.items() if about.get(key)}
    return steps, list(about.get("ChNames", []))
