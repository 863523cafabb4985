"""Olympus FluoView's and Andor's header."""

import tifffile

from napari_mind.io.readers.description import Description


def describe(file: tifffile.TiffFile) -> Description:
    steps, origins = {}, {}
    for name, _, origin, step, unit in (file.fluoview_metadata or {}).get(
        "Dimensions", ()
    ):
        if letter := tifffile.TIFF.MM_DIMENSIONS.get(name.upper()):
            steps[letter], origins[letter] = (step, unit), (origin, unit)
    return Description(steps, origins)
