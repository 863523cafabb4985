"""Reads DeltaVision, through the `formats` extra.

Each stage position is a series. Newer files count their positions as panels. Older ones
count every visit as a time point, and only the stage's coordinates tell them apart.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import Mapped
from napari_mind.io.readers.description import (
    Description,
    colour_of_wavelength,
    interval,
)
from napari_mind.io.readers.optics import optics
from napari_mind.io.readers.vendors import library
from napari_mind.io.series import Series

_HEADER_BYTES, _PANELS_OFFSET = 1024, 880
# The header's image types for older files with several positions, and for newer files.
_MULTIPOSITION, _WITH_PANELS = 20, 100
# The order of the planes, slowest axis first, for each value of the image sequence.
_ORDERS = (
    *("PCTZ", "PTZC", "PTCZ", "TCPZ", "TPCZ", "TPZC", "ZTPC", "ZTCP"),
    *("ZCTP", "TCZP", "TZCP", "TZPC", "ZPTC", "ZPCT", "ZCPT"),
)
# With other counts of integers and floats, an extended header holds something else.
_INTEGERS, _LEAST_FLOATS = 8, 14
# The columns of a plane's floats in the extended header: seconds, and X and Y in microns.
_TIME, _STAGE = 1, slice(2, 4)
# A move by less than this share of the field of view is drift, and no new position.
_DRIFT = 0.25


def series(path: Path) -> list[Series]:
    with library("mrc").DVFile(path) as file:
        header, dtype = file.hdr, file.dtype
    with path.open("rb") as handle:
        content = handle.read(_HEADER_BYTES + header.ext_hdr_len)
    # The mark at byte 96 gives the byte order, which a type of one byte does not have.
    order = "<" if content[96] == 0xA0 else ">"
    sizes = _sizes(header, content, order)
    axes, shape = "".join(sizes), (*sizes.values(), header.height, header.width)
    data = Mapped(path, len(content), shape, dtype).lazy()
    floats = _plane_floats(header, content, order).reshape(*sizes.values(), -1)
    # For each panel and time point, those of its first plane.
    floats = floats.transpose(*map(axes.index, "PTCZ"), 4)[:, :, 0, 0]
    count, notes = (1, []) if sizes["P"] > 1 else _positions_in_time(header, floats[0])
    whole = Stack(data, axes + "YX", files=[path], notes=notes)
    return [
        partial(_position, whole, header, floats, panel, slice(first, None, count))
        for panel in range(sizes["P"])
        for first in range(count)
    ]


def _sizes(header: Any, content: bytes, order: str) -> dict[str, int]:
    sizes = {"P": 1, "T": header.nt or 1, "C": header.nc or 1}
    if header.img_type == _WITH_PANELS:
        panels = int(np.frombuffer(content, f"{order}i4", 1, _PANELS_OFFSET)[0])
        # Other programs keep the image type, and write a title over this number.
        sizes["P"] = panels if 0 < panels <= header.n_sections else 1
    sizes["Z"], left = divmod(header.n_sections, math.prod(sizes.values()))
    if left:
        raise ValueError(
            "its planes do not add up to its channels, time points and panels"
        )
    known = 0 <= header.img_seq < len(_ORDERS)
    return {a: sizes[a] for a in _ORDERS[header.img_seq if known else 0]}


def _plane_floats(header: Any, content: bytes, order: str) -> Array:
    """Return a row for each plane, of zeros if there is no usable extended header."""
    count, width = header.n_sections, header.n_ints + header.n_floats
    usual = header.n_ints == _INTEGERS and header.n_floats >= _LEAST_FLOATS
    if not usual or header.ext_hdr_len < 4 * count * width:
        return np.zeros((count, _STAGE.stop))
    rows = np.frombuffer(content, f"{order}f4", count * width, _HEADER_BYTES)
    return np.nan_to_num(rows.reshape(count, width)[:, header.n_ints :]).astype(float)


def _positions_in_time(header: Any, floats: Array) -> tuple[int, list[str]]:
    """Return how many positions the stage visits in turn, and a note if it is unclear."""
    stage = floats[:, _STAGE]
    reach = _DRIFT * min(header.width * header.dx, header.height * header.dy)

    def near(these: Array, those: Array) -> Array:
        return np.linalg.norm(these - those, axis=-1) <= reach

    stays = near(stage[1:], stage[:-1])
    if stays.all() and (header.img_type != _MULTIPOSITION or len(stage) == 1):
        return 1, []
    returns = np.flatnonzero(near(stage[1:], stage[0]))
    count = int(returns[0]) + 1 if len(returns) else len(stage)
    if not stays.any() and near(stage[count:], stage[:-count]).all():
        return count, []
    return 1, [
        "its stage positions cannot be told apart, so they are read as time points"
    ]


def _position(
    whole: Stack, header: Any, floats: Array, panel: int, times: slice
) -> Stack:
    stack, visits = whole.at({whole.axes.index("P"): panel}), floats[panel, times]
    data = stack.data[(slice(None),) * stack.axes.index("T") + (times,)]
    idle = {axis: 0 for axis in range(3) if data.shape[axis] == 1}
    spacings = {a: (getattr(header, f"d{a.lower()}"), "um") for a in "ZYX"}
    origins = {a: (getattr(header, f"{a.lower()}0"), "um") for a in "ZYX"}
    if visits.size < floats.size:  # The header's one origin cannot place them all.
        origins |= {
            a: (at, "um") for a, at in zip("XY", visits[0, _STAGE], strict=True)
        }
    wavelengths = [getattr(header, f"wave{n + 1}", 0) for n in range(header.nc or 1)]
    about = Description(
        spacings | {"T": (interval(visits[:, _TIME]), "s")},
        origins,
        [f"{n} nm" if n > 0 else "" for n in wavelengths],
        list(map(colour_of_wavelength, wavelengths)),
        optics=[optics(emission=n) for n in wavelengths],
    )
    return about.of(replace(stack, data=data).at(idle))
