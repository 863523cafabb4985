"""Reads Zeiss CZI, through the `formats` extra."""

import weakref
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.io.lazy import by_frames, lazy
from napari_mind.io.readers.vendors import library
from napari_mind.io.stack import Series, Stack

_CHUNK = 2048


def series(path: Path) -> list[Series]:
    with library("pylibCZIrw.czi").open_czi(str(path)) as file:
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
        chunks = (*[1] * len(spans), _CHUNK, _CHUNK, *colour)
        opener = partial(_open, path, scene, (area.x, area.y), spans)
        axes = "".join(spans) + "YX" + "S" * len(colour)
        data = lazy(path, opener, shape, pixel.dtype, chunks)
        return Stack(data, axes, channel_names=names, files=[path]).with_steps(steps)

    return [partial(make, scene) for scene in scenes]


def _open(
    path: Path, scene: int | None, origin: Shape, spans: dict[str, range]
) -> Callable[[Region], Array]:
    resources = ExitStack()
    file = resources.enter_context(library("pylibCZIrw.czi").open_czi(str(path)))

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
