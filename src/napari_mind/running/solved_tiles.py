"""The list of the tiles that a run has solved and written."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.convergence import Convergence
from napari_mind.noise.audit import Audit, merged
from napari_mind.running.grid import Grid


class Solved(NamedTuple):
    """What a task reports of its tiles."""

    indices: Sequence[Shape]
    convergence: Convergence
    audit: Audit
    #: Each is empty, or has one entry for each tile.
    findings: Sequence[tuple[Array, ...]] = ()
    values: Sequence[Array] = ()


class SolvedTiles:
    """What a run has finished. It is kept in memory, whereas a `Journal` is on disk."""

    def __init__(self, grid: Grid) -> None:
        self.solved = np.zeros(grid.counts, bool)
        #: The tiles whose cores have been handed on.
        self.written = np.zeros(grid.counts, bool)
        self.convergence = Convergence(tiles=0)
        self.audit: Audit = ()
        self._findings: dict[Shape, tuple[Array, ...]] = {}

    def add(self, solved: Solved) -> None:
        self.solved[tuple(np.transpose(solved.indices))] = True
        self.convergence += solved.convergence
        self.audit = merged(self.audit, solved.audit)
        for index, findings in zip(solved.indices, solved.findings, strict=False):
            if findings:
                self._findings[index] = findings

    def mark_written(self, tiles: Region) -> None:
        self.written[tiles] = True

    def findings(self) -> list[tuple[Shape, tuple[Array, ...]]]:
        """Return the index and the findings of each tile that has any, sorted by the index."""
        return [(index, self._findings[index]) for index in sorted(self._findings)]
