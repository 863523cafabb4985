"""ImageJ's description."""

import re

import numpy as np
import tifffile

from napari_mind.io.readers.description import Description, colour


def describe(file: tifffile.TiffFile) -> Description:
    # Micro-Manager imitates this description, but gives it a wrong unit.
    if file.is_micromanager or not (about := file.imagej_metadata):
        return Description()
    spacings = {"T": (about.get("finterval"), _unescaped(about.get("tunit", "s")))}
    origins = {}
    if unit := str(about.get("unit") or "").strip():
        across, down = (1 / n if n else 0 for n in file.pages.first.resolution)
        # ImageJ leaves out a spacing of one.
        depth = about.get("spacing", about.get("slices") and 1)
        for a, size in zip("xyz", (across, down, depth), strict=True):
            own = _unescaped(about.get(f"{a}unit", unit))
            spacings[a.upper()] = (size, own)
            # Its origin is the pixel at which the coordinate is zero.
            origins[a.upper()] = (-about.get(f"{a}origin", 0) * (size or 0), own)
    labels, count = about.get("Labels"), about.get("channels", 1)
    repeated = (
        isinstance(labels, list)
        and count > 1
        and labels == labels[:count] * (len(labels) // count)
    )
    tables = np.reshape(about.get("LUTs", []), (-1, 3, 256))
    return Description(
        spacings,
        origins,
        about["Labels"][:count] if repeated else (),
        [colour(*table[:, -1]) for table in tables],
    )


def _unescaped(text: object) -> str:
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(text))
