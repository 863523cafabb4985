"""Reads any other format through bioio, if the user has it and a reader for that format."""

import importlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari_mind.core.arrays import Array, Region
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import lazy
from napari_mind.io.readers.description import Description
from napari_mind.io.series import Series, series_of


class UnknownFormatError(ValueError):
    """No reader is installed for this kind of file."""


def series(path: Path) -> list[Series]:
    return [
        one
        for scene in range(len(_image(path, 0).scenes))
        for one in series_of(_stack(path, scene))
    ]


def _image(path: Path, scene: int) -> Any:
    try:
        bioio = importlib.import_module("bioio")
    except ImportError:
        raise UnknownFormatError from None
    try:
        image = bioio.BioImage(path).reader
    except importlib.import_module("bioio_base.exceptions").UnsupportedFileFormatError:
        raise UnknownFormatError from None
    image.set_scene(scene)
    return image


def _stack(path: Path, scene: int) -> Stack:
    image = _image(path, scene)
    pixels = image.dask_data
    data = lazy(
        path, partial(_open, path, scene), pixels.shape, pixels.dtype, pixels.chunksize
    )
    spacings = {
        a: (size, "um")
        for a, size in zip("ZYX", image.physical_pixel_sizes, strict=True)
    }
    if time_interval := image.time_interval:
        spacings["T"] = (
            time_interval.total_seconds()
            if hasattr(time_interval, "total_seconds")
            else time_interval,
            "s",
        )
    stack = Stack(data, image.dims.order, files=[path])
    stack = stack.at(
        {
            axis: 0
            for axis, n in enumerate(data.shape[:-2])
            if n == 1 and stack.axes[axis] != "Y"
        }
    )
    return Description(spacings, names=list(image.channel_names or ())).of(stack)


def _open(path: Path, scene: int) -> Callable[[Region], Array]:
    pixels = _image(path, scene).dask_data
    return lambda region: pixels[region].compute(scheduler="synchronous")
