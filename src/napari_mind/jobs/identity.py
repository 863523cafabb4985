"""What identifies a job, so that only a run with the same task and input continues it."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Shape
from napari_mind.core.durable import flush, replacing
from napari_mind.core.locations import Location, Url
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice, Remedy
from napari_mind.core.outputs import Target, has_job
from napari_mind.core.stack import Stack
from napari_mind.io import record
from napari_mind.io.lazy import UnreadableError
from napari_mind.io.readers import zarr_nodes
from napari_mind.io.remote.nodes import sampled
from napari_mind.io.writers.base import FLOAT
from napari_mind.noise.prepared import Prepared

_FORMAT, _VERSION = "napari-mind job", 3
_PACKAGE = Path(str(resources.files("napari_mind")))

# Files that Finder and Explorer create in any folder that they show.
_LITTER = (".ds_store", "._", "thumbs.db", "desktop.ini")
# A server is asked for the versions of this many chunks.
_SAMPLED_CHUNKS = 32


@cache
def release() -> str:
    """Return the version with a digest of the code and the weights, as builds may differ."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return f"napari-mind {version('napari-mind')}+{digest.hexdigest()[:8]}"


@dataclass(frozen=True)
class Job:
    """A job's description.

    Attributes
    ----------
    task
        What the user asked for. All of it must match for the job to continue.
    tile, halo
        The tiling that the job began with. It keeps that, whatever a later release
        would choose.
    releases
        The releases that have worked on it, in order.
    """

    task: Mapping[str, Any]
    tile: Shape
    halo: Shape
    releases: tuple[str, ...]

    @classmethod
    def load(cls, target: Target) -> "Job":
        """Read a job of any version so far, or raise `ValueError` with the cause."""
        try:
            stored = json.loads(target.job_file.read_bytes())
            if stored["version"] == 1:
                stored = _from_version_1(stored)
            # Version 3 differs from 2 in its journal and its shards alone.
            if stored["version"] in (2, _VERSION):
                tile, halo = map(tuple, stored["tiling"])
                return cls(stored["task"], tile, halo, tuple(stored["releases"]))
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"its {target.job_file.name} is damaged") from error
        raise ValueError("a later release began it. Upgrade napari-mind to continue it")

    def save(self, target: Target) -> None:
        stored = {
            "format": _FORMAT,
            "version": _VERSION,
            "task": self.task,
            "tiling": [self.tile, self.halo],
            "releases": self.releases,
        }
        with replacing(target.job_file, target.folder) as file:
            file.write(json.dumps(stored).encode())
        flush(target.folder.parent)

    def continued_as(self, wanted: "Job | None") -> "Job":
        """Return this job with the current release added, or raise if its task differs."""
        if wanted is None:
            raise ValueError("this is another task")
        task = dict(wanted.task)
        if wanted.releases[0] not in self.releases and "own objects" in self.task:
            # Their digest depends on where a release keeps its classes.
            task["own objects"] = self.task["own objects"]
        if changed := record.differences(self.task, task):
            raise ValueError(
                f"its {changed[0]} changed since. Repeat the first command to continue it"
            )
        releases = tuple(dict.fromkeys(self.releases + wanted.releases))
        return replace(self, task=wanted.task, releases=releases)


def unfinished(target: Target, wanted: Job | None) -> Job | None:
    """Return the unfinished job to continue, if there is one.

    A denoising job that differs raises an error, unless the target may be overwritten. That of
    another task is begun again if it differs, or if another release began it.
    """
    if not has_job(target.path):
        return None
    try:
        job = Job.load(target)
        if record.TASK not in job.task:
            return job.continued_as(wanted)
    except ValueError as cause:
        if target.overwrite:
            return None
        found = f"{target.folder} holds an unfinished job, but {cause}."
        raise FileExistsError(Notice(found, Remedy.START_AGAIN)) from None
    if wanted is None or job.releases != wanted.releases:
        return None
    return None if record.differences(job.task, wanted.task) else job


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Version 1 was flat, named no release, and also held a fitted noise level."""
    task = {
        name: stored[name] for name in ("input", "dtype", "settings", "own objects")
    }
    noise = stored["settings"]["noise"]
    models = noise if isinstance(noise, list) else [noise] * len(stored["noise model"])
    task["noise map"] = [
        level
        for level, model in zip(stored["noise model"], models, strict=True)
        if isinstance(model, dict) and "custom" in model
    ]
    return {
        "version": 2,
        "task": task,
        "tiling": stored["tiling"],
        "releases": ["napari-mind 0.1.0"],
    }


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
