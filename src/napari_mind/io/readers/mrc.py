"""Reads MRC, through the `formats` extra."""

from pathlib import Path

from napari_mind.io.lazy import Mapped
from napari_mind.io.readers import deltavision
from napari_mind.io.readers.description import Description
from napari_mind.io.readers.vendors import library
from napari_mind.io.stack import UNLABELLED, Series, Stack, series_of


def series(path: Path) -> list[Series]:
    # DeltaVision's variant often has the same suffix.
    if library("mrc").DVFile.is_supported_file(path):
        return deltavision.series(path)
    with library("mrcfile").mmap(path, mode="r", permissive=False) as file:
        header, array, volume = file.header, file.data, not file.is_image_stack()
        data = Mapped(path, array.offset, array.shape, array.dtype).lazy()
        order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
        steps = {a: (file.voxel_size[a.lower()], "angstrom") for a in "ZYX"}
        origins = {a: (header.origin[a.lower()], "angstrom") for a in "ZYX"}
    axes = "".join(" XYZ"[n] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"
    # A stack of images may be a movie, a tilt series or particles.
    axes = (UNLABELLED + axes if volume else UNLABELLED + axes[1:])[-data.ndim :]
    return series_of(Description(steps, origins).of(Stack(data, axes, files=[path])))
