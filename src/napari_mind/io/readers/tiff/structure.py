"""Finds a TIFF's damage from its structure.

tifffile logs damage and goes on, with fewer frames or with zeros.
"""

import math
import struct
from typing import Any

import tifffile

_CUT = "it is truncated"
_SIZES = {
    code: struct.calcsize(f"<{form}")
    for code, form in tifffile.TIFF.DATA_FORMATS.items()
}
# Of the private tags, only those that we read must be whole. Cameras' own are often broken.
_FIRST_PRIVATE_TAG = 32768
_READ_TAGS = {
    33560,
    33628,
    33629,
    34118,
    34361,
    34412,
    34680,
    34682,
    50838,
    50839,
    51123,
}


def require_whole_directory(file: tifffile.TiffFile) -> None:
    """Follow the chain of pages, and raise if it, or a tag's value, leaves the file."""
    handle, form = file.filehandle, file.tiff
    entry = struct.Struct(form.byteorder + ("HHQQ" if file.is_bigtiff else "HHII"))

    def number(at: int, code: str) -> int:
        if at + (size := struct.calcsize(code)) > handle.size:
            raise ValueError(_CUT)
        handle.seek(at)
        return struct.unpack(code, handle.read(size))[0]

    offset, seen = number(8 if file.is_bigtiff else 4, form.offsetformat), set()
    while offset:
        if offset in seen:
            raise ValueError("it is damaged: its pages run in a circle")
        seen.add(offset)
        length = number(offset, form.tagnoformat) * entry.size
        following = number(offset + form.tagnosize + length, form.offsetformat)
        handle.seek(offset + form.tagnosize)
        for code, kind, count, start in entry.iter_unpack(handle.read(length)):
            size = count * _SIZES.get(kind, 0)
            needed = code < _FIRST_PRIVATE_TAG or code in _READ_TAGS
            if needed and size > form.offsetsize and start + size > handle.size:
                raise ValueError(_CUT)
        offset = following


def require_promised_planes(file: tifffile.TiffFile) -> None:
    """Raise if the description counts more planes of this size than there are."""
    page, promised = file.pages.first, 0
    if page.shaped_description:
        shape = tuple(
            tifffile.tifffile.shaped_description_metadata(page.shaped_description)[
                "shape"
            ]
        )
        # A description of other planes is merely stale: some program kept it as it cropped.
        if shape[-page.ndim :] == page.shape:
            promised = math.prod(shape)
    elif file.series[0].kind not in ("ome", "mmstack") and (
        about := file.imagej_metadata
    ):
        promised = about.get("images", 0) * page.imagelength * page.imagewidth
    if (found := sum(series.size for series in file.series)) < promised:
        raise ValueError(
            f"{_CUT}: it has {found // page.size} of {promised // page.size} planes"
        )


def require_pixels(page: Any) -> None:
    if page is None:
        raise ValueError(
            "some of its planes, or of the files that hold them, are missing"
        )
    ends = zip(page.dataoffsets, page.databytecounts, strict=True)
    handle = page.parent.filehandle
    if max(start + length for start, length in ends) > handle.size:
        raise ValueError(f"{handle.name} is truncated")
