"""Makes the significance map of a whole image, and lists the spots that it confirms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_mind.base.arrays import Array, Region
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.notices import Notice
from napari_mind.base.sources import as_source
from napari_mind.dictionaries.contrasts import Contrasts
from napari_mind.estimation.significance import significance_map
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.window import Window
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.measuring.spot_search import (
    SpotSearch,
    require_noise,
    spatial_layout,
)
from napari_mind.pipeline.measuring.spot_sizes import FWHM
from napari_mind.pipeline.prepared import Prepared
from napari_mind.pipeline.sentences import noise_found, percent, sample_notices
from napari_mind.scheduling.grid import Grid, corner
from napari_mind.scheduling.streaming import Sink, stream
from napari_mind.scheduling.tiling import Tile, TiledMap
from napari_mind.settings.fields import Settings
from napari_mind.solvers.convergence import Convergence

# Large atoms need a wide halo, so tiles are larger than those for denoising. These are their
# edges in pixels, by the number of axes.
_TILES = {1: (2**14,), 2: (768, 768), 3: (48, 256, 256), 4: (8, 16, 128, 128)}

# A dark spot with a smaller FWHM, in pixels, is a weak pixel of the sensor. In real sCMOS
# captures, those are fitted at 1.0 to 1.3.
_NARROWEST_DARK = 1.5


class Spot(NamedTuple):
    """A small, round object that is significantly brighter or darker than its surroundings.

    `Evidence.spots` is a list of these named tuples. To measure the intensities of spots, use
    `find_spots`.

    Attributes
    ----------
    position
        The centre in pixels, with one number for each of the image's axes. The first pixel's
        centre is at 0.
    size
        The full width at half maximum (FWHM) along X, in pixels.
    contrast
        The significance map's value at the spot, in the image's intensity units. It is a
        lower confidence limit for how far the mean of the spot's core exceeds that of its
        surroundings. It is negative for a dark spot.
    scaled_position
        `position` times the voxel size, or the same as `position` if that is unknown.
    scaled_size
        `size` times the pixel size along X, or the same as `size` if that is unknown.
    """

    position: tuple[float, ...]
    size: float
    contrast: float
    scaled_position: tuple[float, ...]
    scaled_size: float


@dataclass(frozen=True)
class Evidence:
    """The result of `evidence`: a significance map of the raw data, and the spots in it.

    The family-wise error rate is at most alpha. That is the chance of even one false
    positive, in the map or among the spots. docs/evidence.md says when this is exact.

    Attributes
    ----------
    map
        The significance map, with the shape of the image. It is a Dask array if the image
        was one. It is positive where the specimen is significantly brighter than its
        surroundings, negative where it is significantly darker, and zero elsewhere. The
        magnitude is a lower confidence limit for the contrast, in the image's intensity
        units. A zero does not show that nothing is there.
    spots
        The bright and the dark spots that the map confirms, sorted by position.
    summary
        A few sentences on what was found, on the error rate and on the noise.
    noise
        The noise model of each channel, given or fitted.
    threshold
        For each channel, the threshold that a contrast had to exceed, in standard
        deviations of that contrast's noise.
    """

    map: Any
    spots: list[Spot]
    summary: str
    noise: tuple[NoiseModel, ...]
    threshold: tuple[float, ...]


@dataclass(frozen=True)
class Search:
    """An image with its noise models and thresholds, ready to be searched."""

    image: Prepared
    settings: Settings
    grid: Grid
    criteria: ImageCriteria
    #: The channels' names, where they are known.
    names: Sequence[str]
    #: Whether what is darker than its surroundings is searched for too.
    dark: bool

    @classmethod
    def of(
        cls,
        image: Any,
        settings: Settings,
        monitor: Monitor,
        names: Sequence[str] = (),
        dark: bool = True,
    ) -> "Search":
        source, dictionary = as_source(image), Contrasts()
        layout = Layout.of(source.shape, settings.axes, settings.joint_axes)
        layout.weights(settings.spacing)
        spatial_layout(source, settings)
        ndim = len(layout.joint)
        grid = Grid.apart(layout, settings.tile, _TILES[ndim], dictionary.halos(ndim))
        prepared = Prepared.of(image, layout, settings, monitor)
        require_noise(prepared)
        criteria = ImageCriteria.of(prepared, settings, monitor, True, dictionary)
        # A hot pixel says nothing about the specimen.
        prepared = replace(prepared, removes_defects=True)
        return cls(prepared, settings, grid, criteria, names, dark)

    def tiles(self) -> TiledMap:
        map_tile = partial(_significance_tile, self.criteria, self.dark)
        return self.image.tiles(self.grid, map_tile)

    def warnings(self) -> list[Notice]:
        return sample_notices(self.criteria.noise, self.settings, self.names)

    def run(self, significance: Any, sink: Sink, monitor: Monitor) -> Evidence:
        """Pass the map to `sink`, which fills `significance` with it."""
        positions, sizes, signs = self._spots(monitor)
        pixels = np.floor(positions + 0.5).astype(int)
        tiles = replace(self.tiles(), summary=_Counter.of(self.grid, pixels))
        counts, contrasts = np.zeros(2), np.zeros(len(pixels))
        for _, (significant_pixels, rows, values) in stream(
            tiles, sink, monitor, "searching"
        ).findings():
            counts += significant_pixels
            contrasts[rows] = values
        # A spot is listed only where the map is significant, so that alpha holds for both.
        certain = (contrasts * signs > 0) & ((signs > 0) | (sizes >= _NARROWEST_DARK))
        columns = (
            column[certain].tolist()
            for column in (positions.round(2), sizes, contrasts)
        )
        spots = sorted(map(self._spot, *columns))
        summary = self._summary(spots, *counts / math.prod(self.grid.shape))
        return Evidence(
            significance, spots, summary, self.criteria.noise, self.criteria.thresholds
        )

    def _spots(self, monitor: Monitor) -> list[Array]:
        """Return the positions, sizes and signs of the bright and the dark spots."""
        layout = spatial_layout(self.image.source, self.settings)
        image = replace(self.image, layout=layout)
        criteria = self.criteria.for_part(
            layout, tuple(slice(0, n) for n in layout.shape)
        )
        tile = self.settings.tile
        if isinstance(tile, tuple):
            tile = self.criteria.layout.per_axis("tile", tile)
        settings, found = replace(self.settings, tile=tile), []
        for sign in (1, -1)[: 1 + self.dark]:
            search = SpotSearch.of(image, criteria, settings, None, monitor, sign)
            positions, spots, *_ = search.run(monitor)
            found.append(
                (positions, FWHM * spots["sds"][:, -1], np.full(len(spots), sign))
            )
        return list(map(np.concatenate, zip(*found, strict=True)))

    def _spot(self, position: list[float], size: float, contrast: float) -> Spot:
        layout, spacing = self.criteria.layout, [1.0] * len(position)
        if self.settings.spacing:
            spacing = list(layout.per_axis("spacing", self.settings.spacing, 1.0))
        scaled = tuple(
            at * length for at, length in zip(position, spacing, strict=True)
        )
        return Spot(
            tuple(position), size, contrast, scaled, size * spacing[layout.joint[-1]]
        )

    def _summary(self, spots: list[Spot], bright: float, dark: float) -> str:
        settings, bright_spots = self.settings, sum(spot.contrast > 0 for spot in spots)
        shares = {"brighter": bright, "darker": dark}
        if where := [
            f"{word} over {percent(share)}" for word, share in shares.items() if share
        ]:
            text = (
                f"Beside its surroundings, the specimen is certainly {' and '.join(where)} of "
                f"the image. That includes {bright_spots} bright"
                + f" and {len(spots) - bright_spots} dark" * self.dark
                + " spots."
            )
        else:
            kinds = "brighter" + " or darker" * self.dark
            text = f"Nothing is certainly {kinds} than its surroundings."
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


@dataclass(frozen=True)
class _Counter:
    """Counts the significant pixels in a tile's core, and reads the map at the spots there."""

    grid: Grid
    pixels: Array
    #: The spots' rows in the order of their tiles, and the numbers of those tiles.
    rows: Array
    tiles: Array

    @classmethod
    def of(cls, grid: Grid, pixels: Array) -> "_Counter":
        tiles = np.ravel_multi_index(tuple((pixels // grid.tile).T), grid.counts)
        return cls(grid, pixels, np.argsort(tiles), np.sort(tiles))

    def __call__(self, core: Region, values: Array) -> tuple[Any, ...]:
        index = tuple(np.floor_divide(corner(core), self.grid.tile))
        tile = np.ravel_multi_index(index, self.grid.counts)
        rows = self.rows[slice(*np.searchsorted(self.tiles, [tile, tile + 1]))]
        counts = np.count_nonzero(values > 0), np.count_nonzero(values < 0)
        return counts, rows, values[*(self.pixels[rows] - corner(core)).T]


def _significance_tile(
    criteria: ImageCriteria, dark: bool, window: Window, monitor: Monitor
) -> Tile:
    confidence = criteria.confidence_set(window)
    if confidence is None:
        return Tile(np.zeros(window.raw.shape), Convergence())
    significance = criteria.layout.from_volume(significance_map(confidence, monitor))
    return Tile(significance if dark else np.maximum(significance, 0), Convergence())
