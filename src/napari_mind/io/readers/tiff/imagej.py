"""ImageJ's description."""

import tifffile

from napari_mind.io.readers.tiff.resolution import Description, pixel_sizes


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := file.imagej_metadata):
        return {}, []
    unit = about.get("unit")
    steps = {"T": (about.get("finterval"), about.get("tunit", "s"))}
    if str(unit or "").strip():
        steps |= pixel_sizes(file.pages.first, unit)
        # ImageJ leaves out a spacing of one.
        steps["Z"] = (
            about.get("spacing", about.get("slices") and 1),
            about.get("zunit", unit),
        )
    labels, count = about.get("Labels"), about.get("channels", 1)
    if (
        not isinstance(labels, list)
        or count == 1
        or labels != labels[:count] * (len(labels) // count)
    ):
        return steps, []
    return steps, labels[:count]
