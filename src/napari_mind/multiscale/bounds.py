"""The bounds that a run puts on its residual, by the size of the atom."""

import itertools
from collections.abc import Iterator

from napari_mind.core.arrays import Shape
from napari_mind.core.axes import Layout
from napari_mind.multiscale.confidence import ChannelCriterion
from napari_mind.multiscale.dictionaries import Dictionary
from napari_mind.multiscale.dictionaries.cubes import Cubes, DyadicCubes
from napari_mind.multiscale.dictionaries.wavelets import Wavelets
from napari_mind.running.grid import Grid

#: Bounds in units of sigma. The keys are such as "edge 4", "level 2", "approximation" or
#: "band 7".
Bounds = dict[str, float]


def bounds_of(criterion: ChannelCriterion, layout: Layout, grid: Grid) -> Bounds:
    """Return the widest bound that any tile aims at, for each size of atom."""
    dictionary, bounds = criterion.dictionary, Bounds()
    for shape, origin in _windows(dictionary, layout, grid):
        values = criterion.bounds(dictionary.bind(shape, origin)).tolist()
        names = _band_names(dictionary, len(values), len(shape))
        for name, value in zip(names, values, strict=True):
            bounds[name] = max(value, bounds.get(name, 0.0))
    return bounds


def _windows(
    dictionary: Dictionary, layout: Layout, grid: Grid
) -> Iterator[tuple[Shape, Shape]]:
    """Yield the shape and origin of one window of each kind that the tiles have.

    Windows of one kind have the same bounds, so together these have every bound.
    """
    if type(dictionary) is Cubes:
        # A cube's bound depends on its own shape alone.
        largest = layout.of_joint(grid.largest_window)
        yield tuple(min(n, dictionary.reach) for n in largest), (0,) * len(largest)
        return
    spans = []
    for axis in layout.joint:
        # Along an axis, windows differ only in their length and in touching the far end.
        kinds: dict[tuple[int, bool], tuple[int, int]] = {}
        for i in range(grid.counts[axis]):
            part = grid.window((0,) * axis + (i,) + (0,) * len(grid.shape[axis + 1 :]))
            start, stop = part[axis].start, part[axis].stop
            kind = (stop - start, stop == grid.shape[axis])
            kinds.setdefault(kind, (stop - start, start))
        spans.append(kinds.values())
    for window in itertools.product(*spans):
        shape, origin = zip(*window, strict=True)
        yield shape, origin


def cube_edges(dictionary: Dictionary, count: int) -> list[int]:
    """Return the edges of the cubes in a dictionary's first bands."""
    if isinstance(dictionary, Cubes):
        return list(dictionary.edges[:count])
    return [2**band for band in range(count)]


def _band_names(dictionary: Dictionary, count: int, ndim: int) -> list[str]:
    """Name each band by the size of its atoms, if that is known."""
    if type(dictionary) in (Cubes, DyadicCubes):
        return [f"edge {edge}" for edge in cube_edges(dictionary, count)]
    if type(dictionary) is Wavelets:
        levels = [band // (2**ndim - 1) + 1 for band in range(count - 1)]
        return [*(f"level {level}" for level in levels), "approximation"]
    return [f"band {band}" for band in range(1, count + 1)]
