"""Finds Zarr groups and arrays, in a folder or at a URL."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_mind.core.locations import Location, Url
from napari_mind.io.remote import nodes
from napari_mind.io.remote.fetching import run, together
from napari_mind.io.remote.replies import DeniedError

_MARKERS = ("zarr.json", ".zarray", ".zgroup")
#: A node's metadata as it is stored, with its "attributes" in any version of Zarr.
Metadata = dict[str, Any]


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _MARKERS)


def find(path: Location) -> Metadata | None:
    """Return a node's metadata, or None if there is no node."""
    if isinstance(path, Url):
        return run(nodes.metadata(path))
    if not (marker := next((m for m in _MARKERS if (path / m).is_file()), None)):
        return None
    found = json.loads((path / marker).read_bytes())
    if marker != "zarr.json" and (path / ".zattrs").is_file():
        found["attributes"] = json.loads((path / ".zattrs").read_bytes())
    return found


def guess(path: Location) -> Metadata | None:
    """Do as `find` does for a node that need not be there, so that a server may refuse."""
    try:
        return find(path)
    except DeniedError:
        return None


def find_all(path: Location, names: Sequence[str]) -> list[Metadata | None]:
    """Do as `find` does for several nodes under one. A server is asked for all at once."""
    if isinstance(path, Url):
        return run(together(nodes.metadata(path / name) for name in names))
    return [find(path / name) for name in names]


def metadata_of_all(path: Location, names: Sequence[str]) -> list[Metadata]:
    found = zip(names, find_all(path, names), strict=True)
    return [_required(path / name, node) for name, node in found]


def metadata(path: Location) -> Metadata:
    return _required(path, find(path))


def _required(path: Location, node: Metadata | None) -> Metadata:
    if node is None:
        raise ValueError(f"there is no Zarr group or array at {path}")
    return node


def attributes(node: Metadata) -> dict[str, Any]:
    return node.get("attributes") or {}


def ome(node: Metadata) -> dict[str, Any]:
    """Return the OME metadata, which before version 0.5 was all of the attributes."""
    return attributes(node).get("ome", attributes(node))


def children(path: Path) -> list[str]:
    """Return the names of the nodes in a folder, in the order of their series."""
    names = (c.name for c in path.iterdir() if c.name != "labels" and is_zarr(c))
    return sorted(names, key=order)


def order(name: str) -> list[tuple[int, str]]:
    """Return a key that sorts B/2 before B/10, and that before AA/1."""
    return [(len(part), part) for part in name.split("/")]
