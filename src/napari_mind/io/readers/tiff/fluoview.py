"""Olympus FluoView's and Andor's header."""

import tifffile

from napari_mind.io.readers.description import Description


def describe(file: tifffile.TiffFile) -> Description:
    spacings, origins = {}, {}
    for name, _, origin, spacing, unit in (file.fluoview_metadata or {}).get(
        "Dimensions", ()
    ):
        if letter := tifffile.TIFF.MM_DIMENSIONS.get(name.upper()):
            spacings[letter], origins[letter] = (spacing, unit), (origin, unit)
    return Description(spacings, origins)
