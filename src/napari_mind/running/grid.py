"""The geometry of overlapping tiles, and their blending."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from napari_mind.core.arrays import (
    Array,
    Region,
    Shape,
    along,
    corner,
    extent,
    intersection,
    relative,
)
from napari_mind.core.axes import Layout

# The least and the greatest number of pixels in an automatic tile, by the number of joint
# axes. Small tiles let a modest volume use several cores. Large ones waste less on overlaps.
_TILE_PIXELS = {
    1: (2**17, 2**17),
    2: (2**17, 2**18),
    3: (2**19, 2**20),
    4: (2**20, 2**20),
}
_TILES_BEFORE_GROWING = 8
# With `refine=True`, each plane is padded beyond its halo. So larger tiles save more time,
# and a volume gets fewer of them.
_ROOMY_PIXELS, _ROOMY_TILES = 2**21, 4
# If the halo is wider than the first figure, as for a PSF, a volume gets even fewer tiles.
# But a window then has at most the second figure of pixels.
_WIDE_HALO, _WIDE_WINDOW = 16, 2_500_000
# The limits of a movie's tile: its frames, its pixels in all, and its pixels in one frame.
_MOVIE_FRAMES, _MOVIE_PIXELS, _MOVIE_PLANE = 256, 2**22, 2**15


@dataclass(frozen=True)
class Grid:
    """Tiles over an image, with one entry per image axis.

    The tiles' *cores* partition the image. A tile is solved on its *window*, the core
    plus `halo`. Its result is kept on its *support*, the core plus half the halo, where
    it fades into its neighbours'.

    The image may be a region of a larger one, which has `before` pixels before it and `after`
    pixels after it. Windows reach into the larger image, and only windows are given in its
    coordinates.
    """

    shape: Shape
    tile: Shape
    halo: Shape
    blended: bool = True
    before: Shape = ()
    after: Shape = ()

    @classmethod
    def of(
        cls,
        layout: Layout,
        tile: int | Sequence[int] | None,
        alignment: int,
        halo: int,
        roomy: bool = False,
    ) -> "Grid":
        volume = layout.volume_shape
        if tile is None and roomy and layout.timed and len(volume) == 3:
            edges = _movie_tile(volume, alignment)
        elif tile is None:
            edges = _automatic_tile(volume, alignment, roomy, halo)
        elif isinstance(tile, int):
            edges = (tile,) * len(volume)
        else:
            edges = layout.of_joint(layout.per_axis("tile", tile))
        tiles, halos = [1] * len(layout.shape), [0] * len(layout.shape)
        for axis, n, edge in zip(layout.joint, volume, edges, strict=True):
            tiles[axis], halos[axis] = (edge, halo) if edge < n else (n, 0)
        return cls(layout.shape, tuple(tiles), tuple(halos))

    @classmethod
    def plain(cls, shape: Shape, tile: Shape) -> "Grid":
        """Return tiles that do not overlap."""
        return cls(shape, tile, (0,) * len(shape))

    @classmethod
    def apart(
        cls,
        layout: Layout,
        tile: int | Sequence[int] | None,
        usual: Shape,
        halos: Sequence[int],
    ) -> "Grid":
        """Return tiles that need no blending, since tiling does not change a core's result.

        Without a `tile`, their edges are about the `usual` ones. `usual` and `halos` are
        given for the joint axes.
        """
        edges, margins = [1] * len(layout.shape), [0] * len(layout.shape)
        for axis, n, most in zip(layout.joint, layout.volume_shape, usual, strict=True):
            edges[axis] = -(-n // max(round(n / most), 1))
        grid = cls.of(layout, tile or tuple(edges), 1, 1)
        for axis, halo in zip(layout.joint, halos, strict=True):
            margins[axis] = halo * grid.halo[axis]
        return cls(grid.shape, grid.tile, tuple(margins), blended=False)

    @property
    def counts(self) -> Shape:
        return tuple(-(-n // t) for n, t in zip(self.shape, self.tile, strict=True))

    @property
    def tiled(self) -> bool:
        """Whether a jointly denoised volume is cut into more than one tile."""
        return any(h and n > 1 for h, n in zip(self.halo, self.counts, strict=True))

    @property
    def largest_window(self) -> Shape:
        axes = zip(self._whole, self.tile, self.halo, strict=True)
        return tuple(min(n, tile + 2 * halo) for n, tile, halo in axes)

    @property
    def _origin(self) -> Shape:
        return self.before or (0,) * len(self.shape)

    @property
    def _whole(self) -> Shape:
        sizes = self.shape, self._origin, self.after or self._origin
        return tuple(map(sum, zip(*sizes, strict=True)))

    @property
    def _fade(self) -> Shape:
        return tuple(
            min(h, t) // 2 * self.blended
            for h, t in zip(self.halo, self.tile, strict=True)
        )

    @property
    def blends(self) -> Shape:
        """For each axis, 1 if tiles fade into their neighbours along it, and else 0."""
        return tuple(int(fade > 0) for fade in self._fade)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def _region(self, index: Shape, margins: Shape) -> Region:
        return tuple(
            slice(max(i * tile - margin, 0), min((i + 1) * tile + margin, n))
            for i, tile, margin, n in zip(
                index, self.tile, margins, self.shape, strict=True
            )
        )

    def core(self, index: Shape) -> Region:
        return self._region(index, (0,) * len(index))

    def covered_by(self, tiles: Region) -> Region:
        """Return the pixels of the cores whose indices lie in this region."""
        return tuple(
            slice(part.start * tile, min(part.stop * tile, n))
            for part, tile, n in zip(tiles, self.tile, self.shape, strict=True)
        )

    def support(self, index: Shape) -> Region:
        return self._region(index, self._fade)

    def window(self, index: Shape) -> Region:
        cores = self._in_whole(self.core(index))
        return tuple(
            slice(max(core.start - halo, 0), min(core.stop + halo, n))
            for core, halo, n in zip(cores, self.halo, self._whole, strict=True)
        )

    def kept(self, index: Shape) -> Region:
        """Return a tile's support as an index into its window."""
        return relative(self._in_whole(self.support(index)), self.window(index))

    def _in_whole(self, region: Region) -> Region:
        pairs = zip(region, self._origin, strict=True)
        return tuple(slice(part.start + at, part.stop + at) for part, at in pairs)

    def within(self, region: Region, halos: Shape) -> "Grid":
        """Return tiles for a region alone, whose windows reach this far beyond it."""
        shape = extent(region)
        after = tuple(n - part.stop for n, part in zip(self.shape, region, strict=True))
        tile = tuple(
            -(-n // -(-n // edge)) for n, edge in zip(shape, self.tile, strict=True)
        )
        halo = tuple(
            h if t < n else 0 for h, t, n in zip(halos, tile, self.shape, strict=True)
        )
        return Grid(shape, tile, halo, self.blended, corner(region), after)

    def neighbours(self, index: Shape) -> Iterator[Shape]:
        """Yield the tiles whose supports meet this tile's core, itself included."""
        return itertools.product(
            *(
                range(max(i - 1, 0), min(i + 2, count)) if fade else (i,)
                for i, count, fade in zip(index, self.counts, self._fade, strict=True)
            )
        )

    def shared(self, index: Shape, neighbour: Shape) -> Region:
        """Return the part of a neighbour's support that lies in this tile's core."""
        return intersection(self.core(index), self.support(neighbour))

    def blend(self, index: Shape, results: Sequence[Array]) -> Array:
        """Return a core from its `neighbours`' results, in their order."""
        if len(results) == 1:
            return results[0]
        core = self.core(index)
        # Summed in float64, so that a pixel that all tiles agree on keeps its value.
        total = np.zeros(extent(core))
        for neighbour, result in zip(self.neighbours(index), results, strict=True):
            part = self.shared(index, neighbour)
            values = result[relative(part, self.support(neighbour))]
            total[relative(part, core)] += values * self._weight(neighbour, part)
        return total.astype(np.float32)

    def _weight(self, index: Shape, part: Region) -> Array:
        weight = np.ones((1,) * len(index))
        for axis, (i, fade) in enumerate(zip(index, self._fade, strict=True)):
            if not fade:
                continue
            at = (
                np.arange(part[axis].start, part[axis].stop) + 0.5 - i * self.tile[axis]
            )
            ramp = np.ones(len(at))
            if i > 0:
                ramp *= np.clip(0.5 + at / (2 * fade), 0, 1)
            if i < self.counts[axis] - 1:
                ramp *= np.clip(0.5 + (self.tile[axis] - at) / (2 * fade), 0, 1)
            weight = weight * along(ramp, axis, len(index))
        return weight


def _automatic_tile(volume: Shape, alignment: int, roomy: bool, halo: int) -> Shape:
    """Cut the longest edges evenly. This ignores the computer, so results are repeatable."""
    least, most = _TILE_PIXELS[len(volume)]
    wanted = _TILES_BEFORE_GROWING
    if roomy and len(volume) > 2:
        most, wanted = _ROOMY_PIXELS, _ROOMY_TILES // (1 + (halo > _WIDE_HALO))
    budget = min(max(math.prod(volume) // wanted, least), most)
    while True:
        tile = _cut(volume, budget, alignment, len(volume) == 2 and not roomy)
        sides = zip(volume, tile, strict=True)
        window = math.prod(min(n, t + halo * min(-(-n // t) - 1, 2)) for n, t in sides)
        if halo <= _WIDE_HALO or window <= _WIDE_WINDOW or max(tile) <= 4 * halo:
            return tile
        budget = math.prod(tile) - 1


def _cut(volume: Shape, budget: int, alignment: int, square: bool) -> Shape:
    counts, tile = [1] * len(volume), list(volume)
    while math.prod(tile) > budget and max(tile) > alignment:
        longest = [axis for axis, edge in enumerate(tile) if edge == max(tile)]
        for axis in longest if square else longest[:1]:
            counts[axis] += 1 + counts[axis] // 16
            tile[axis] = alignment * -(-volume[axis] // (counts[axis] * alignment))
    return tuple(tile)


def _movie_tile(volume: Shape, alignment: int) -> Shape:
    """Keep many frames in a tile, for low-rank denoising, and cut the planes to fit."""
    pieces = -(-volume[0] // _MOVIE_FRAMES)
    frames = alignment * -(-volume[0] // (pieces * alignment))
    budget = min(_MOVIE_PIXELS // frames, _MOVIE_PLANE)
    return frames, *_cut(volume[1:], budget, alignment, False)


def filled_box(counts: Shape, most: int, axes: Sequence[int] | None = None) -> Shape:
    """Return a box of at most `most` cells, and at least one, that fills these axes in turn.

    By default, the axes are filled from the last to the first. An axis that cannot be filled
    is cut into equal parts.
    """
    box = [1] * len(counts)
    for axis in range(len(counts))[::-1] if axes is None else axes:
        pieces = -(-counts[axis] // max(most // math.prod(box), 1))
        box[axis] = -(-counts[axis] // pieces)
        if pieces > 1:
            break
    return tuple(box)
