"""Reads PNG."""

import struct
from pathlib import Path

import dask.array as da
import imagecodecs

from napari_mind.core.memory import require_memory
from napari_mind.core.stack import Stack
from napari_mind.io.series import Series, series_of

# Samples in a pixel, by the header's colour type.
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}


def series(path: Path) -> list[Series]:
    """Read the whole image at once, since a PNG cannot be decoded in parts."""
    data = path.read_bytes()
    if not imagecodecs.png_check(data):
        raise ValueError("it is not a PNG")
    width, height, bits, kind = struct.unpack_from(">IIBB", data, 16)
    samples = _SAMPLES.get(kind, 4)
    require_memory(
        width * height * samples * -(-bits // 8),
        f"a PNG is read whole, and one of {width} x {height} pixels",
        "Convert it to a tiled TIFF or to OME-Zarr",
    )
    animated = b"acTL" in data[: data.find(b"IDAT")]
    pixels = (imagecodecs.apng_decode if animated else imagecodecs.png_decode)(data)
    axes = ("T" if pixels.shape[:2] != (height, width) else "") + "YXS"
    return series_of(Stack(da.from_array(pixels), axes[: pixels.ndim], files=[path]))
