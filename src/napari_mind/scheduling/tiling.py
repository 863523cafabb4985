"""Dask graphs that apply a function to every tile of an image."""

import bisect
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.monitor import SILENT, Monitor
from napari_mind.base.sources import Source
from napari_mind.noise.audit import Audit
from napari_mind.noise.model import NoiseWarning
from napari_mind.scheduling import execution
from napari_mind.scheduling.grid import Grid, extent, intersection, relative
from napari_mind.solvers.convergence import Convergence

if TYPE_CHECKING:
    import dask.array as da


class Tile(NamedTuple):
    """A tile's result, and how it was reached."""

    values: Array
    convergence: Convergence
    audit: Audit = ()
    #: What a lazy result, which has no report, warns of.
    warnings: tuple[str, ...] = ()
    #: For a search, a row for each spot in the window.
    spots: Sequence[list[float]] = ()


#: Takes a window, its pixels from each source, and a monitor (by keyword).
TileFunction = Callable[..., Tile]


@dataclass(frozen=True)
class TiledMap:
    """A function over the tiles of one or more images of the same shape."""

    sources: tuple[Source, ...]
    grid: Grid
    function: TileFunction

    @cached_property
    def _name(self) -> str:
        return f"mind-tile-{execution.unique()}"

    @cached_property
    def _readers(self) -> list["_Reader"]:
        return [_Reader(source) for source in self.sources]

    def key(self, index: Shape) -> tuple[Any, ...]:
        return (self._name, *index)

    def task(self, index: Shape, monitor: Monitor) -> Task:
        """Return the task that makes a tile's result on its support."""
        window = self.grid.window(index)
        blocks = [window_of(window) for window_of in self._readers]
        kept = relative(self.grid.support(index), window)
        apply = partial(_apply, self.function, window, kept, monitor)
        return Task(self.key(index), apply, *blocks)

    def graph(self, indices: Iterable[Shape], monitor: Monitor) -> execution.Graph:
        """Return the tasks for these tiles, with just the reading that they need."""
        graph = {self.key(index): self.task(index, monitor) for index in indices}
        return _with_reading(graph, self.sources)

    def lazy(self) -> "da.Array":
        """Return the blended result as a Dask array with one chunk per core."""
        import dask.array as da

        layer = _BlendLayer(self)
        lazy: list[Any] = [
            source for source in self.sources if not isinstance(source, np.ndarray)
        ]
        graph = HighLevelGraph.from_collections(layer.name, layer, lazy)
        return da.Array(
            graph, layer.name, self.grid.tile, np.float32, shape=self.grid.shape
        )


class _Reader:
    """Refers to the chunks under a window, so that tiles share their reading."""

    def __init__(self, source: Source) -> None:
        self._source = source
        chunks = getattr(source, "chunks", ())
        self._edges = [[0, *itertools.accumulate(sizes)] for sizes in chunks]

    def __call__(self, window: Region) -> Any:
        source, edges = self._source, self._edges
        if isinstance(source, np.ndarray):
            return DataNode(None, source[window])
        spans = [
            range(
                bisect.bisect_right(at, part.start) - 1,
                bisect.bisect_left(at, part.stop),
            )
            for at, part in zip(edges, window, strict=True)
        ]
        chunks = list(itertools.product(*spans))
        regions = [
            tuple(slice(at[i], at[i + 1]) for at, i in zip(edges, chunk, strict=True))
            for chunk in chunks
        ]
        references = [TaskRef((source.name, *chunk)) for chunk in chunks]
        return Task(None, partial(_assemble, window, regions), *references)


def _with_reading(tasks: dict[Any, Task], sources: Iterable[Source]) -> execution.Graph:
    needed: set[Any] = {key for task in tasks.values() for key in task.dependencies}
    for source in sources:
        if not isinstance(source, np.ndarray):
            tasks |= source.dask.cull({key for key in needed if key[0] == source.name})
    return tasks


def read(source: Source, regions: Sequence[Region], monitor: Monitor) -> list[Array]:
    """Return these regions of a source. A chunk that several share is read once."""
    if isinstance(source, np.ndarray):
        return [source[region] for region in regions]
    name, reader = f"mind-read-{execution.unique()}", _Reader(source)
    tasks = {
        (name, i): Task((name, i), np.asarray, reader(region))
        for i, region in enumerate(regions)
    }
    keys, blocks = list(tasks), dict[Any, Array]()
    execution.run(
        lambda _: _with_reading(tasks, [source]), keys, blocks.__setitem__, monitor
    )
    return [blocks[key] for key in keys]


def _assemble(window: Region, regions: list[Region], *chunks: Array) -> Array:
    block = np.empty(extent(window), chunks[0].dtype)
    for region, chunk in zip(regions, chunks, strict=True):
        part = intersection(window, region)
        block[relative(part, window)] = chunk[relative(part, region)]
    return block


def _apply(
    function: TileFunction,
    window: Region,
    kept: Region,
    monitor: Monitor,
    *blocks: Array,
) -> Tile:
    tile = function(window, *blocks, monitor=monitor)
    return tile._replace(values=np.ascontiguousarray(tile.values[kept], np.float32))


def _blend(grid: Grid, index: Shape, *tiles: Tile) -> Array:
    # A lazy result has no report, so each tile speaks for itself.
    own = tiles[list(grid.neighbours(index)).index(index)]
    own.convergence.warn()
    for text in own.warnings:
        warnings.warn(text, NoiseWarning, stacklevel=2)
    return grid.blend(index, [tile.values for tile in tiles])


class _BlendLayer(Layer):
    """Tile and blend tasks, made only when asked for: a huge stack costs no graph."""

    # Dask would otherwise make every task, only to learn this.
    has_legacy_tasks = False

    def __init__(self, tiles: TiledMap) -> None:
        super().__init__()
        self.name = f"mind-denoise-{execution.unique()}"
        self._tiles = tiles

    def __getitem__(self, key: Any) -> Task:
        tiles, grid, index = self._tiles, self._tiles.grid, key[1:]
        if key == tiles.key(index):
            return tiles.task(index, SILENT)
        if key[0] != self.name:
            raise KeyError(key)
        references = [TaskRef(tiles.key(other)) for other in grid.neighbours(index)]
        return Task(key, partial(_blend, grid, index), *references)

    def __iter__(self) -> Iterator[Any]:
        for index in np.ndindex(*self._tiles.grid.counts):
            yield self._tiles.key(index)
            yield (self.name, *index)

    def __len__(self) -> int:
        return 2 * math.prod(self._tiles.grid.counts)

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
        dependencies = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), dependencies
