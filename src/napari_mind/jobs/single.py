"""One stack's job: all of it or a region, from its settings to its output."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Region
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.outputs import Target, writing
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.denoising.report import Report
from napari_mind.denoising.task import Denoise
from napari_mind.io import record, regions
from napari_mind.io.inputs import prepare
from napari_mind.io.writers.base import FLOAT
from napari_mind.jobs.images import writer_for
from napari_mind.jobs.provenance import provenance
from napari_mind.jobs.result_file import ResultFile
from napari_mind.running.runner import run
from napari_mind.running.task import Result


def output_type(stack: Stack, output: Path, keep_dtype: bool) -> np.dtype[Any]:
    return writer_for(output).stored_type(stack.data.dtype) if keep_dtype else FLOAT


def region_in(stack: Stack, settings: Settings, ranges: regions.Ranges) -> Region:
    """Return a slice for each axis. The ranges go by the letters that the settings give."""
    shape = stack.data.shape
    if settings.axes:
        Layout.of(shape, settings.axes, settings.joint_axes)
    return regions.resolved(ranges, settings.axes or stack.axes, shape)


def origin_of(
    stack: Stack,
    series: int,
    settings: Settings,
    ranges: regions.Ranges,
    dtype: np.dtype[Any],
) -> dict[str, Any]:
    """Return what identifies a job beside its settings: its input, type and any region."""
    region = region_in(stack, settings, ranges)
    cut = regions.named(region, settings.axes or stack.axes, stack.data.shape)
    return provenance(stack, series, dtype) | ({record.REGION: cut} if cut else {})


def described(origin: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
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
    about, ranges = described(origin, settings), origin.get(record.REGION, {})
    if set(ranges) & set("CS"):
        stack, settings = _only_channels(stack, settings, ranges)
        ranges = {a: ends for a, ends in ranges.items() if a not in "CS"}
    stack, settings = stack.fitting(settings)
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
