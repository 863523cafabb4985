"""What identifies a job's input, so that a change to it is noticed."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.locations import Location, Url
from napari_mind.core.monitor import Monitor
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import UnreadableError
from napari_mind.io.readers import zarr_nodes
from napari_mind.io.remote.nodes import sampled
from napari_mind.io.writers.base import FLOAT
from napari_mind.noise.prepared import Prepared

# Files that Finder and Explorer create in any folder that they show.
_LITTER = (".ds_store", "._", "thumbs.db", "desktop.ini")
# A server is asked for the versions of this many chunks.
_SAMPLED_CHUNKS = 32


def files_under(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for entry in sorted(path.iterdir()):
            yield from files_under(entry)
    else:
        yield path


def _state_at(url: Url) -> list[Any]:
    """Return a node's metadata, and the sizes and ETags of some full-resolution chunks."""
    node = zarr_nodes.metadata(url)
    if "shape" in node:
        return [node, sampled(url, node, _SAMPLED_CHUNKS)]
    images = zarr_nodes.ome(node).get("multiscales", ())
    return [node, *(_state_at(url / image["datasets"][0]["path"]) for image in images)]


def _fingerprint(files: Sequence[Location], ignored: tuple[str, ...]) -> str:
    """Return a digest that changes when any of the files, or any in a folder, does."""
    digest = hashlib.sha256()
    for url in dict.fromkeys(file for file in files if isinstance(file, Url)):
        try:
            digest.update(json.dumps(_state_at(url), sort_keys=True).encode())
        except (OSError, ValueError) as error:
            raise UnreadableError(url, error) from error
    for top in sorted({file for file in files if isinstance(file, Path)}):
        for file in files_under(top):
            if file == top or not file.name.lower().startswith(ignored):
                state = file.stat()
                digest.update(
                    os.fsencode(f"{file.name} {state.st_size} {state.st_mtime_ns}\n")
                )
    return digest.hexdigest()


def _without_plate(files: Sequence[Location]) -> Sequence[Location]:
    """Leave out the plate around a field, which would be walked again for each field."""
    top = files[0]
    node = zarr_nodes.find(top) if isinstance(top, Path) and len(files) > 1 else None
    return files[1:] if node and "plate" in zarr_nodes.ome(node) else files


def provenance(stack: Stack, series: int, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return what identifies a job on a file, beside its settings."""
    state = _fingerprint(_without_plate(stack.files), _LITTER)
    return {
        "input": {"name": stack.files[0].name, "series": series, "state": state},
        "dtype": dtype.name,
    }


def provenance_of_pixels(image: Prepared, monitor: Monitor) -> dict[str, Any]:
    """Return the same for a layer, which may be a part of its files, or may have none."""
    stack = image.stack
    digest = hashlib.sha256(f"{stack.data.shape} {stack.data.dtype}".encode())
    if isinstance(stack.data, np.ndarray):
        planes = [stack.data[at] for at in np.ndindex(stack.data.shape[:-2])]
    else:
        digest.update(_fingerprint(stack.files, _LITTER).encode())
        samplers = (image.sampler(n, monitor) for n in range(len(image.channels)))
        planes = [plane for sampler in samplers for plane in sampler.spread()[1]]
    for plane in planes:
        monitor.checkpoint()
        digest.update(plane.tobytes())
    return {
        "input": {"name": "a layer", "state": digest.hexdigest()},
        "dtype": FLOAT.name,
    }


def as_stored(
    about: Mapping[str, Any], stored: Mapping[str, Any], stack: Stack
) -> dict[str, Any]:
    """Return `about` with the stored digest, if an earlier release computed it for this input.

    Earlier releases hashed the whole plate for each field. The first release also hashed the
    files in `_LITTER`.
    """
    state = stored.get("input", {}).get("state")
    if (
        state
        and state != about["input"]["state"]
        and any(state == _fingerprint(stack.files, kind) for kind in (_LITTER, ()))
    ):
        return {**about, "input": about["input"] | {"state": state}}
    return dict(about)
