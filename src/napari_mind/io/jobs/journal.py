"""A ledger on disk, from which a run continues after any interruption."""

import json
import os
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np

from napari_mind.base.arrays import Array, Shape
from napari_mind.io.durable import flush
from napari_mind.noise.audit import Findings
from napari_mind.scheduling.grid import Grid
from napari_mind.scheduling.streaming import Ledger
from napari_mind.scheduling.tiling import Tile
from napari_mind.solvers.convergence import Convergence


class Journal(Ledger):
    """One line for each finished step, appended only once its data is on the device."""

    def __init__(self, grid: Grid, folder: Path) -> None:
        super().__init__(grid)
        self._folder, self._path = folder, folder / "journal.jsonl"
        self._path.touch()
        with self._path.open("r+b") as file:
            # A power cut may leave zeros where the last line was to go.
            while (line := file.readline()).endswith(b"\n") and b"\0" not in line:
                entry = json.loads(line)
                if "solved" in entry:
                    audit = tuple(
                        Findings(*counts) for counts in entry.get("audit", ())
                    )
                    convergence = Convergence(**entry["convergence"])
                    self.count(tuple(entry["solved"]), convergence, audit)
                else:
                    self.written[tuple(entry["written"])] = True
            # A kill or a full disk may have left half a line.
            file.truncate(file.tell() - len(line))

    def _append(self, **entry: object) -> None:
        with self._path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(json.dumps(entry) + "\n")
            file.flush()
            os.fsync(file.fileno())

    def _file(self, index: Shape) -> Path:
        return self._folder / f"tile-{'-'.join(map(str, index))}.npy"

    def add(self, index: Shape, tile: Tile) -> None:
        np.save(self._file(index), tile.values)
        flush(self._file(index), self._folder)
        self._append(
            solved=index,
            convergence=asdict(tile.convergence),
            audit=list(map(astuple, tile.audit)),
        )
        self.count(index, tile.convergence, tile.audit)

    def values(self, index: Shape) -> Array:
        return np.load(self._file(index), mmap_mode="r")

    def mark_written(self, index: Shape) -> None:
        self._append(written=index)
        super().mark_written(index)

    def release(self, index: Shape) -> None:
        self._file(index).unlink(missing_ok=True)
