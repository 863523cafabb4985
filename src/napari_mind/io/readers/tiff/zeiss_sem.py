"""The tag of Zeiss's electron microscopes."""

import tifffile

from napari_mind.io.readers.description import Description

# The plain "pixel size" is that of the screen, which has this many columns.
_SCREEN = 1024


def describe(file: tifffile.TiffFile) -> Description:
    about = file.sem_metadata or {}
    shrunk = _SCREEN / file.pages.first.imagewidth
    for key, factor in (("ap_image_pixel_size", 1), ("ap_pixel_size", shrunk)):
        if len(entry := about.get(key, ())) == 3:
            return Description(dict.fromkeys("YX", (entry[1] * factor, entry[2])))
    return Description()
