"""Reads OME-Zarr 0.4 and 0.5, their bioformats2raw layout, and plain Zarr."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_mind.base.arrays import Array, Region
from napari_mind.base.axes import letter_of
from napari_mind.io import record
from napari_mind.io.lazy import lazy
from napari_mind.io.stack import UNLABELLED, Series, Stack, as_series

_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _MARKERS)


def series(path: Path) -> list[Series]:
    """Return every image at or under this node, so also each field of a plate."""
    node = zarr.open(path, mode="r")
    attributes: Any = dict(node.attrs)
    if isinstance(node, zarr.Array):
        names = attributes.get("_ARRAY_DIMENSIONS") or getattr(
            node.metadata, "dimension_names", None
        )
        axes = "".join(
            letter_of(name) or UNLABELLED for name in names or [""] * node.ndim
        )
        return as_series(
            axes, node.shape, lambda: Stack(_array(path), axes, files=[path])
        )
    ome = attributes.get("ome", attributes)
    if "multiscales" in ome:
        stack = replace(_multiscale(path, ome), record=attributes.get(record.KEY))
        return as_series(stack.axes, stack.data.shape, partial(replace, stack))
    children = [
        child for child in path.iterdir() if child.name != "labels" and is_zarr(child)
    ]
    children.sort(key=lambda child: (len(child.name), child.name))
    return [one for child in children for one in series(child)]


def _array(path: Path) -> Any:
    array = zarr.open_array(path, mode="r")
    return lazy(path, partial(_open, path), array.shape, array.dtype, array.chunks)


def _open(path: Path) -> Callable[[Region], Array]:
    return zarr.open_array(path, mode="r").__getitem__  # type: ignore[return-value]


def _multiscale(path: Path, ome: Mapping[str, Any]) -> Stack:
    about = ome["multiscales"][0]
    levels = [_array(path / dataset["path"]) for dataset in about["datasets"]]
    # Before 0.4 an axis was only a name, and before 0.3 they were always these five.
    described = [
        {"name": a} if isinstance(a, str) else a for a in about.get("axes", "tczyx")
    ]
    by_type = {"time": "T", "channel": "C"}
    axes = "".join(
        by_type.get(a.get("type", "")) or letter_of(a["name"]) or UNLABELLED
        for a in described
    )
    scale = np.ones(len(axes))
    for owner in (about["datasets"][0], about):
        for transform in owner.get("coordinateTransformations", []):
            scale = scale * transform.get("scale", 1)
    steps = {
        a: (step, d.get("unit"))
        for a, step, d in zip(axes, scale, described, strict=True)
    }
    names = [c.get("label", "") for c in ome.get("omero", {}).get("channels", [])]
    return Stack(
        levels[0],
        axes,
        channel_names=names if any(names) else (),
        name=str(about.get("name") or ""),
        coarser=levels[1:],
        files=[path],
    ).with_steps(steps)
