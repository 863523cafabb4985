"""Denoises from file to file, as a job that can be resumed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from napari_mind.base.monitor import SILENT, Monitor
from napari_mind.io import record
from napari_mind.io.jobs.output import (
    Target,
    require_space,
    writer_for,
)
from napari_mind.io.jobs.provenance import provenance
from napari_mind.io.jobs.writing import write_result
from napari_mind.io.psfs import files_of, settings_from
from napari_mind.io.reading import PathLike, read
from napari_mind.io.stack import Stack
from napari_mind.io.writers.base import FLOAT
from napari_mind.pipeline.plan import prepare
from napari_mind.pipeline.report import Report
from napari_mind.settings.fields import Settings, accepts
from napari_mind.settings.keywords import DenoiseKeywords


@accepts("denoise")
def denoise_file(
    source: PathLike,
    output: PathLike,
    *,
    series: int = 0,
    join: bool = False,
    keep_dtype: bool = False,
    overwrite: bool = False,
    monitor: Monitor = SILENT,
    **settings: Unpack[DenoiseKeywords],
) -> Report:
    """Denoise a file of any size into an OME-TIFF or an OME-Zarr.

    After an interruption, the same call continues from the finished tiles.

    Parameters
    ----------
    output
        Its name ends in .tif, .tiff or .zarr.
    series
        Which of the file's images, counted from 0.
    join
        Take a folder of frames as one stack.
    keep_dtype
        Write the input's type, rounded and clipped, instead of float32.
    overwrite
        Replace an existing output, or an unfinished job that does not match.
    """
    chosen = settings_from("denoise", settings)
    stack = read(source, series, join=join)
    target = Target(Path(output), [*stack.files, *files_of(chosen)], overwrite)
    origin = provenance(stack, series, output_type(stack, target.path, keep_dtype))
    report = denoise_stack(stack, target, chosen, monitor, origin)
    report.warn()
    return report


def output_type(stack: Stack, output: Path, keep_dtype: bool) -> np.dtype[Any]:
    return writer_for(output).stored_type(stack.data.dtype) if keep_dtype else FLOAT


def denoise_stack(
    stack: Stack,
    target: Target,
    settings: Settings,
    monitor: Monitor,
    origin: Mapping[str, Any],
) -> Report:
    """Write the result, as a job that can be resumed. `origin` comes from `provenance`."""
    require_space(target, stack, np.dtype(origin["dtype"]))
    stack, fitted = stack.fitting(settings)
    # The record keeps the settings as they were given, so that they fit other files too.
    about = {**origin, "settings": record.settings_record(settings)["settings"]}
    return write_result(
        prepare(stack.data, fitted, monitor), stack, target, monitor, about
    )
