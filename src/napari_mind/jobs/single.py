"""Denoises one stack into a file: all of it or a region, with the record of the run."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dask.tokenize import tokenize

from napari_mind.core.arrays import Region
from napari_mind.core.axes import Layout
from napari_mind.core.completion import complete
from napari_mind.core.monitor import Monitor
from napari_mind.core.outputs import Target, writing
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.deconvolution.optics.microscope import Microscope
from napari_mind.denoising.report import Report
from napari_mind.denoising.task import Denoise, result_of
from napari_mind.io import record, regions
from napari_mind.io.inputs import prepare
from napari_mind.io.writers.base import FLOAT
from napari_mind.jobs.identity import Job, as_stored, provenance, unfinished
from napari_mind.jobs.images import writer_for
from napari_mind.jobs.sinks import ImageFile
from napari_mind.noise.prepared import Prepared
from napari_mind.running.runner import run
from napari_mind.running.task import Result, Task


def output_type(stack: Stack, output: Path, keep_dtype: bool) -> np.dtype[Any]:
    return writer_for(output).stored_type(stack.data.dtype) if keep_dtype else FLOAT


def region_in(stack: Stack, settings: Settings, ranges: regions.Ranges) -> Region:
    """Return a slice for each axis. The ranges go by the letters that the settings give."""
    shape = stack.data.shape
    if settings.axes:
        Layout.of(shape, settings.axes, settings.joint_axes)
    return regions.as_slices(ranges, settings.axes or stack.axes, shape)


def origin_of(
    stack: Stack,
    series: int,
    settings: Settings,
    ranges: regions.Ranges,
    dtype: np.dtype[Any],
) -> dict[str, Any]:
    """Return what identifies a job beside its settings: its input, type and any region."""
    region = region_in(stack, settings, ranges)
    cut = regions.as_ranges(region, settings.axes or stack.axes, stack.data.shape)
    return provenance(stack, series, dtype) | ({record.REGION: cut} if cut else {})


def with_given_settings(
    origin: Mapping[str, Any], settings: Settings
) -> dict[str, Any]:
    """Add the settings as the user gave them, so that they can be reused for other files."""
    return {**origin, "settings": record.settings_record(settings)["settings"]}


def denoise_stack(
    stack: Stack,
    target: Target,
    settings: Settings,
    monitor: Monitor,
    origin: Mapping[str, Any],
    needs: Callable[[int], None] = lambda _: None,
) -> Result[Report]:
    """Write the result, as a job that can be resumed. `origin` comes from `origin_of`.

    `needs` is as for `ImageFile`.
    """
    about, ranges = with_given_settings(origin, settings), origin.get(record.REGION, {})
    if set(ranges) & set("CS"):
        stack, settings = _only_channels(stack, settings, ranges)
        ranges = {a: ends for a, ends in ranges.items() if a not in "CS"}
    stack, settings = complete(stack, settings)
    region = region_in(stack, settings, ranges)
    sink = ResultFile(target, about, stack.cropped(region), needs)
    with writing(target):
        image = prepare(Denoise, stack, settings, monitor)
        task = Denoise.of(image, monitor)
        return run(task.within(region) if ranges else task, image, sink, monitor)


def _only_channels(
    stack: Stack, settings: Settings, ranges: regions.Ranges
) -> tuple[Stack, Settings]:
    """Drop the channels outside the region, with their noise models and PSFs."""
    stack = stack.relabelled(settings.axes) if settings.axes else stack
    region = region_in(stack, settings, {a: ranges[a] for a in "CS" if a in ranges})
    axes = [stack.axes.index(a) for a in "CS" if a in stack.axes]
    counts = [stack.data.shape[axis] for axis in axes]
    numbers = np.arange(np.prod(counts)).reshape(counts)
    kept = numbers[tuple(region[axis] for axis in axes)].ravel()
    narrowed: dict[str, Any] = {
        name: tuple(values[number] for number in kept)
        for name, values in (("noise", settings.noise), ("psf", settings.psfs))
        if isinstance(values, tuple) and len(values) == numbers.size
    }
    return stack.cropped(region), replace(settings, **narrowed)


class ResultFile(ImageFile):
    """`about` joins the record."""

    def identity(self, task: Task[Any]) -> Mapping[str, Any]:
        assert isinstance(task, Denoise)
        about, criteria = self.about, task.criteria
        with contextlib.suppress(OSError, ValueError):
            about = as_stored(about, Job.load(self.target).task, self.stack)
        return {
            **about,
            "own objects": _custom_token(criteria.settings),
            "noise map": [
                _rounded(model.sigma) for model in criteria.noise if model.mapped
            ],
        }

    def earlier_job(self, wanted: Job, image: Prepared) -> Job | None:
        self._restarted = _begun_with_another_psf(image, self.target)
        job = unfinished(self.target, wanted)
        if job is None or self._restarted:
            return None
        if len(job.tile) != len(wanted.tile) or any(
            n > 1 and axis not in image.layout.joint for axis, n in enumerate(job.tile)
        ):
            raise FileExistsError(
                f"{self.target.folder} was begun by a release that misread this input's axes. "
                "Remove that folder to start again."
            )
        return job

    def finish(self, result: Result[Report], monitor: Monitor) -> Result[Report]:
        report = replace(
            result.value,
            releases=self.job.releases,
            restarted=self._restarted,
            rounded_to="" if np.can_cast(FLOAT, self.dtype) else self.dtype.name,
        )
        self.writer.finish(record.run_record(report) | dict(self.about), monitor)
        return result_of(report)


def _begun_with_another_psf(image: Prepared, target: Target) -> bool:
    """Tell whether an unfinished job's tiles would not match those of this release.

    Release 0.2.0 did not remove the haze of a wide-field stack, and it used an image of many
    beads as if it were one PSF.
    """
    try:
        job = Job.load(target)
    except (OSError, ValueError):
        return False
    stored = job.task["settings"].get("psf")
    if not (stored and job.releases[0].startswith("napari-mind 0.2.")):
        return False
    hazy = "Z" in image.layout.joint_letters and any(
        isinstance(psf, Microscope) and psf.kind in (None, "widefield")
        for psf in image.settings.psfs
    )
    today = record.settings_record(image.settings)["settings"]["psf"]
    return hazy or record.kernels(stored) != record.kernels(today)


def _custom_token(settings: Settings) -> str:
    """Return a digest of the user's own objects, which a record only names."""
    own = [getattr(settings, name) for name in ("dictionary", "regularizer")]
    own = [value for value in own if not isinstance(value, str)]
    return tokenize(own) if own else ""


def _rounded(sigma: Any) -> str:
    """Return a map's mean, without the last digits, which differ between machines."""
    return f"{np.mean(sigma):.4g}"
