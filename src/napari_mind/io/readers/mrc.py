"""Reads MRC, through the `formats` extra.

mrcfile opens only files that follow MRC2014, so the header is interpreted here, with its
help. IMOD's additions are described in IMOD's `mrc_format.txt`.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.stack import Stack
from napari_mind.io.lazy import Mapped
from napari_mind.io.readers import deltavision
from napari_mind.io.readers.description import Description
from napari_mind.io.readers.vendors import library
from napari_mind.io.series import UNLABELLED, Series, series_of

# At this byte, IMOD writes its stamp and then its flags.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817
_SIGNED_BYTES, _STANDARD_ORIGIN, _PACKED_BYTES = 1, 4, 16
# The highest number that any program gives to a pixel type.
_LAST_MODE = 101


def series(path: Path) -> list[Series]:
    # DeltaVision's variant often has the same suffix.
    if library("mrc").DVFile.is_supported_file(path):
        return deltavision.series(path)
    header, utils = _header(path), library("mrcfile.utils")
    flags, shape = _imod_flags(header), utils.data_shape_from_header(header)
    offset = header.nbytes + int(header.nsymbt)
    pixels = Mapped(path, offset, shape, _pixel_type(header, flags))
    surplus = path.stat().st_size - pixels.end
    # An older header has no map ID, and keeps other things where the origin now is.
    modern = bytes(header.map).startswith(b"MAP")
    if surplus and not modern:
        raise ValueError("it is no MRC file, or it is damaged")
    data = pixels.lazy()
    spacings = {
        a: (header.cella[a.lower()] / count, "angstrom")
        for a in "ZYX"
        if (count := int(header[f"m{a.lower()}"]))
    }
    sign = 1 if flags is None or flags & _STANDARD_ORIGIN else -1
    origins = {
        a: (sign * header.origin[a.lower()], "angstrom") for a in "ZYX" if modern
    }
    notes = [f"its last {surplus} bytes belong to no plane, and are left out"]
    order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    axes = "".join(" XYZ"[n] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"
    # A stack of images, which has space group 0, may be a movie, a tilt series or particles.
    axes = (UNLABELLED + (axes if header.ispg else axes[1:]))[-data.ndim :]
    about = Description(spacings, origins, notes=notes if surplus else [])
    return series_of(about.of(Stack(data, axes, files=[path])))


def _header(path: Path) -> Any:
    """Return the header in the byte order that makes sense of it.

    The machine stamp should give that order, but is often blank, misspelled or wrong.
    """
    layout = library("mrcfile.dtypes").HEADER_DTYPE
    with path.open("rb") as file:
        content = file.read(layout.itemsize)
    if len(content) < layout.itemsize:
        raise ValueError("it is truncated")
    readings = [
        np.frombuffer(content, layout.newbyteorder(order)).reshape(()).view(np.recarray)
        for order in "<>"
    ]

    def sizes(header: Any) -> list[int]:
        return [int(header[key]) for key in ("nx", "ny", "nz")]

    # Small numbers become huge or negative when their bytes are swapped.
    possible = [
        h
        for h in readings
        if min(sizes(h)) > 0 and h.nsymbt >= 0 and 0 <= h.mode <= _LAST_MODE
    ]
    if not possible:
        raise ValueError("it is no MRC file, or it is damaged")
    return min(possible, key=lambda h: math.prod(sizes(h)))


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_OFFSET)
    return int(flags) if stamp == _IMOD_STAMP else None


def _pixel_type(header: Any, flags: int | None) -> np.dtype[Any]:
    if header.mode != 0:
        return library("mrcfile.utils").data_dtype_from_header(header)
    if flags is None:
        # MRC2014's bytes are signed. Before it they were often not, as their range shows.
        unsigned = 0 <= header.dmin <= header.dmax and header.dmax > np.iinfo("i1").max
    elif flags & _PACKED_BYTES:
        raise ValueError("it packs two pixels into each byte. Unpack it with IMOD")
    else:
        unsigned = not flags & _SIGNED_BYTES
    return np.dtype("u1" if unsigned else "i1")
