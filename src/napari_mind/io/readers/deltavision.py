"""Reads DeltaVision, through the `formats` extra."""

import math
from pathlib import Path

from napari_mind.io.lazy import Mapped
from napari_mind.io.readers.description import (
    Description,
    colour_of_light,
    interval,
    optics,
)
from napari_mind.io.readers.vendors import library
from napari_mind.io.stack import Series, Stack, series_of

# With fewer of either, a plane's extended header has no time stamp where it is expected.
_INTEGERS, _FLOATS = 8, 14


def series(path: Path) -> list[Series]:
    with library("mrc").DVFile(path) as file:
        header, sizes = file.hdr, file.sizes
        if math.prod(file.shape[:3]) != header.n_sections:
            raise ValueError("its planes do not add up to its channels and time points")
        data = Mapped(path, file.data.offset, file.shape, file.dtype).lazy()
        steps = {
            a: (size, "um") for a, size in zip("XYZ", file.voxel_size, strict=True)
        }
        if file.ext_hdr and header.n_ints == _INTEGERS and header.n_floats >= _FLOATS:
            pitch = math.prod(file.shape[file.axes.index("T") + 1 : 3])
            frames = [file.ext_hdr.frame(t * pitch) for t in range(sizes["T"])]
            steps["T"] = (interval([frame.timeStampSeconds for frame in frames]), "s")
        stack = Stack(data, file.axes, files=[path])
    light = [getattr(header, f"wave{n + 1}", 0) for n in range(sizes["C"])]
    about = Description(
        steps,
        {a: (getattr(header, f"{a.lower()}0"), "um") for a in "ZYX"},
        [f"{n} nm" * (n > 0) for n in light],
        list(map(colour_of_light, light)),
        optics=[optics(emission=n) for n in light],
    )
    idle = {axis: 0 for axis in range(3) if data.shape[axis] == 1}
    return series_of(about.of(stack.at(idle)))
