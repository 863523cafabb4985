"""Reads Nikon ND2, Leica LIF and Zeiss CZI, through the `formats` extra."""

import importlib
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.io.lazy import by_frames, lazy
from napari_mind.io.stack import Series, Stack, as_series

_CZI_CHUNK = 2048


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(
            'this format needs the optional readers. Run: pip install "napari-mind[formats]"'
        ) from None


def _framed(
    path: Path, opener: Any, sizes: dict[str, int], dtype: Any, leading: int
) -> Stack:
    shape = tuple(sizes.values())
    chunks = (1,) * leading + shape[leading:]
    letters = "".join(name if len(name) == 1 else "P" for name in sizes)
    return Stack(lazy(path, opener, shape, dtype, chunks), letters, files=[path])


def _reader(
    resources: ExitStack, read_frame: Callable[[Shape], Array], leading: int
) -> Callable[[Region], Array]:
    """Return a region reader that closes its file when it is dropped."""
    read = partial(by_frames, read_frame, leading)
    weakref.finalize(read, resources.close)
    return read


def nd2_series(path: Path) -> list[Series]:
    with _library("nd2").ND2File(path) as file:
        sizes = dict(file.sizes)
        leading = sum(letter not in "CYXS" for letter in sizes)
        stack = _framed(
            path, partial(_open_nd2, path, leading), sizes, file.dtype, leading
        )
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


def _open_nd2(path: Path, leading: int) -> Callable[[Region], Array]:
    resources = ExitStack()
    file = resources.enter_context(_library("nd2").ND2File(path))

    def read_frame(place: Shape) -> Array:
        number = np.ravel_multi_index(place, file.shape[:leading]) if place else 0
        return np.array(file.read_frame(int(number))).reshape(file.shape[leading:])

    return _reader(resources, read_frame, leading)


def lif_series(path: Path) -> list[Series]:
    found = []
    with _library("liffile").LifFile(path) as file:
        for number, image in enumerate(file.images):
            block = image.memory_block
            if (
                block.offset + block.size > path.stat().st_size
                or block.size < image.nbytes
            ):
                raise ValueError("it is truncated")
            leading = image.ndim - (3 if image.dims[-1] == "S" else 2)
            opener = partial(_open_lif, path, number, leading)
            steps = {
                letter: (np.ptp(at) / (len(at) - 1), "s" if letter == "T" else "m")
                for letter, at in image.coords.items()
                if letter in tuple("TZYX") and len(at) > 1
            }
            stack = _framed(path, opener, image.sizes, image.dtype, leading).with_steps(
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


def _open_lif(path: Path, number: int, leading: int) -> Callable[[Region], Array]:
    resources = ExitStack()
    image = resources.enter_context(_library("liffile").LifFile(path)).images[number]

    def read_frame(place: Shape) -> Array:
        return image.frame(**dict(zip(image.dims, place, strict=False)))

    return _reader(resources, read_frame, leading)


def czi_series(path: Path) -> list[Series]:
    with _library("pylibCZIrw.czi").open_czi(str(path)) as file:
        box = file.total_bounding_box
        spans = {
            letter: range(*box[letter])
            for letter in "TCZ"
            if len(range(*box[letter])) > 1
        }
        scenes = file.scenes_bounding_rectangle_no_pyramid or {
            None: file.total_bounding_rectangle_no_pyramid
        }
        about = file.metadata["ImageDocument"]["Metadata"]
        first = next(iter(scenes.values()))
        pixel = file.read(roi=(first.x, first.y, 1, 1))
    dimensions = _nested(about, "Information", "Image", "Dimensions")
    steps = {
        d["@Id"]: (d.get("Value"), "m")
        for d in _listed(_nested(about, "Scaling", "Items", "Distance"))
    }
    steps["T"] = (_nested(dimensions, "T", "Positions", "Interval", "Increment"), "s")
    names = [
        c.get("@Name", "") for c in _listed(_nested(dimensions, "Channels", "Channel"))
    ]
    colour = pixel.shape[-1:] if pixel.shape[-1] > 1 else ()

    def make(scene: int | None) -> Stack:
        area = scenes[scene]
        shape = (*map(len, spans.values()), area.h, area.w, *colour)
        chunks = (*[1] * len(spans), _CZI_CHUNK, _CZI_CHUNK, *colour)
        opener = partial(_open_czi, path, scene, (area.x, area.y), spans)
        axes = "".join(spans) + "YX" + "S" * len(colour)
        data = lazy(path, opener, shape, pixel.dtype, chunks)
        return Stack(data, axes, channel_names=names, files=[path]).with_steps(steps)

    return [partial(make, scene) for scene in scenes]


def _open_czi(
    path: Path, scene: int | None, origin: Shape, spans: dict[str, range]
) -> Callable[[Region], Array]:
    resources = ExitStack()
    file = resources.enter_context(_library("pylibCZIrw.czi").open_czi(str(path)))

    def read(region: Region) -> Array:
        # A mosaic's plane may be huge, so only the region's part of it is composed.
        rows, columns, *colour = region[len(spans) :]
        height, width = rows.stop - rows.start, columns.stop - columns.start
        roi = (origin[0] + columns.start, origin[1] + rows.start, width, height)

        def read_frame(place: Shape) -> Array:
            plane = {
                a: span[i] for (a, span), i in zip(spans.items(), place, strict=True)
            }
            bgr = file.read(roi=roi, plane=plane, scene=scene)
            return bgr[..., ::-1][..., colour[0]] if colour else bgr[..., 0]

        return by_frames(read_frame, len(spans), region[: len(spans)])

    weakref.finalize(read, resources.close)
    return read


def _nested(node: Any, *keys: str) -> Any:
    for key in keys:
        node = (node or {}).get(key)
    return node


def _listed(node: Any) -> list[Any]:
    return node if isinstance(node, list) else [node] if node else []
