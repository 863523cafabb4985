"""What a task is: its tiles, what it does to each window, and how the parts combine."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.axes import Layout
from napari_mind.core.last_check import guarded, require_finite
from napari_mind.core.memory import require_memory
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice, Remedy
from napari_mind.core.settings import Settings
from napari_mind.core.sources import Source
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid
from napari_mind.running.overview import Overview
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.tiling import Tile, TiledMap

Value = TypeVar("Value")


@dataclass(frozen=True)
class Result(Generic[Value]):
    """What a run found, and what to tell the user. Its pixels are in the run's sink."""

    value: Value
    summary: str = ""
    #: The warnings.
    notices: Sequence[Notice] = ()


@dataclass(frozen=True, kw_only=True)
class Task(Generic[Value]):
    """Work on every tile of an image. `runner.run` does it.

    A subclass has a class method `of`, which sets it up for a `Prepared` image. Workers get a
    copy without `others` and `overview`, so no other field should hold an image.

    Attributes
    ----------
    others
        Further images of the same shape, or of length one along axes that they repeat along.
    overview
        What the tiles must know of their whole volume.
    """

    #: The name under which progress is reported.
    stage: ClassVar[str]
    #: The most memory that each pixel of a window takes.
    bytes_per_pixel: ClassVar[int]
    #: Whether hot pixels are replaced whatever the settings, as they are not the specimen's.
    ignores_hot_pixels: ClassVar[bool] = False
    #: Whether a tile's values may be NaN where the image has a number.
    marks_missing: ClassVar[bool] = False

    grid: Grid
    others: tuple[Source, ...] = ()
    overview: Overview | None = None

    @classmethod
    def lay_out(cls, shape: Shape, settings: Settings) -> Layout:
        """Check the settings against a shape, and refuse tiles that cannot fit in memory."""
        layout = cls.layout(shape, settings)
        layout.weights(settings.spacing)
        window = layout.of_joint(cls.tiling(layout, settings).largest_window)
        require_memory(
            cls.working_bytes(window, layout, settings),
            f"Working on {' x '.join(map(str, window))} pixels in one piece",
            Remedy.SMALLER_TILES,
        )
        return layout

    @classmethod
    def layout(cls, shape: Shape, settings: Settings) -> Layout:
        return Layout.of(shape, settings.axes, settings.joint_axes)

    @classmethod
    def tiling(cls, layout: Layout, settings: Settings) -> Grid:
        """Return the tiles, with as much of their halo as is known before any pixel is read."""
        raise NotImplementedError

    @classmethod
    def working_bytes(cls, window: Shape, layout: Layout, settings: Settings) -> int:
        return math.prod(window) * cls.bytes_per_pixel

    def tile(
        self, window: Window, others: Sequence[Array], overview: Any, monitor: Monitor
    ) -> Tile:
        """Work on a window, given its pixels of the `others` and its part of the overview."""
        raise NotImplementedError

    def combine(
        self, image: Prepared, solved_tiles: SolvedTiles, monitor: Monitor
    ) -> Result[Value]:
        """Put together what the tiles have found."""
        raise NotImplementedError

    def tiles(self, image: Prepared) -> TiledMap:
        """Return the work on an image, to be run or to be made a lazy array."""
        bare = replace(self, others=(), overview=None)
        function = partial(_checked_tile, bare, image.window_maker())
        return TiledMap(
            (image.source, *self.others), self.grid, function, self.overview
        )


def _checked_tile(
    task: Task[Any],
    make_window: Callable[[Region, Array], Window],
    region: Region,
    kept: Region,
    blocks: Sequence[Array],
    overview: Any,
    monitor: Monitor,
) -> Tile:
    with guarded():
        window = replace(make_window(region, blocks[0]), core=kept)
        tile = task.tile(window, blocks[1:], overview, monitor)
    if tile.values.size and not task.marks_missing:
        require_finite(tile.values, *blocks)
    return tile
