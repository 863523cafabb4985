"""Runs `evidence` on a file, and writes the significance map and the table of spots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_mind.base.monitor import Monitor
from napari_mind.base.notices import Notice
from napari_mind.base.stack import Stack
from napari_mind.io.jobs.output import Target, opened
from napari_mind.io.tables import write_csv
from napari_mind.io.writers.base import FLOAT
from napari_mind.pipeline.evidence import Evidence, Search, Spot
from napari_mind.pipeline.measuring.results import Table
from napari_mind.settings.fields import Settings


def search_stack(
    stack: Stack,
    settings: Settings,
    monitor: Monitor,
    map_target: Target | None,
    table: Path | None,
) -> tuple[Evidence, list[Notice]]:
    """Write what is asked for. Return the `Evidence`, without its map, and any warnings."""
    stack, settings = stack.fitting(settings)
    search = Search.of(stack, settings, monitor, stack.channel_labels)
    if map_target is None:
        found = search.run(None, None, monitor)
    else:
        with opened(map_target, stack, FLOAT, search.grid.tile) as output:
            found = search.run(None, output.store, monitor)
            output.finish(None, monitor)
    if table is not None:
        write_csv(table, _spots_table(found.spots, stack))
    return found, search.warnings()


def _spots_table(spots: Sequence[Spot], stack: Stack) -> Table:
    """Return positions in pixels, and in the image's units where it has any."""
    positions = np.reshape([spot.position for spot in spots], (-1, len(stack.axes)))
    at = dict(zip(stack.axes, positions.T, strict=True))
    letters = [a for a in "TCZYXS" if a in at]
    channels = at.get("C", at.get("S", np.zeros(len(spots)))).astype(int)
    names = stack.channel_labels or [""] * (channels.max(initial=0) + 1)
    table = {
        "image": np.full(len(spots), stack.name),
        "channel": np.array(names)[channels],
        **{a.lower(): at[a] for a in letters},
        "size": np.array([spot.size for spot in spots]),
        "least contrast": np.array([spot.contrast for spot in spots]),
    }
    for a in (a for a in letters if a in stack.units):
        scaled = stack.origin.get(a, 0) + at[a] * stack.spacing[a]
        table[f"{a.lower()} ({stack.units[a]})"] = scaled
    if "X" in at and "X" in stack.units:
        table[f"size ({stack.units['X']})"] = table["size"] * stack.spacing["X"]
    return table
