"""A job's folder: the journal from which a run continues, and the tiles that wait there."""

import base64
import io
import json
import os
from collections.abc import Iterable
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core import execution
from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.convergence import Convergence
from napari_mind.core.durable import replacing
from napari_mind.io.writers.base import Pixels
from napari_mind.noise.audit import Findings
from napari_mind.running.grid import Grid
from napari_mind.running.solved_tiles import Solved, SolvedTiles
from napari_mind.running.storing import Store

_RUN = "run-"


class Journal(SolvedTiles):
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


@dataclass(frozen=True)
class JobStore(Store):
    """Holds the tiles that wait for their neighbours, and the output so far.

    A task may outlive a caller that was killed. It must then not write into the next run's
    files, so each run has a file of its own in the folder, which the next one removes.
    """

    run: Path
    pixels: Pixels

    @classmethod
    def claim(cls, folder: Path, pixels: Pixels) -> "JobStore":
        for earlier in [*folder.glob(f"{_RUN}*"), *folder.glob("*.draft")]:
            earlier.unlink(missing_ok=True)
        (run := folder.absolute() / f"{_RUN}{execution.unique()}").touch()
        return cls(run, pixels)

    @property
    def block(self) -> Shape:
        return self.pixels.block

    def _file(self, index: Shape) -> Path:
        return self.run.with_name(f"tile-{'-'.join(map(str, index))}.npy")

    def _require_own(self) -> None:
        if not self.run.exists():
            raise FileNotFoundError(
                f"A worker cannot see this run in {self.run.parent}. All workers must reach "
                "that folder under the same path, so write the output to a shared disk."
            )

    def save(self, index: Shape, values: Array) -> None:
        self._require_own()
        with replacing(self._file(index), self.run.parent) as file:
            np.save(file, values)

    def load(self, index: Shape) -> Array:
        return np.load(self._file(index), mmap_mode="r")

    def discard(self, index: Shape) -> None:
        self._require_own()
        self._file(index).unlink(missing_ok=True)

    def write(self, region: Region, cores: Iterable[tuple[Region, Array]]) -> None:
        self._require_own()
        self.pixels.write(region, cores)
