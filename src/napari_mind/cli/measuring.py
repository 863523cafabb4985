"""The commands that measure regions and spots, and that map the evidence."""

from argparse import Namespace
from pathlib import Path

from napari_mind.cli.console import Console
from napari_mind.cli.inputs import Files, companion, introduce, outputs
from napari_mind.core.settings import Settings
from napari_mind.io.inputs import prepare
from napari_mind.io.reading import read_quietly
from napari_mind.io.tables import as_csv, table_target
from napari_mind.jobs.sinks import ImageFile, JobFolder
from napari_mind.measuring.evidence import MapEvidence, spots_table
from napari_mind.measuring.regions import MeasureRegions
from napari_mind.measuring.spots.tables import spots_of
from napari_mind.measuring.spots.task import SpotSearch
from napari_mind.running.runner import Sink, run


def measure(options: Namespace, settings: Settings, console: Console) -> int:
    stack = read_quietly(options.input, options.series, options.join)
    stacks, background = [stack, companion(options.labels, options)], options.background
    if background and background.removeprefix("-").isdecimal():
        background = int(background)
    elif background is not None:
        stacks.append(background := companion(background, options))
    files = Files(stacks, options, settings)
    table = table_target(Path(options.output), files.protected, options.overwrite)
    with outputs(console, table):
        introduce(stack, options.series, settings, console)
        image = prepare(MeasureRegions, stack, settings, console.monitor)
        task = MeasureRegions.of(image, stacks[1], background)
        sink = JobFolder(table, files.job("measure", background=options.background))
        result = run(task, image, sink, console.monitor)
        table.draft.write_bytes(as_csv(result.value))
        console.tell(result)
    return 0


def find_spots(options: Namespace, settings: Settings, console: Console) -> int:
    sizes = options.size or [None]
    if len(sizes) > 2:
        raise ValueError("--size takes one FWHM, or the least and the greatest.")
    if options.counts and not options.labels:
        raise ValueError("--counts gives the spots per label, so it needs --labels.")
    stack = read_quietly(options.input, options.series, options.join)
    labels = companion(options.labels, options) if options.labels else None
    files = Files([stack, labels] if labels else [stack], options, settings)
    table = table_target(Path(options.output), files.protected, options.overwrite)
    counts = files.table(options.counts)
    with outputs(console, table, counts):
        introduce(stack, options.series, settings, console)
        image = prepare(SpotSearch, stack, settings, console.monitor)
        size = sizes[0] if len(sizes) == 1 else tuple(sizes)
        sink = JobFolder(table, files.job("spots", size=size))
        result = spots_of(
            image, size, labels, sink, console.monitor, options.min_intensity
        )
        table.draft.write_bytes(as_csv(result.value.table))
        if counts and result.value.counts is not None:
            counts.draft.write_bytes(as_csv(result.value.counts))
        console.tell(result)
    return 0


def map_evidence(options: Namespace, settings: Settings, console: Console) -> int:
    stack = read_quietly(options.input, options.series, options.join)
    files = Files([stack], options, settings)
    significance, table = files.image(options.map), files.table(options.spots)
    with outputs(console, significance, table):
        introduce(stack, options.series, settings, console)
        image, sink = prepare(MapEvidence, stack, settings, console.monitor), Sink()
        if significance:
            sink = ImageFile(significance, files.job("evidence"), image.stack)
        elif table:
            sink = JobFolder(table, files.job("evidence"))
        result = run(
            MapEvidence.of(image, console.monitor), image, sink, console.monitor
        )
        if table:
            table.draft.write_bytes(
                as_csv(spots_table(result.value.spots, image.stack))
            )
        console.tell(result)
    return 0
