"""Reads JPEG."""

from pathlib import Path

import dask.array as da
import imagecodecs

from napari_mind.core.stack import Stack
from napari_mind.io.series import Series, series_of

_START, _SCAN, _END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"


def series(path: Path) -> list[Series]:
    data = path.read_bytes()
    if not data.startswith(_START):
        raise ValueError("it is not a JPEG")
    # The decoder would fill in what is missing with grey.
    at = len(_START)
    while at < len(data) and data[at : at + 2] != _SCAN:
        at += (
            1
            if data[at + 1 : at + 2] == b"\xff"
            else 2 + int.from_bytes(data[at + 2 : at + 4])
        )
    if data.find(_END, at) < 0:
        raise ValueError("it is truncated")
    pixels = imagecodecs.jpeg8_decode(data)
    return series_of(Stack(da.from_array(pixels), "YXS"[: pixels.ndim], files=[path]))
