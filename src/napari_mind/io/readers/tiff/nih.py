"""NIH Image's header."""

import tifffile

from napari_mind.io.readers.description import Description


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := file.nih_metadata) or not (density := about.get("XScale")):
        return Description()
    unit = about["XUnit"]
    unit = unit.decode("mac-roman") if isinstance(unit, bytes) else unit
    return Description(
        {
            "X": (1 / density, unit),
            "Y": ((about.get("PixelAspectRatio") or 1) / density, unit),
            "Z": (about.get("SliceSpacing", 0) / density, unit),
            "T": (about.get("FrameInterval"), "s"),
        }
    )
