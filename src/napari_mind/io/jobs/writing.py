"""Runs a plan into a file, and continues the job that an earlier run left."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dask.array.core import slices_from_chunks
from dask.tokenize import tokenize

from napari_mind.base.monitor import Monitor
from napari_mind.io import record
from napari_mind.io.durable import flush
from napari_mind.io.jobs.identity import Job, release
from napari_mind.io.jobs.journal import Journal
from napari_mind.io.jobs.output import (
    Target,
    opened,
    unfinished,
)
from napari_mind.io.jobs.provenance import as_stored
from napari_mind.io.lazy import Mapped
from napari_mind.io.stack import Stack
from napari_mind.io.writers.base import FLOAT
from napari_mind.optics import Microscope
from napari_mind.pipeline.plan import Plan
from napari_mind.pipeline.report import Report
from napari_mind.scheduling.grid import Grid
from napari_mind.scheduling.reading import read as read_regions
from napari_mind.scheduling.streaming import chunks_fit_in_a_batch
from napari_mind.settings.fields import Settings


def write_result(
    plan: Plan,
    stack: Stack,
    target: Target,
    monitor: Monitor,
    about: Mapping[str, Any] | None = None,
) -> Report:
    """Run a plan into a file. `about` identifies the job, and joins the record."""
    restarted = bool(about) and _begun_with_another_psf(plan, target)
    job = _job(plan, stack, target, about, restarted) if about else None
    if job:
        plan = replace(plan, grid=replace(plan.grid, tile=job.tile, halo=job.halo))
    grid, staged = plan.grid, not chunks_fit_in_a_batch(plan.tiles())
    dtype = np.dtype(about["dtype"]) if about else FLOAT
    scratch = _waiting_bytes(grid) + staged * int(plan.source.nbytes)
    with opened(target, stack, dtype, grid.tile, job, scratch, restarted) as output:
        if staged:
            plan = _staged(plan, target.folder, monitor)
        report = plan.run(output.write, monitor, Journal(grid, target.folder))
        releases = job.releases if job else (release(),)
        report = replace(
            report,
            releases=releases,
            restarted=restarted,
            names=stack.channel_labels,
            rounded_to="" if np.can_cast(FLOAT, dtype) else dtype.name,
        )
        output.finish(record.run_record(report) | dict(about or {}), monitor)
    return report


def _begun_with_another_psf(plan: Plan, target: Target) -> bool:
    """Tell whether an unfinished job's tiles would not match those that are solved today.

    Release 0.2.0 left a wide-field stack its haze, and took a field of beads for one PSF.
    """
    try:
        job = Job.load(target.folder)
    except (OSError, ValueError):
        return False
    stored = job.task["settings"].get("psf")
    if not (stored and job.releases[0].startswith("napari-mind 0.2.")):
        return False
    hazy = "Z" in plan.criteria.layout.joint_letters and any(
        isinstance(psf, Microscope) and psf.kind in (None, "widefield")
        for psf in plan.settings.psfs
    )
    today = record.settings_record(plan.settings)["settings"]["psf"]
    return hazy or record.kernels(stored) != record.kernels(today)


def _job(
    plan: Plan, stack: Stack, target: Target, about: Mapping[str, Any], restarted: bool
) -> Job:
    """Return the unfinished job that this run continues, or else a new one."""
    with contextlib.suppress(OSError, ValueError):
        about = as_stored(about, Job.load(target.folder).task, stack)
    task = {
        **about,
        "own objects": _custom_token(plan.settings),
        "noise map": [_rounded(m.sigma) for m in plan.criteria.noise if m.mapped],
    }
    new = Job(task, plan.grid.tile, plan.grid.halo, (release(),))
    job, joint = unfinished(target, new), plan.criteria.layout.joint
    if job is None or restarted:
        return new
    if len(job.tile) != len(new.tile) or any(
        n > 1 and axis not in joint for axis, n in enumerate(job.tile)
    ):
        raise FileExistsError(
            f"{target.folder} was begun by a release that misread this input's axes. "
            "Remove that folder to start again."
        )
    return job


def _custom_token(settings: Settings) -> str:
    """Return a digest of the user's own objects, which a record only names."""
    own = [getattr(settings, name) for name in ("dictionary", "regularizer")]
    own = [value for value in own if not isinstance(value, str)]
    return tokenize(own) if own else ""


def _rounded(sigma: Any) -> str:
    """Return a map's mean, without the last digits, which differ between machines."""
    return f"{np.mean(sigma):.4g}"


def _waiting_bytes(grid: Grid) -> int:
    """Return a bound on the tiles that wait on disk for their neighbours: two slabs."""
    first = next((axis for axis, halo in enumerate(grid.halo) if halo), len(grid.halo))
    waiting = min(2 * math.prod(grid.counts[first + 1 :]) + 64, len(grid))
    return waiting * math.prod(grid.largest_window) * FLOAT.itemsize


def _staged(plan: Plan, folder: Path, monitor: Monitor) -> Plan:
    """Copy an input whose chunks cut across too many tiles to a raw file, reading it once."""
    source, path, draft = plan.source, folder / "input.raw", folder / "input.draft"
    assert not isinstance(source, np.ndarray)
    if not path.exists():
        with draft.open("wb") as file:
            file.truncate(int(source.nbytes))
        copy, regions = (
            Mapped(draft, 0, source.shape, source.dtype),
            slices_from_chunks(source.chunks),
        )
        for done, region in enumerate(regions):
            monitor.progress("copying the input", done, len(regions))
            copy[region] = read_regions(source, [region], monitor)[0]
        flush(draft)
        draft.replace(path)
    return replace(
        plan, source=Mapped(path.absolute(), 0, source.shape, source.dtype).lazy()
    )
