"""Lists the wells and fields of an OME-Zarr plate, without opening the fields."""

import functools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_mind.core.locations import Location, Url
from napari_mind.io.readers import zarr_nodes
from napari_mind.io.readers.zarr_nodes import Metadata

# Each series of a plate is opened by itself, and would ask a server for every well again.
_REMEMBERED_SECONDS = 60


@dataclass(frozen=True)
class Plate:
    """An OME-Zarr plate.

    Attributes
    ----------
    metadata
        What is stored under "plate", with its "rows", "columns" and "wells".
    wells
        By each well's path, such as "B/3", what is stored under its "well".
    fields
        The path of each series' field, such as "B/3/0", in the order of the series.
    missing
        The wells and fields that the metadata names, and that are known not to be there.
    """

    metadata: Mapping[str, Any]
    wells: Mapping[str, Mapping[str, Any]]
    fields: Sequence[str]
    missing: Sequence[str] = ()


def read_plate(path: Location, node: Metadata) -> Plate:
    """Return the plate that a group with "plate" metadata holds."""
    about = zarr_nodes.ome(node)["plate"]
    names = {well["path"].strip("/") for well in about.get("wells", ())}
    if isinstance(path, Path):
        names |= {f"{r}/{c}" for r in _inside(path) for c in _inside(path / r)}
    paths = tuple(sorted(names, key=zarr_nodes.order))
    if isinstance(path, Url):
        nodes = _remembered(path, paths, time.monotonic() // _REMEMBERED_SECONDS)
    else:
        nodes = zarr_nodes.find_all(path, paths)
    wells, fields, missing = {}, [], []
    for name, well in zip(paths, nodes, strict=True):
        if well is None:
            missing.append(name)
            continue
        wells[name] = zarr_nodes.ome(well).get("well", {})
        named = {image["path"].strip("/") for image in wells[name].get("images", ())}
        present = _on_disk(path / name, named) if isinstance(path, Path) else named
        fields += [f"{name}/{f}" for f in sorted(present, key=zarr_nodes.order)]
        missing += [f"{name}/{f}" for f in sorted(named - present)]
    return Plate(about, wells, fields, missing)


@functools.lru_cache(maxsize=4)
def _remembered(url: Url, wells: tuple[str, ...], when: float) -> list[Metadata | None]:
    return zarr_nodes.find_all(url, wells)


def _inside(folder: Path) -> list[str]:
    """Return a group's nodes, unless they are the levels of an image."""
    is_image = "multiscales" in zarr_nodes.ome(zarr_nodes.metadata(folder))
    return [] if is_image else zarr_nodes.children(folder)


def _on_disk(well: Path, named: set[str]) -> set[str]:
    """Return a well's fields, also those that its metadata leaves out."""
    return {
        name
        for name in zarr_nodes.children(well)
        if name in named
        or "multiscales" in zarr_nodes.ome(zarr_nodes.metadata(well / name))
    }
