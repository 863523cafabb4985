"""A job's folder, as the workers use it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_mind.core import execution
from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.durable import replacing
from napari_mind.io.writers.base import Pixels
from napari_mind.running.storing import Store

_RUN = "run-"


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
