"""The command that checks and repairs any denoiser's result."""

from argparse import Namespace

from napari_mind.checking.task import Check
from napari_mind.cli.console import Console
from napari_mind.cli.inputs import Files, companion, introduce, outputs
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.io import record, regions
from napari_mind.io.inputs import complete_pair, prepare
from napari_mind.io.reading import read_quietly
from napari_mind.jobs.sinks import ImageFile
from napari_mind.running.runner import Sink, run

_FAILED = 1


def check(options: Namespace, settings: Settings, console: Console) -> int:
    noisy = read_quietly(options.noisy, options.series, options.join)
    denoised = companion(options.denoised, options)
    files, monitor = Files([noisy, denoised], options, settings), console.monitor
    significance, repaired = files.image(options.map), files.image(options.repair)
    with outputs(console, significance, repaired):
        introduce(noisy, options.series, settings, console)
        noisy = _covered_part(noisy, denoised, settings, console)
        raw, settings, given = complete_pair(noisy, denoised, settings)
        image = prepare(Check, raw, settings, monitor)
        task = Check.of(image, given, monitor)
        sink = (
            ImageFile(significance, files.job("check"), raw) if significance else Sink()
        )
        result = run(task, image, sink, monitor)
        if repaired:
            sink = ImageFile(repaired, files.job("repair"), raw)
            console.tell(run(task.repair(), image, sink, monitor))
        console.tell(result)
    return 0 if result.value.passed else _FAILED


def _covered_part(
    noisy: Stack, denoised: Stack, settings: Settings, console: Console
) -> Stack:
    """Crop the raw image, if the result's record says that it is of a region."""
    about = denoised.record or {}
    if record.REGION not in about:
        return noisy
    axes = settings.axes or about["settings"]["axes"] or noisy.axes
    if not (
        region := regions.covered_part(about[record.REGION], axes, noisy, denoised)
    ):
        return noisy
    console.say(
        f"The result covers {regions.as_text(about[record.REGION])}, and only that is "
        "checked. Positions count from the corner of that region."
    )
    return noisy.relabelled(axes).cropped(region)
