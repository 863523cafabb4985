"""Tables of measurements: their columns in an image's units, and their CSV files."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.base.locations import Location
from napari_mind.base.stack import Stack
from napari_mind.io.jobs.output import require_free
from napari_mind.pipeline.measuring.results import Table


def calibrated(table: Table, stack: Stack) -> Table:
    """Add the channels' names, and each position in the image's units where it has any."""
    columns: Table = {}
    for name, values in table.items():
        columns[name] = values
        if name in stack.units:
            scaled = stack.origin.get(name, 0) + values * stack.spacing[name]
            columns[f"{name} ({stack.units[name]})"] = scaled
        elif name in ("C", "S") and any(stack.channel_labels):
            columns["channel"] = np.array(stack.channel_labels)[values]
    return columns


def require_csv(path: Path, inputs: Iterable[Location], overwrite: bool) -> None:
    """Refuse a path that a table cannot be written to, before any work is done."""
    if path.suffix.lower() != ".csv":
        raise ValueError(f"A table's name must end in .csv, and {path} does not.")
    require_free(path, inputs, overwrite)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")


def write_csv(path: Path, table: Table) -> None:
    """Write a table. A missing number is an empty cell, and text stays text."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(map(_cell, table))
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    writer.writerows(map(_cell, row) for row in rows)
    # The byte order mark tells Excel that the text is UTF-8.
    path.write_bytes(text.getvalue().encode("utf-8-sig"))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.9g}"
    if not isinstance(value, str):
        return str(value)
    # An apostrophe keeps a spreadsheet from running a name as a formula.
    formula = value.lstrip().startswith(("=", "+", "-", "@"))
    return "'" * (formula or value.startswith(("\t", "\r"))) + value
