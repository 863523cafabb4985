"""The commands that write tables of regions and of spots."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from napari_mind.base.monitor import Monitor
from napari_mind.base.stack import Stack
from napari_mind.cli.console import Console
from napari_mind.cli.inputs import introduce, other_inputs
from napari_mind.io.jobs.regions import measure_stack
from napari_mind.io.jobs.spots import spots_in_stack
from napari_mind.io.reading import is_folder, read_quietly
from napari_mind.io.tables import require_csv, write_csv
from napari_mind.pipeline.measuring.results import Measurement, Table
from napari_mind.settings.fields import Settings


def measure(options: Namespace, settings: Settings, console: Console) -> int:
    labels, background = _labels(options.labels, options), options.background
    if background is not None:
        number = background.removeprefix("-").isdecimal()
        background = int(background) if number else _labels(background, options)
    stack = _opened(options, settings, console, [labels, background], [options.output])
    found = measure_stack(
        stack, labels, background, settings, Monitor(console.progress)
    )
    _report(found, console)
    _write(options.output, found.table, console)
    return 0


def find_spots(options: Namespace, settings: Settings, console: Console) -> int:
    sizes = options.size or [None]
    if len(sizes) > 2:
        raise ValueError("--size takes one FWHM, or the least and the greatest.")
    if options.counts and not options.labels:
        raise ValueError("--counts gives the spots per label, so it needs --labels.")
    if (
        options.counts
        and Path(options.counts).resolve() == Path(options.output).resolve()
    ):
        raise ValueError("OUTPUT and --counts name the same file.")
    labels = _labels(options.labels, options) if options.labels else None
    outputs = filter(None, (options.output, options.counts))
    stack = _opened(options, settings, console, [labels], outputs)
    size = sizes[0] if len(sizes) == 1 else tuple(sizes)
    found = spots_in_stack(stack, size, labels, settings, Monitor(console.progress))
    _report(found, console)
    _write(options.output, found.table, console)
    if options.counts and found.counts is not None:
        _write(options.counts, found.counts, console)
    return 0


def _labels(name: str, options: Namespace) -> Stack:
    """Read a label image. A file of several gives the series that the input does."""
    join = options.join and is_folder(name)
    first = read_quietly(name, join=join)
    several = options.series and first.series_count > 1
    return read_quietly(name, options.series, join) if several else first


def _opened(
    options: Namespace,
    settings: Settings,
    console: Console,
    others: Iterable[Stack | int | None],
    outputs: Iterable[str],
) -> Stack:
    """Open the input, and refuse outputs that cannot be written."""
    stack = read_quietly(options.input, options.series, options.join)
    files = [*stack.paths, *other_inputs(options, settings)]
    files += [file for one in others if isinstance(one, Stack) for file in one.paths]
    for name in outputs:
        require_csv(Path(name), files, options.overwrite)
    introduce(stack, options.series, settings, console)
    return stack


def _report(found: Measurement, console: Console) -> None:
    for warning in found.warnings:
        console.complain("warning", warning)
    console.say(found.summary)


def _write(name: str, table: Table, console: Console) -> None:
    write_csv(Path(name), table)
    console.say(f"Wrote {name}")
