"""A ledger on disk, from which a run continues after any interruption."""

import base64
import io
import json
import os
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region
from napari_mind.core.convergence import Convergence
from napari_mind.noise.audit import Findings
from napari_mind.running.grid import Grid
from napari_mind.running.ledger import Ledger, Solved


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
            findings = list(map(_unpacked, entry.get("findings", ())))
            convergence = Convergence(**entry["convergence"])
            super().add(Solved(indices, convergence, audit, findings))
        else:
            spans = entry.get("block") or [(i, i + 1) for i in entry["written"]]
            super().mark_written(tuple(slice(*span) for span in spans))

    def _append(self, **entry: object) -> None:
        with self._path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(json.dumps(entry) + "\n")
            file.flush()
            os.fsync(file.fileno())

    def add(self, solved: Solved) -> None:
        entry = {
            "group": solved.indices,
            "convergence": asdict(solved.convergence),
            "audit": list(map(astuple, solved.audit)),
        }
        if any(solved.findings):
            entry["findings"] = list(map(_packed, solved.findings))
        self._append(**entry)
        super().add(solved)

    def mark_written(self, tiles: Region) -> None:
        self._append(block=[(part.start, part.stop) for part in tiles])
        super().mark_written(tiles)


def _packed(arrays: tuple[Array, ...]) -> list[str]:
    """Return each array as an NPY file in Base64."""
    files = [io.BytesIO() for _ in arrays]
    for file, array in zip(files, arrays, strict=True):
        np.save(file, array, allow_pickle=False)
    return [base64.b64encode(file.getvalue()).decode() for file in files]


def _unpacked(texts: list[str]) -> tuple[Array, ...]:
    return tuple(np.load(io.BytesIO(base64.b64decode(text))) for text in texts)
