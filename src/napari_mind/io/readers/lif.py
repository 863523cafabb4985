"""Reads Leica LIF, through the `formats` extra."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.io.readers.vendors import framed, library, region_reader
from napari_mind.io.stack import Series, as_series


def series(path: Path) -> list[Series]:
    found = []
    with library("liffile").LifFile(path) as file:
        for number, image in enumerate(file.images):
            block = image.memory_block
            if (
                block.offset + block.size > path.stat().st_size
                or block.size < image.nbytes
            ):
                raise ValueError("it is truncated")
            leading = image.ndim - (3 if image.dims[-1] == "S" else 2)
            opener = partial(_open, path, number, leading)
            steps = {
                letter: (np.ptp(at) / (len(at) - 1), "s" if letter == "T" else "m")
                for letter, at in image.coords.items()
                if letter in tuple("TZYX") and len(at) > 1
            }
            stack = framed(path, opener, image.sizes, image.dtype, leading).with_steps(
                steps
            )
            names = [
                c.get("LUTName", "")
                for c in image.xml_element.iterfind(
                    "./Data/Image/ImageDescription/Channels/ChannelDescription"
                )
            ]
            stack = replace(stack, name=image.name, channel_names=names)
            found += as_series(stack.axes, image.shape, partial(replace, stack))
    return found


def _open(path: Path, number: int, leading: int) -> Callable[[Region], Array]:
    resources = ExitStack()
    image = resources.enter_context(library("liffile").LifFile(path)).images[number]

    def read_frame(place: Shape) -> Array:
        return image.frame(**dict(zip(image.dims, place, strict=False)))

    return region_reader(resources, read_frame, leading)
