"""The one way in which a task is run, behind the functions, the command and the widgets."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.memory import require_memory
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Remedy
from napari_mind.noise.prepared import Prepared
from napari_mind.running.grid import Grid
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.storing import Held, Store
from napari_mind.running.streaming import stream
from napari_mind.running.task import Result, Task, Value


class Opened(NamedTuple):
    """A run as its sink has set it up. A resumed job has its own tiles, some solved."""

    grid: Grid
    image: Prepared
    store: Store | None
    solved_tiles: SolvedTiles


class Sink:
    """Where a run's pixels go. This one keeps none."""

    @contextmanager
    def open(
        self, task: Task[Any], image: Prepared, monitor: Monitor
    ) -> Iterator[Opened]:
        yield Opened(task.grid, image, self.store(task.grid), SolvedTiles(task.grid))

    def store(self, grid: Grid) -> Store | None:
        return None

    def finish(self, result: Result[Any], monitor: Monitor) -> Result[Any]:
        """Complete the output, and add to the result what only the sink knows."""
        return result


class ToFunction(Sink):
    """Calls a function with each finished region and its pixels, in the calling thread."""

    def __init__(self, receive: Callable[[Region, Array], None]) -> None:
        self._receive = receive

    def store(self, grid: Grid) -> Store:
        return Held(len(grid.shape), self._receive)


class InMemory(ToFunction):
    """Fills an array. If that cannot fit in memory, the error gives the `remedy`."""

    def __init__(self, shape: Shape, remedy: Remedy = Remedy.LAZY_RESULT) -> None:
        require_memory(4 * math.prod(shape), "The result", remedy)
        self.pixels = np.zeros(shape, np.float32)
        super().__init__(self.pixels.__setitem__)


def run(
    task: Task[Value], image: Prepared, sink: Sink, monitor: Monitor
) -> Result[Value]:
    """Do a task on the tiles that the sink lacks, and combine what all tiles have found."""
    with sink.open(task, image, monitor) as (grid, source, store, solved_tiles):
        task = replace(task, grid=grid)
        stream(task.tiles(source), store, solved_tiles, task.stage, monitor)
        return sink.finish(task.combine(image, solved_tiles, monitor), monitor)
