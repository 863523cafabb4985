"""Searches a file for what is certain, and writes the map and the table of spots."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from napari_mind.base.monitor import Monitor
from napari_mind.io.jobs.output import Target, opened
from napari_mind.io.stack import Stack
from napari_mind.io.writers.base import FLOAT
from napari_mind.pipeline.evidence import Evidence, Search, Spot
from napari_mind.settings.fields import Settings


def search_stack(
    stack: Stack,
    settings: Settings,
    monitor: Monitor,
    marks: Target | None,
    table: Path | None,
) -> tuple[Evidence, list[str]]:
    """Write what is asked for. Return the evidence, without its map, and any warnings."""
    stack, settings = stack.fitting(settings)
    search = Search.of(stack.data, settings, monitor, stack.channel_labels)
    if marks is None:
        found = search.run(None, lambda region, values: None, monitor)
    else:
        with opened(marks, stack, FLOAT, search.grid.tile) as output:
            found = search.run(None, output.write, monitor)
            output.finish(None, monitor)
    if table is not None:
        # The mark tells Excel that the text is UTF-8.
        table.write_bytes(spots_table(found.spots, stack).encode("utf-8-sig"))
    return found, search.warnings()


def spots_table(spots: Sequence[Spot], stack: Stack) -> str:
    """Return CSV, with positions in pixels, and in the image's units where it has any."""
    letters = [a for a in "TCZYXS" if a in stack.axes]
    scaled = [a for a in letters if a in stack.units]
    header = [
        "image",
        "channel",
        *(a.lower() for a in letters),
        "size",
        "least contrast",
    ]
    header += [f"{a.lower()} ({stack.units[a]})" for a in scaled]
    header += [f"size ({stack.units[a]})" for a in scaled if a == "X"]
    writer = csv.writer(text := io.StringIO())
    writer.writerow(header)
    for spot in spots:
        at = dict(zip(stack.axes, spot.position, strict=True))
        number = int(at.get("C", at.get("S", 0)))
        channel = stack.channel_labels[number] if stack.channel_labels else ""
        numbers = [*(at[a] for a in letters), spot.size, spot.contrast]
        numbers += [stack.origin.get(a, 0) + at[a] * stack.spacing[a] for a in scaled]
        numbers += [spot.size * stack.spacing[a] for a in scaled if a == "X"]
        names = map(_as_text, (stack.name, channel))
        writer.writerow([*names, *(f"{value:.9g}" for value in numbers)])
    return text.getvalue()


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    risky = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(
        ("\t", "\r")
    )
    return "'" * risky + name
