"""The public function that denoises from file to file, as a job that can be resumed."""

from pathlib import Path
from typing import Literal, Unpack, overload

from napari_mind.api.arguments import accepts
from napari_mind.api.keywords import DenoiseKeywords
from napari_mind.core.locations import Named, as_location
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.notices import Notice, warn
from napari_mind.core.stack import Stack
from napari_mind.denoising.report import Report
from napari_mind.io import regions
from napari_mind.io.reading import PathLike, read, remarks
from napari_mind.io.settings import files_of, settings_from
from napari_mind.jobs.batch import Batch, Listener
from napari_mind.jobs.images import image_target
from napari_mind.jobs.items import Item, Outcome, Treatment
from napari_mind.jobs.single import denoise_stack, origin_of, output_type


@overload
def denoise_file(
    source: Named,
    output: PathLike,
    *,
    series: int = ...,
    region: regions.GivenRegion | None = ...,
    join: bool = ...,
    keep_dtype: bool = ...,
    overwrite: bool = ...,
    monitor: Monitor = ...,
    **settings: Unpack[DenoiseKeywords],
) -> Report: ...


@overload
def denoise_file(
    source: Named,
    output: PathLike,
    *,
    series: Literal["all"],
    region: regions.GivenRegion | None = ...,
    join: bool = ...,
    keep_dtype: bool = ...,
    overwrite: bool = ...,
    monitor: Monitor = ...,
    **settings: Unpack[DenoiseKeywords],
) -> list[Path]: ...


@accepts("denoise")
def denoise_file(
    source: Named,
    output: PathLike,
    *,
    series: int | Literal["all"] = 0,
    region: regions.GivenRegion | None = None,
    join: bool = False,
    keep_dtype: bool = False,
    overwrite: bool = False,
    monitor: Monitor = SILENT,
    **settings: Unpack[DenoiseKeywords],
) -> Report | list[Path]:
    """Denoise a file of any size into an OME-TIFF or an OME-Zarr.

    After an interruption, the same call continues from the finished tiles.

    Parameters
    ----------
    source
        The path of the raw image, or the URL of an OME-Zarr.
    output
        The file to write. Its name must end in .tif, .tiff or .zarr.
    series
        Which of the file's images to denoise, counted from 0, or "all". With "all", each
        image gets its own output, such as OUTPUT_series3.ome.tif. But a plate with a .zarr
        output is saved as one plate.
    region
        Denoise only this part, and use its surroundings as context. Give text such as
        "T=10:20 Y=100:400", or a dict such as {"T": (10, 20), "C": 1}.
    join
        Join the files of a folder into one stack.
    keep_dtype
        Save in the input's type instead of float32. Values are rounded and clipped.
    overwrite
        Replace an existing output, or an unfinished job with another input or settings.
    monitor
        Receives the progress, and can cancel the run.

    Returns
    -------
    Report, or list of Path
        The report of the run. With series="all", the paths of the outputs. Each output holds
        the record of its run.

    Raises
    ------
    FileExistsError
        If the output exists and `overwrite` is false, or if it would replace an input.
    OSError
        If the source cannot be read, or the disk has too little room.
    ValueError
        If a setting, the region, the series or the output's name is not valid.
    TypeError
        If a setting is unknown or of the wrong type.
    CancelledError
        If the monitor cancels the run.
    ExceptionGroup
        With series="all", if some of the images failed. The others are finished first.
    """
    chosen, ranges = settings_from("denoise", settings), regions.parse(region)
    if not isinstance(output := as_location(output), Path):
        raise ValueError(f"Cannot write {output}: an output is a file or a folder.")
    if series == "all":
        treatment = Treatment(
            ranges, join, keep_dtype, overwrite, True, files_of(chosen)
        )
        batch, relay = Batch(lambda _: chosen, treatment, series), _Relay(monitor)
        outcomes = batch.run({as_location(source): output}, relay, monitor)
        warn(relay.warnings)
        return _outputs(outcomes)
    if isinstance(series, str):
        raise ValueError(f'series is a number from 0, or "all", not {series!r}.')
    stack = read(source, series, join=join)
    target = image_target(output, [*stack.paths, *files_of(chosen)], overwrite)
    dtype = output_type(stack, output, keep_dtype)
    origin = origin_of(stack, series, chosen, ranges, dtype)
    result = denoise_stack(stack, target, chosen, monitor, origin)
    warn(result.notices)
    return result.value


class _Relay(Listener):
    """Passes a batch's progress on to a monitor, and keeps its warnings."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.warnings: list[Notice] = []

    def began(self, item: Item, stack: Stack, here: bool) -> None:
        self.warnings += remarks(stack)

    def progress(self, item: Item, stage: str, done: int, total: int) -> None:
        self._monitor.progress(stage, done, total)

    def ended(self, item: Item, outcome: Outcome) -> None:
        for notice in outcome.warnings:
            self.warnings.append(Notice(f"{item}:", notice, category=notice.category))


def _outputs(outcomes: dict[Item, Outcome]) -> list[Path]:
    """Return what was written, or raise what failed."""
    errors = []
    for item, outcome in outcomes.items():
        if outcome.error:
            outcome.error.add_note(f"In {item}.")
            errors.append(outcome.error)
    if errors and len(outcomes) == 1:
        raise errors[0]
    if errors:
        raise ExceptionGroup(f"{len(errors)} of {len(outcomes)} images failed.", errors)
    return list(dict.fromkeys(item.plate or item.output for item in outcomes))
