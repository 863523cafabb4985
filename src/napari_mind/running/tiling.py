"""Dask graphs that apply a function to every tile of an image."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef

from napari_mind.core import execution
from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.chunks import Reader
from napari_mind.core.convergence import Convergence, convergence_notices
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.notices import Notice, warn
from napari_mind.core.sources import Source
from napari_mind.noise.audit import Audit
from napari_mind.running.grid import Grid
from napari_mind.running.overview import Overview

if TYPE_CHECKING:
    import dask.array as da


class Tile(NamedTuple):
    """A tile's result, and how it was reached."""

    #: On the window. A tile that has only findings leaves them empty.
    values: Array = np.empty(0)
    convergence: Convergence = Convergence()
    audit: Audit = ()
    #: The warnings to issue for a lazy result, which has no report.
    notices: Sequence[Notice] = ()
    #: Anything else that the caller needs, such as the rows of a table.
    findings: tuple[Array, ...] = ()


#: Takes a window's region, the part of it that is kept, its pixels from each source, its part
#: of any overview, and a monitor.
TileFunction = Callable[[Region, Region, Sequence[Array], Any, Monitor], Tile]


@dataclass(frozen=True)
class TiledMap:
    """A function over the tiles of an image, and of others of its shape.

    The other images may have length one along axes that they repeat along.
    """

    sources: tuple[Source, ...]
    grid: Grid
    function: TileFunction
    overview: Overview | None = None

    @cached_property
    def _name(self) -> str:
        return f"mind-tile-{execution.unique()}"

    @cached_property
    def readers(self) -> list[Reader]:
        return [Reader(source) for source in self.sources]

    def key(self, index: Shape) -> tuple[Any, ...]:
        return (self._name, *index)

    def solve(
        self, index: Shape, blocks: Sequence[Array], overview: Any, monitor: Monitor
    ) -> Tile:
        """Return a tile's result on its support."""
        kept = self.grid.kept(index)
        tile = self.function(self.grid.window(index), kept, blocks, overview, monitor)
        if not tile.values.size:
            return tile
        return tile._replace(values=np.ascontiguousarray(tile.values[kept], np.float32))

    @cached_property
    def _without_sources(self) -> "TiledMap":
        return replace(self, sources=(), overview=None)

    def task(self, index: Shape) -> Task:
        """Return the task that a lazy result has for a tile."""
        window = self.grid.window(index)
        blocks = List(*(window_of(window) for window_of in self.readers))
        solve = partial(self._without_sources.solve, index, monitor=SILENT)
        return Task(self.key(index), solve, blocks, self.overview_for(window))

    def overview_for(self, window: Region) -> Any:
        """Return a window's part of any overview, as an argument of a task."""
        return self.overview.for_tile(window) if self.overview else DataNode(None, None)

    def lazy(self) -> "da.Array":
        """Return the blended result as a Dask array with one chunk per core."""
        import dask.array as da

        layer = _BlendLayer(self)
        sources = self.sources + (self.overview.sources if self.overview else ())
        lazy: list[Any] = [one for one in sources if not isinstance(one, np.ndarray)]
        graph = HighLevelGraph.from_collections(layer.name, layer, lazy)
        return da.Array(
            graph, layer.name, self.grid.tile, np.float32, shape=self.grid.shape
        )


def under(region: Region, array: Source) -> Region:
    """Return the part of an array that lies under a region, if it repeats along some axes."""
    parts = zip(region, array.shape, strict=True)
    return tuple(part if n > 1 else slice(0, 1) for part, n in parts)


def _blend(grid: Grid, index: Shape, *tiles: Tile) -> Array:
    # A lazy result has no report, so each tile issues its own warnings.
    own = tiles[list(grid.neighbours(index)).index(index)]
    warn([*convergence_notices(own.convergence), *own.notices], 2)
    return grid.blend(index, [tile.values for tile in tiles])


class _BlendLayer(Layer):
    """Tile and blend tasks, made on demand so that a huge stack needs no huge graph."""

    # Dask would otherwise make every task, only to learn this.
    has_legacy_tasks = False

    def __init__(self, tiles: TiledMap) -> None:
        super().__init__()
        self.name = f"mind-denoise-{execution.unique()}"
        self._tiles = tiles

    def __getitem__(self, key: Any) -> Task:
        tiles, grid, index = self._tiles, self._tiles.grid, key[1:]
        if key == tiles.key(index):
            return tiles.task(index)
        if tiles.overview and key[0] == tiles.overview.name:
            return tiles.overview.task(index, SILENT)
        if key[0] != self.name:
            raise KeyError(key)
        references = [TaskRef(tiles.key(other)) for other in grid.neighbours(index)]
        return Task(key, partial(_blend, grid, index), *references)

    def __iter__(self) -> Iterator[Any]:
        for index in np.ndindex(*self._tiles.grid.counts):
            yield self._tiles.key(index)
            yield (self.name, *index)
        if overview := self._tiles.overview:
            yield from ((overview.name, *place) for place in overview.every_place())

    def __len__(self) -> int:
        overview = self._tiles.overview
        volumes = sum(1 for _ in overview.every_place()) if overview else 0
        return 2 * math.prod(self._tiles.grid.counts) + volumes

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> set[Any]:
        counts = map(range, self._tiles.grid.counts)
        return set(itertools.product((self.name,), *counts))

    def cull(
        self, keys: set[Any], all_hlg_keys: Any
    ) -> tuple[Layer, Mapping[Any, Any]]:
        wanted = [key for key in keys if isinstance(key, tuple) and key[0] == self.name]
        tasks = {key: self[key] for key in wanted}
        tiles = {key for task in tasks.values() for key in task.dependencies}
        tasks |= {key: self[key] for key in tiles}
        if overview := self._tiles.overview:
            windows = (self._tiles.grid.window(key[1:]) for key in tasks)
            for place in overview.places(windows):
                tasks[overview.name, *place] = overview.task(place, SILENT)
        dependencies = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), dependencies
