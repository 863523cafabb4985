"""Tables of measurements, as CSV files."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.locations import Location
from napari_mind.core.outputs import Target
from napari_mind.measuring.tables import Table


def table_target(path: Path, inputs: Sequence[Location], overwrite: bool) -> Target:
    if path.suffix.lower() != ".csv":
        raise ValueError(f"A table's name must end in .csv, and {path} does not.")
    return Target.file(path, inputs, overwrite)


def as_csv(table: Table) -> bytes:
    """Return a table's file. A missing number is an empty cell, and text stays text."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(map(_cell, table))
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    writer.writerows(map(_cell, row) for row in rows)
    # The byte order mark tells Excel that the text is UTF-8.
    return text.getvalue().encode("utf-8-sig")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.9g}"
    if not isinstance(value, str):
        return str(value)
    # An apostrophe keeps a spreadsheet from running a name as a formula.
    formula = value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula or value.startswith(("\t", "\r")) else value
