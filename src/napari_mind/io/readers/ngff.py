"""Reads OME-Zarr up to 0.6, its bioformats2raw layout, and folders of plain arrays."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.locations import Location, Url
from napari_mind.core.stack import Stack
from napari_mind.io import record, supplement
from napari_mind.io.readers import plates, zarr_arrays, zarr_nodes
from napari_mind.io.readers.description import Description, hex_colour, letters_of
from napari_mind.io.readers.plates import Plate as Plate
from napari_mind.io.readers.zarr_nodes import Metadata
from napari_mind.io.series import Series, series_of

_KNOWN_VERSION = re.compile(r"0\.[1-6](\D.*)?")


def series(path: Location) -> list[Series]:
    """Return every image at or under this node, so also each field of a plate."""
    return _series(path, zarr_nodes.metadata(path))


def plate_of(path: Location) -> Plate | None:
    """Return the plate that lies here, if there is one and each field is one series."""
    node = zarr_nodes.find(path)
    if node is None or "plate" not in zarr_nodes.ome(node):
        return None
    plate = plates.read_plate(path, node)
    return plate if _has_simple_fields(path, plate) else None


def _series(path: Location, node: Metadata) -> list[Series]:
    if "shape" in node:
        return series_of(zarr_arrays.plain(path, node))
    ome = zarr_nodes.ome(node)
    if "multiscales" in ome:
        stacks = [_image(path, node, about) for about in ome["multiscales"]]
        return [one for stack in stacks for one in series_of(stack)]
    if "plate" in ome:
        plate = plates.read_plate(path, node)
        if _has_simple_fields(path, plate):
            return [partial(_field, path / name, plate) for name in plate.fields]
        return [one for name in plate.fields for one in series(path / name)]
    names = zarr_nodes.children(path) if isinstance(path, Path) else _named(path, ome)
    children = {name: zarr_nodes.metadata(path / name) for name in names}
    # Beside an image, lines are its coordinates or its tables.
    ranks = {name: len(child.get("shape", "yx")) for name, child in children.items()}
    least = 2 if max(ranks.values(), default=0) > 1 else 1
    return [
        one
        for name, child in children.items()
        if ranks[name] >= least
        for one in _series(path / name, child)
    ]


def _has_simple_fields(path: Location, plate: Plate) -> bool:
    """Tell by the first field whether each is one series, as the format intends."""
    for name in plate.fields[:1]:
        images = zarr_nodes.ome(zarr_nodes.metadata(path / name)).get("multiscales", ())
        if len(images) != 1:
            return False
        axes = images[0].get("axes", "tczyx")
        letters = _letters(_as_axes(axes))[0]
        return len(set(letters) & set("TCZYX")) == len(letters)
    return False


def _field(path: Location, plate: Plate) -> Stack:
    first, *others = series(path)
    stack, notes = first(), []
    if plate.missing:
        notes.append(
            f"{len(plate.missing)} of its wells and fields are missing, such as "
            f"{plate.missing[0]}"
        )
    if others:
        notes.append(f"further images in the field {path} are left out")
    return replace(stack, notes=[*stack.notes, *notes])


def _named(url: Url, ome: Mapping[str, Any]) -> list[str]:
    """Return a group's images by its metadata, since a server need not list them."""
    if "well" in ome:
        names = [image["path"] for image in ome["well"]["images"]]
    elif "bioformats2raw.layout" in ome:
        names = list(
            zarr_nodes.ome(zarr_nodes.guess(url / "OME") or {}).get("series", ())
        )
        if not names:
            while zarr_nodes.guess(url / str(len(names))):
                names.append(str(len(names)))
    else:
        raise ValueError(
            "it is a Zarr group whose metadata names no image. Give the URL of an image "
            "or an array in it"
        )
    return sorted(names, key=zarr_nodes.order)


def _as_axes(named: Iterable[Any]) -> list[Any]:
    return [{"name": a} if isinstance(a, str) else a for a in named]


def _letters(axes: list[Any]) -> tuple[str, list[str]]:
    return letters_of(
        [a["type"] if a.get("type") in ("time", "channel") else a["name"] for a in axes]
    )


def _image(path: Location, node: Metadata, about: Mapping[str, Any]) -> Stack:
    attributes, ome = zarr_nodes.attributes(node), zarr_nodes.ome(node)
    version = str(ome.get("version") or about.get("version") or "0.4")
    if not _KNOWN_VERSION.fullmatch(version):
        raise ValueError(
            f"it is OME-Zarr {version}, and this release reads 0.1 to 0.6. Upgrade "
            "napari-mind, or convert the file"
        )
    first = about["datasets"][0]
    kept = attributes.get(supplement.KEY)
    # Our own outputs say how many chunks are blank, so there a lost one is an error.
    blank = (kept or {}).get("blank chunks")
    names = [level["path"] for level in about["datasets"]]
    stored = zarr_nodes.metadata_of_all(path, names)
    levels = [
        zarr_arrays.pixels(path / name, level, blank if name == names[0] else None)
        for name, level in zip(names, stored, strict=True)
    ]
    transforms = list(first.get("coordinateTransformations", []))
    further = about.get("coordinateTransformations", [])
    # Before 0.4 an axis was only a name, and before 0.3 they were always these five.
    named, notes = about.get("axes", "tczyx"), []
    if systems := about.get("coordinateSystems"):
        output = transforms[0].get("output") if transforms else None
        output = output.get("name") if isinstance(output, dict) else output
        named = next((s for s in systems if s["name"] == output), systems[0])["axes"]
        if further:
            notes.append("its further coordinate systems are left out")
    else:
        transforms += further
    named = _as_axes(named)
    if len(named) != levels[0].ndim:
        raise ValueError(f"it names {len(named)} axes, and has {levels[0].ndim}")
    axes, unknown = _letters(named)
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for transform in _flat(transforms):
        if "scale" in transform:
            scale, shift = scale * transform["scale"], shift * transform["scale"]
        elif "translation" in transform:
            shift = shift + transform["translation"]
        elif transform["type"] != "identity":
            notes.append(f"its {transform['type']} transformation is left out")
    spacings, origins = (
        {
            a: (value, d.get("unit"))
            for a, value, d in zip(axes, values, named, strict=True)
        }
        for values in (scale, shift)
    )
    channels = ome.get("omero", {}).get("channels", [])
    stack = Stack(
        levels[0],
        axes,
        name=str(about.get("name") or ""),
        coarser=levels[1:],
        record=attributes.get(record.KEY),
        files=[path],
    )
    description = Description(
        spacings,
        origins,
        [channel.get("label", "") for channel in channels],
        [hex_colour(channel.get("color")) for channel in channels],
        notes=[*unknown, *notes, *zarr_arrays.gaps(path / names[0], stored[0], blank)],
    )
    return supplement.restore(kept, description.of(stack))


def _flat(transforms: Iterable[Any]) -> Iterator[Any]:
    for transform in transforms:
        if transform["type"] == "sequence":
            yield from _flat(transform["transformations"])
        else:
            yield transform
