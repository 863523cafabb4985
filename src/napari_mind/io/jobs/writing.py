"""Runs a plan into a file, and continues the job that an earlier run left."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from dask.tokenize import tokenize

from napari_mind.base.monitor import Monitor
from napari_mind.base.stack import Stack
from napari_mind.io import record
from napari_mind.io.jobs.identity import Job, release
from napari_mind.io.jobs.journal import Journal
from napari_mind.io.jobs.output import (
    Target,
    opened,
    output_bytes,
    unfinished,
)
from napari_mind.io.jobs.provenance import as_stored
from napari_mind.io.jobs.staging import needs_staging, staged
from napari_mind.io.writers.base import FLOAT
from napari_mind.optics import Microscope
from napari_mind.pipeline.plan import Plan
from napari_mind.pipeline.report import Report
from napari_mind.scheduling.groups import Groups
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
    dtype = np.dtype(about["dtype"]) if about else FLOAT
    grid, scratch = plan.grid, _scratch_bytes(plan, stack, target, dtype)
    with opened(target, stack, dtype, grid.tile, job, scratch, restarted) as output:
        if needs_staging(plan.tiles()):
            copy = staged(plan.image.source, target.folder, monitor)
            plan = replace(plan, image=plan.image.read_from(copy))
        report = plan.run(output.store, monitor, Journal(grid, target.folder))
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
    """Tell whether an unfinished job's tiles would not match those of this release.

    Release 0.2.0 did not remove the haze of a wide-field stack, and it used an image of many
    beads as if it were one PSF.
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


def disk_needed(plan: Plan, stack: Stack, target: Target, dtype: np.dtype[Any]) -> int:
    """Return the most bytes that a job takes on disk at any time, with its output."""
    return output_bytes(target, stack, dtype) + _scratch_bytes(
        plan, stack, target, dtype
    )


def _scratch_bytes(
    plan: Plan, stack: Stack, target: Target, dtype: np.dtype[Any]
) -> int:
    """Return a bound on the copy of the input, and on the tiles that wait to be written.

    A tile waits for the rest of its block and for their neighbours. It is written with the
    next batch, and discarded with the blocks after that.
    """
    grid, tiles = plan.grid, plan.tiles()
    block = target.writer.block_for(stack, dtype, grid.tile)
    shared = [n > 1 or blends for n, blends in zip(block, grid.blends, strict=True)]
    first = next((axis for axis, waits in enumerate(shared) if waits), len(block) - 1)
    slabs = (2 * block[first] + 2) * math.prod(grid.counts[first + 1 :])
    waiting = min(slabs + 3 * Groups(tiles).largest_batch(), len(grid))
    support = math.prod(map(min, np.add(grid.tile, grid.halo).tolist(), grid.shape))
    copy = int(plan.image.source.nbytes) * needs_staging(tiles)
    return waiting * support * FLOAT.itemsize + copy
