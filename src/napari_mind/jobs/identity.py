"""`job.json` identifies a job, so that only a run with the same task continues it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any

from napari_mind.core.arrays import Shape
from napari_mind.core.durable import flush, replacing
from napari_mind.core.notices import Notice, Remedy
from napari_mind.core.outputs import Target, has_job
from napari_mind.io import record

_FORMAT, _VERSION = "napari-mind job", 3
_PACKAGE = Path(str(resources.files("napari_mind")))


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
