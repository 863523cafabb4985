"""Reads OME-Zarr up to 0.6, its bioformats2raw layout, and folders of plain arrays."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_mind.io import record, supplement
from napari_mind.io.readers import zarr_arrays
from napari_mind.io.readers.description import Description, hex_colour, letters_of
from napari_mind.io.stack import Series, Stack, series_of

_KNOWN_VERSION = re.compile(r"0\.[1-6](\D.*)?")


def series(path: Path) -> list[Series]:
    """Return every image at or under this node, so also each field of a plate."""
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return series_of(zarr_arrays.plain(path))
    attributes: Any = dict(node.attrs)
    ome = attributes.get("ome", attributes)
    if "multiscales" in ome:
        stacks = [_image(path, attributes, ome, about) for about in ome["multiscales"]]
        return [one for stack in stacks for one in series_of(stack)]
    children = [
        child
        for child in path.iterdir()
        if child.name != "labels" and zarr_arrays.is_zarr(child)
    ]
    children.sort(key=lambda child: (len(child.name), child.name))
    # Beside an image, lines are its coordinates or its tables.
    ranks = [getattr(zarr.open(child, mode="r"), "ndim", 2) for child in children]
    least = 2 if max(ranks, default=0) > 1 else 1
    return [
        one
        for child, rank in zip(children, ranks, strict=True)
        if rank >= least
        for one in series(child)
    ]


def _image(path: Path, attributes: Any, ome: Any, about: Mapping[str, Any]) -> Stack:
    version = str(ome.get("version") or about.get("version") or "0.4")
    if not _KNOWN_VERSION.fullmatch(version):
        raise ValueError(
            f"it is OME-Zarr {version}, and this release reads 0.1 to 0.6. Upgrade "
            "napari-mind, or convert the file"
        )
    first = about["datasets"][0]
    levels = [zarr_arrays.pixels(path / level["path"]) for level in about["datasets"]]
    transforms = list(first.get("coordinateTransformations", []))
    further = about.get("coordinateTransformations", [])
    # Before 0.4 an axis was only a name, and before 0.3 they were always these five.
    named, notes = about.get("axes", "tczyx"), []
    if systems := about.get("coordinateSystems"):
        output = transforms[0].get("output") if transforms else None
        output = output.get("name") if isinstance(output, dict) else output
        named = next((s for s in systems if s["name"] == output), systems[0])["axes"]
        notes += ["its further coordinate systems are left out"] * bool(further)
    else:
        transforms += further
    named = [{"name": a} if isinstance(a, str) else a for a in named]
    if len(named) != levels[0].ndim:
        raise ValueError(f"it names {len(named)} axes, and has {levels[0].ndim}")
    axes, unknown = letters_of(
        [
            a["type"] if a.get("type") in ("time", "channel") else a["name"]
            for a in named
        ]
    )
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for transform in _flat(transforms):
        if "scale" in transform:
            scale, shift = scale * transform["scale"], shift * transform["scale"]
        elif "translation" in transform:
            shift = shift + transform["translation"]
        elif transform["type"] != "identity":
            notes.append(f"its {transform['type']} transformation is left out")
    steps, origins = (
        {
            a: (value, d.get("unit"))
            for a, value, d in zip(axes, values, named, strict=True)
        }
        for values in (scale, shift)
    )
    channels = ome.get("omero", {}).get("channels", [])
    kept = attributes.get(supplement.KEY)
    stack = Stack(
        levels[0],
        axes,
        name=str(about.get("name") or ""),
        coarser=levels[1:],
        record=attributes.get(record.KEY),
        files=[path],
    )
    description = Description(
        steps,
        origins,
        [channel.get("label", "") for channel in channels],
        [hex_colour(channel.get("color")) for channel in channels],
        notes=[*unknown, *notes, *_gaps(path / first["path"], kept)],
    )
    return supplement.applied(kept, description.of(stack))


def _flat(transforms: Iterable[Any]) -> Iterator[Any]:
    for transform in transforms:
        if transform["type"] == "sequence":
            yield from _flat(transform["transformations"])
        else:
            yield transform


def _gaps(level: Path, kept: Any) -> list[str]:
    """Our own outputs say how many chunks are blank, so there a lost one is an error."""
    if not kept or "blank chunks" not in kept:
        return zarr_arrays.gaps(level)
    if (lost := zarr_arrays.absent_chunks(level) - kept["blank chunks"]) > 0:
        raise ValueError(f"it is incomplete: {lost} of its chunks are missing")
    return []
