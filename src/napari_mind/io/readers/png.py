"""Reads PNG."""

from pathlib import Path

import dask.array as da
import imagecodecs

from napari_mind.io.stack import Series, Stack


def series(path: Path) -> list[Series]:
    """Read the whole image at once, since a PNG cannot be decoded in parts."""
    pixels = imagecodecs.png_decode(path.read_bytes())
    return [lambda: Stack(da.from_array(pixels), "YXS"[: pixels.ndim], files=[path])]
