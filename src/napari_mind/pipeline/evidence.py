"""Searches a whole image for what is provably brighter or darker than its surroundings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source, as_source
from napari_mind.dictionaries.contrasts import Contrasts
from napari_mind.estimation.marking import marked
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.sentences import noise_found, percent, sample_warnings
from napari_mind.scheduling.grid import Grid, corner
from napari_mind.scheduling.streaming import Ledger, Sink, stream
from napari_mind.scheduling.tiling import Tile, TiledMap
from napari_mind.settings.fields import Settings
from napari_mind.solvers.convergence import Convergence

# Large atoms need a wide halo, so tiles are wider than those for denoising.
_TILES = {1: (2**14,), 2: (768, 768), 3: (48, 256, 256), 4: (8, 16, 128, 128)}
# The full width at half maximum of the Gaussian spot that suits an atom of width one.
_SIZE = 2.0
_FEWEST_PIXELS = 5


class Spot(NamedTuple):
    """A small, round place that is certainly brighter or darker than its surroundings.

    Attributes
    ----------
    position
        In pixels, with one number for each of the image's axes.
    size
        About its width at half its height, in pixels. Sizes rise in steps of 1.5.
    contrast
        The mean of its core exceeds that of its surroundings by at least this, in the
        image's intensities. It is negative for a dark spot.
    scaled_position, scaled_size
        The same as `position` and `size`, times the voxel size.
    """

    position: tuple[float, ...]
    size: float
    contrast: float
    scaled_position: tuple[float, ...]
    scaled_size: float


@dataclass(frozen=True)
class Evidence:
    """What the data prove. The chance of any false mark or spot is at most alpha.

    Attributes
    ----------
    map
        Positive where the specimen is brighter than its surroundings, negative where it is
        darker, and zero where neither is proved. The magnitude is the certain contrast.
    spots
        In the order of their positions.
    threshold
        For each channel, in units of an atom's noise.
    """

    map: Any
    spots: list[Spot]
    summary: str
    noise: tuple[NoiseModel, ...]
    threshold: tuple[float, ...]


@dataclass(frozen=True)
class Search:
    """An image with its noise models and thresholds, ready to be searched."""

    source: Source
    settings: Settings
    grid: Grid
    criteria: ImageCriteria
    #: The channels' names, where they are known.
    names: Sequence[str] = ()

    @classmethod
    def of(
        cls, image: Any, settings: Settings, monitor: Monitor, names: Sequence[str] = ()
    ) -> "Search":
        source, dictionary = as_source(image), Contrasts()
        layout = Layout.of(source.shape, settings.axes, settings.joint_axes)
        layout.weights(settings.spacing)
        if max(layout.volume_shape[-2:]) < _FEWEST_PIXELS:
            raise ValueError(
                f"The shape {source.shape} has no room for a place and its surroundings."
            )
        ndim, edges, halos = len(layout.joint), [1] * source.ndim, [0] * source.ndim
        for axis, n, most in zip(
            layout.joint, layout.volume_shape, _TILES[ndim], strict=True
        ):
            edges[axis] = -(-n // max(round(n / most), 1))
        grid = Grid.of(layout, settings.tile or tuple(edges), 1, 1)
        for axis, halo in zip(layout.joint, dictionary.halos(ndim), strict=True):
            halos[axis] = halo * grid.halo[axis]
        criteria = ImageCriteria.of(
            source,
            layout,
            settings,
            monitor,
            all_volumes=True,
            dictionary=dictionary,
            wary=True,
        )
        if all(model.kind == "none" for model in criteria.noise):
            raise ValueError(
                "The image shows no noise, so there is nothing to test against. Pass the "
                "raw data, or give sigma."
            )
        # A hot pixel proves nothing about the specimen.
        criteria = replace(criteria, removes_defects=True)
        # A core's atoms are the whole image's, so there is nothing to blend.
        grid = replace(grid, halo=tuple(halos), blended=False)
        return cls(source, settings, grid, criteria, names)

    def tiles(self) -> TiledMap:
        return TiledMap((self.source,), self.grid, partial(_search_tile, self.criteria))

    def warnings(self) -> list[str]:
        return sample_warnings(self.criteria.noise, self.settings, self.names)

    def run(self, marks: Any, sink: Sink, monitor: Monitor) -> Evidence:
        """Pass the map to `sink`, which fills `marks`."""
        ledger, counts = _Collector(self.grid), np.zeros(2)

        def counted(region: Region, values: Array) -> None:
            counts[:] += np.count_nonzero(values > 0), np.count_nonzero(values < 0)
            sink(region, values)

        stream(self.tiles(), counted, monitor, "searching", ledger)
        spots = [self._spot(row) for row in sorted(ledger.rows)]
        summary = self._summary(spots, *counts / math.prod(self.grid.shape))
        return Evidence(
            marks, spots, summary, self.criteria.noise, self.criteria.thresholds
        )

    def _spot(self, row: list[float]) -> Spot:
        (*position, width, contrast), layout = row, self.criteria.layout
        steps = [1.0] * len(position)
        if self.settings.spacing:
            steps = list(layout.per_axis("spacing", self.settings.spacing, 1.0))
        scaled = tuple(at * step for at, step in zip(position, steps, strict=True))
        size = _SIZE * width
        return Spot(
            tuple(position), size, contrast, scaled, size * steps[layout.joint[-1]]
        )

    def _summary(self, spots: list[Spot], bright: float, dark: float) -> str:
        settings, lit = self.settings, sum(spot.contrast > 0 for spot in spots)
        shares = {"brighter": bright, "darker": dark}
        if where := [
            f"{word} over {percent(share)}" for word, share in shares.items() if share
        ]:
            text = (
                f"Beside its surroundings, the specimen is certainly {' and '.join(where)} of "
                f"the image. That includes {lit} bright and {len(spots) - lit} dark spots."
            )
        else:
            text = "Nothing is certainly brighter or darker than its surroundings."
        if not settings.threshold:
            exact = not settings.fits_noise and not any(
                model.signal_dependent for model in self.criteria.noise
            )
            text += (
                " The chance of even one false mark is at most "
                f"{'' if exact else 'about '}1 in {1 / settings.alpha:.4g}."
            )
        noise = noise_found(self.criteria.noise, settings.fits_noise, self.names)
        return " ".join([text, "What is not marked may still be real.", *noise])


class _Collector(Ledger):
    """Also keeps the spots that lie in each tile's core."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self._grid = grid
        self.rows: list[list[float]] = []

    def add(self, index: Shape, tile: Tile) -> None:
        super().add(index, tile)
        core = self._grid.core(index)
        self.rows += [
            row
            for row in tile.spots
            if all(
                p.start <= round(at) < p.stop for p, at in zip(core, row, strict=False)
            )
        ]


def _search_tile(
    criteria: ImageCriteria, window: Region, block: Array, monitor: Monitor
) -> Tile:
    layout, confidence = criteria.layout, criteria.confidence_set(window, block)
    if confidence is None:
        return Tile(np.zeros(block.shape), Convergence())
    marks, peaks = marked(confidence, monitor)
    places = np.tile(np.array(corner(window), float), (len(peaks.widths), 1))
    places[:, layout.joint] += peaks.places
    rows = np.column_stack([places.round(2), peaks.widths, peaks.certain])
    return Tile(layout.from_volume(marks), Convergence(), spots=rows.tolist())
