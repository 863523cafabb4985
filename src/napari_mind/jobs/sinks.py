"""Sinks on disk. Each makes its run a job, which continues after any interruption.

Their targets must be held, as by `writing`.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from napari_mind.core.durable import flush_tree
from napari_mind.core.monitor import Monitor
from napari_mind.core.outputs import Target
from napari_mind.core.stack import Stack
from napari_mind.io import record
from napari_mind.io.writers.base import FLOAT
from napari_mind.jobs.identity import Job, release, unfinished
from napari_mind.jobs.images import output_bytes, require_space, writer_for
from napari_mind.jobs.journal import JobStore, Journal
from napari_mind.jobs.staging import needs_staging, staged_copy
from napari_mind.noise.prepared import Prepared
from napari_mind.running.groups import Groups
from napari_mind.running.runner import Opened, Sink
from napari_mind.running.storing import Store
from napari_mind.running.task import Result, Task
from napari_mind.running.tiling import TiledMap


class JobFolder(Sink):
    """Keeps what the finished tiles have found, for an output such as a table.

    `about` is all that identifies the job.
    """

    def __init__(self, target: Target, about: Mapping[str, Any]) -> None:
        self.target, self.about = target, about

    @contextmanager
    def open(
        self, task: Task[Any], image: Prepared, monitor: Monitor
    ) -> Iterator[Opened]:
        target = self.target
        wanted = Job(self.identity(task), task.grid.tile, task.grid.halo, (release(),))
        if (earlier := self.earlier_job(wanted, image)) is None:
            target.clear()
        self.job = job = earlier or wanted
        grid = replace(task.grid, tile=job.tile, halo=job.halo)
        tiles = replace(task, grid=grid).tiles(image)
        store = self.begin(tiles)
        job.save(target)
        if store and needs_staging(tiles):
            image = image.read_from(staged_copy(image.source, target.folder, monitor))
        try:
            yield Opened(grid, image, store, Journal(grid, target.folder))
        except ValueError:
            # The same command would be refused again. Only denoised tiles are worth keeping.
            if record.TASK in job.task:
                target.job_file.unlink()
            raise

    def identity(self, task: Task[Any]) -> Mapping[str, Any]:
        return self.about

    def earlier_job(self, wanted: Job, image: Prepared) -> Job | None:
        return unfinished(self.target, wanted)

    def begin(self, tiles: TiledMap) -> Store | None:
        """Make the draft, or open the one that is there."""
        self.target.draft.touch()
        return None


class ImageFile(JobFolder):
    """Writes a run's pixels as an image with this stack's shape and metadata.

    `needs` is told how many bytes of disk that takes at most, before the first tile.
    """

    def __init__(
        self,
        target: Target,
        about: Mapping[str, Any],
        stack: Stack,
        needs: Callable[[int], None] = lambda _: None,
    ) -> None:
        super().__init__(target, about)
        self.stack, self.dtype, self._needs = stack, np.dtype(about["dtype"]), needs
        require_space(target, stack, self.dtype)

    def begin(self, tiles: TiledMap) -> Store:
        target, stack, dtype = self.target, self.stack, self.dtype
        scratch = self._scratch_bytes(tiles)
        self._needs(output_bytes(target, stack, dtype) + scratch)
        require_space(target, stack, dtype, scratch)
        self.writer = writer_for(target.path)(
            target.draft, stack, dtype, tiles.grid.tile
        )
        flush_tree(target.draft)
        return JobStore.claim(target.folder, self.writer.pixels)

    def finish(self, result: Result[Any], monitor: Monitor) -> Result[Any]:
        self.writer.finish(None, monitor)
        return result

    def _scratch_bytes(self, tiles: TiledMap) -> int:
        """Return a bound on the copy of the input, and on the tiles that wait to be written.

        A tile waits for the rest of its block and for their neighbours. It is written with the
        next batch, and discarded with the blocks after that.
        """
        grid = tiles.grid
        block = writer_for(self.target.path).block_for(
            self.stack, self.dtype, grid.tile
        )
        shared = [n > 1 or blends for n, blends in zip(block, grid.blends, strict=True)]
        first = next(
            (axis for axis, waits in enumerate(shared) if waits), len(block) - 1
        )
        slabs = (2 * block[first] + 2) * math.prod(grid.counts[first + 1 :])
        waiting = min(slabs + 3 * Groups(tiles).largest_batch(), len(grid))
        support = math.prod(map(min, np.add(grid.tile, grid.halo).tolist(), grid.shape))
        copy = int(tiles.sources[0].nbytes) if needs_staging(tiles) else 0
        return waiting * support * FLOAT.itemsize + copy
