"""Reads Nikon ND2, through the `formats` extra."""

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
    with library("nd2").ND2File(path) as file:
        sizes = dict(file.sizes)
        leading = sum(letter not in "CYXS" for letter in sizes)
        stack = framed(path, partial(_open, path, leading), sizes, file.dtype, leading)
        channels = [] if file.is_legacy else file.metadata.channels or []
        known = channels[0].volume.axesCalibrated if channels else (True,) * 3
        voxel = zip("XYZ", file.voxel_size(), known, strict=True)
        steps = {a: (size, "um") for a, size, given in voxel if given and a in sizes}
        for loop in file.experiment:
            if loop.type in ("TimeLoop", "NETimeLoop"):
                period = getattr(loop.parameters, "periods", [loop.parameters])[0]
                steps["T"] = (period.periodMs or period.periodDiff.avg, "ms")
        names = [channel.channel.name for channel in channels]
    stack = replace(stack.with_steps(steps), channel_names=names)
    return as_series(stack.axes, stack.data.shape, partial(replace, stack))


def _open(path: Path, leading: int) -> Callable[[Region], Array]:
    resources = ExitStack()
    file = resources.enter_context(library("nd2").ND2File(path))

    def read_frame(place: Shape) -> Array:
        number = np.ravel_multi_index(place, file.shape[:leading]) if place else 0
        return np.array(file.read_frame(int(number))).reshape(file.shape[leading:])

    return region_reader(resources, read_frame, leading)
