"""A ledger on disk, from which a run continues after any interruption."""

import json
import os
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from napari_mind.base.arrays import Region
from napari_mind.noise.audit import Findings
from napari_mind.scheduling.grid import Grid
from napari_mind.scheduling.ledger import Ledger, Solved
from napari_mind.solvers.convergence import Convergence


class Journal(Ledger):
    """One line for each finished task, appended only once its data is on the device."""

    def __init__(self, grid: Grid, folder: Path) -> None:
        super().__init__(grid)
        self._path = folder / "journal.jsonl"
        self._path.touch()
        with self._path.open("r+b") as file:
            # A power cut may leave zeros where the last line was to go.
            while (line := file.readline()).endswith(b"\n") and b"\0" not in line:
                self._replay(json.loads(line))
            # A kill or a full disk may have left half a line.
            file.truncate(file.tell() - len(line))

    def _replay(self, entry: dict[str, Any]) -> None:
        """Up to job version 2, a line was about one tile: "solved" or "written"."""
        if "convergence" in entry:
            indices = list(map(tuple, entry.get("group") or [entry["solved"]]))
            audit = tuple(Findings(*counts) for counts in entry.get("audit", ()))
            super().add(Solved(indices, Convergence(**entry["convergence"]), audit))
        else:
            spans = entry.get("block") or [(i, i + 1) for i in entry["written"]]
            super().mark_written(tuple(slice(*span) for span in spans))

    def _append(self, **entry: object) -> None:
        with self._path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(json.dumps(entry) + "\n")
            file.flush()
            os.fsync(file.fileno())

    def add(self, solved: Solved) -> None:
        self._append(
            group=solved.indices,
            convergence=asdict(solved.convergence),
            audit=list(map(astuple, solved.audit)),
        )
        super().add(solved)

    def mark_written(self, tiles: Region) -> None:
        self._append(block=[(part.start, part.stop) for part in tiles])
        super().mark_written(tiles)
