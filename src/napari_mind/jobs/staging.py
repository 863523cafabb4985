"""Copies an input whose chunks cut across the tiles to a raw file, so that it is read once."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from napari_mind.core import execution
from napari_mind.core.arrays import Array, Region
from napari_mind.core.durable import flush
from napari_mind.core.monitor import Monitor
from napari_mind.core.sources import Source
from napari_mind.io.lazy import Mapped, even_chunks
from napari_mind.io.writers.raw import RawArray, reserve
from napari_mind.running.grid import Grid, filled_box
from napari_mind.running.groups import Groups
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.streaming import stream
from napari_mind.running.tiling import Tile, TiledMap

# A task copies up to this many bytes of neighbouring chunks, so that its writes are long.
_TASK_BYTES = 2**24
# A cluster's workers read on their own. The copy is made if they would read the input this
# many times as often as they would read the copy.
_WORTH_COPYING = 3


def needs_staging(tiles: TiledMap) -> bool:
    (source, *others), groups = tiles.sources, Groups(tiles)
    if others or isinstance(source, np.ndarray) or tiles.grid.shape != source.shape:
        return False
    if not execution.active_client():
        return not groups.chunks_fit_in_a_batch()
    now = groups.times_read(tuple(map(int, source.chunksize)))
    return now > _WORTH_COPYING * groups.times_read(even_chunks(source.shape))


def staged_copy(source: Source, folder: Path, monitor: Monitor) -> Source:
    """Return the copy in a job's folder. The workers make it, unless it is there."""
    assert not isinstance(source, np.ndarray)
    path, draft = folder.absolute() / "input.raw", folder.absolute() / "input.draft"
    if not path.exists():
        with draft.open("wb") as file:
            file.truncate(int(source.nbytes))
        reserve(draft)
        most = _TASK_BYTES // (math.prod(source.chunksize) * source.dtype.itemsize)
        box = np.multiply(filled_box(source.numblocks, most), source.chunksize)
        copy = partial(_copy, RawArray(draft, 0, source.shape, source.dtype))
        tiles = TiledMap((source,), Grid.plain(source.shape, tuple(box.tolist())), copy)
        stream(tiles, None, SolvedTiles(tiles.grid), "copying the input", monitor)
        draft.replace(path)
        flush(folder)
    return Mapped(path, 0, source.shape, source.dtype).lazy()


def _copy(
    copy: RawArray, window: Region, kept: Region, blocks: Sequence[Array], *_: object
) -> Tile:
    copy.write(window, blocks[0])
    return Tile()
