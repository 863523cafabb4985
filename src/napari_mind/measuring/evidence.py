"""Makes the significance map of a whole image, and lists the spots that it confirms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from napari_mind.core.arrays import FWHM_PER_SD, Array, corner
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import percent
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.measuring.contrasts import Contrasts
from napari_mind.measuring.significance import significance_map
from napari_mind.measuring.spots.task import (
    SpotSearch,
    spatial_layout,
)
from napari_mind.measuring.tables import Table
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sentences import noise_found, sample_notices
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid
from napari_mind.running.runner import Sink, run
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.task import Result, Task
from napari_mind.running.tiling import Tile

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


@dataclass(frozen=True, kw_only=True)
class MapEvidence(Task[Evidence]):
    """Its pixels are the significance map, which its `Evidence` leaves to the sink."""

    stage = "searching"
    bytes_per_pixel = 150
    ignores_hot_pixels = True

    criteria: ImageCriteria
    #: Whether what is darker than its surroundings is searched for too.
    dark: bool
    candidates: "_Candidates"

    @classmethod
    def tiling(cls, layout: Layout, settings: Settings) -> Grid:
        spatial_layout(layout.shape, settings)
        ndim = len(layout.joint)
        return Grid.apart(layout, settings.tile, _TILES[ndim], Contrasts().halos(ndim))

    @classmethod
    def of(cls, image: Prepared, monitor: Monitor, dark: bool = True) -> "MapEvidence":
        """Calibrate the test, and find the spots that the map may confirm."""
        image.require_noise()
        criteria = ImageCriteria.of(
            image, monitor, all_volumes=True, dictionary=Contrasts()
        )
        grid = cls.tiling(image.layout, image.settings)
        spots = _spots(image, criteria, (1, -1) if dark else (1,), monitor)
        return cls(
            grid=grid,
            criteria=criteria,
            dark=dark,
            candidates=_Candidates.of(grid, *spots),
        )

    def tile(
        self, window: Window, others: Sequence[Array], overview: None, monitor: Monitor
    ) -> Tile:
        """The findings are the numbers of marked pixels, and the map at the candidates."""
        confidence = self.criteria.confidence_set(window)
        if confidence is None:
            return Tile(np.zeros(window.raw.shape))
        significance = window.layout.from_volume(significance_map(confidence, monitor))
        if not self.dark:
            significance = np.maximum(significance, 0)
        core = significance[window.core].astype(np.float32, copy=False)
        start = np.add(corner(window.region), corner(window.core))
        rows = self.candidates.rows_in(self.grid, start)
        counts = np.array([np.count_nonzero(core > 0), np.count_nonzero(core < 0)])
        contrasts = core[*(self.candidates.pixels[rows] - start).T]
        return Tile(significance, findings=(counts, rows, contrasts))

    def combine(
        self, image: Prepared, solved_tiles: SolvedTiles, monitor: Monitor
    ) -> Result[Evidence]:
        positions, sizes, signs, *_ = self.candidates
        counts, contrasts = np.zeros(2), np.zeros(len(positions))
        for _, (marked, rows, values) in solved_tiles.findings():
            counts += marked
            contrasts[rows] = values
        # A spot is listed only where the map is significant, so that alpha holds for both.
        certain = (contrasts * signs > 0) & ((signs > 0) | (sizes >= _NARROWEST_DARK))
        columns = (
            column[certain].tolist()
            for column in (positions.round(2), sizes, contrasts)
        )
        spots = sorted(map(self._spot, *columns))
        summary = self._summary(image, spots, *counts / math.prod(self.grid.shape))
        found = Evidence(None, spots, summary, image.noise, self.criteria.thresholds)
        return Result(
            found, summary, sample_notices(image.noise, image.settings, image.names)
        )

    def _spot(self, position: list[float], size: float, contrast: float) -> Spot:
        layout, spacing = self.criteria.layout, [1.0] * len(position)
        if self.criteria.settings.spacing:
            spacing = list(
                layout.per_axis("spacing", self.criteria.settings.spacing, 1.0)
            )
        scaled = tuple(
            at * length for at, length in zip(position, spacing, strict=True)
        )
        return Spot(
            tuple(position), size, contrast, scaled, size * spacing[layout.joint[-1]]
        )

    def _summary(
        self, image: Prepared, spots: list[Spot], bright: float, dark: float
    ) -> str:
        settings = image.settings
        bright_spots = sum(spot.contrast > 0 for spot in spots)
        shares = {"brighter": bright, "darker": dark}
        if where := [
            f"{word} over {percent(share)}" for word, share in shares.items() if share
        ]:
            text = (
                f"Beside its surroundings, the specimen is certainly {' and '.join(where)} of "
                f"the image. That includes {bright_spots} bright"
                + (f" and {len(spots) - bright_spots} dark" if self.dark else "")
                + " spots."
            )
        else:
            kinds = "brighter" + (" or darker" if self.dark else "")
            text = f"Nothing is certainly {kinds} than its surroundings."
        if not settings.threshold:
            exact = not settings.fits_noise and not any(
                model.signal_dependent for model in self.criteria.noise
            )
            text += (
                " The chance of even one false mark is at most "
                f"{'' if exact else 'about '}1 in {1 / settings.alpha:.4g}."
            )
        noise = noise_found(self.criteria.noise, settings.fits_noise, image.names)
        return " ".join([text, "What is not marked may still be real.", *noise])


class _Candidates(NamedTuple):
    """The bright and the dark spots, with one row for each in every array."""

    positions: Array
    sizes: Array
    signs: Array
    #: The pixel that each lies in, and the number of that pixel's tile. The tiles ascend.
    pixels: Array
    tiles: Array

    @classmethod
    def of(
        cls, grid: Grid, positions: Array, sizes: Array, signs: Array
    ) -> "_Candidates":
        pixels = np.floor(positions + 0.5).astype(int)
        tiles = np.ravel_multi_index(tuple((pixels // grid.tile).T), grid.counts)
        order = np.argsort(tiles, kind="stable")
        return cls(
            *(column[order] for column in (positions, sizes, signs, pixels, tiles))
        )

    def rows_in(self, grid: Grid, start: Array) -> Array:
        """Return the rows that lie in the core with this first pixel."""
        tile = np.ravel_multi_index(tuple(start // grid.tile), grid.counts)
        first, stop = np.searchsorted(self.tiles, [tile, tile + 1])
        return np.arange(first, stop)


def _spots(
    image: Prepared, criteria: ImageCriteria, signs: Sequence[int], monitor: Monitor
) -> list[Array]:
    """Return the positions, sizes and signs of the spots. Each frame is searched alone."""
    whole, settings = image.layout, image.settings
    if isinstance(settings.tile, tuple):
        settings = replace(settings, tile=whole.per_axis("tile", settings.tile))
    if settings.spacing:
        settings = replace(
            settings, spacing=whole.per_axis("spacing", settings.spacing, 1.0)
        )
    image = replace(
        image, layout=spatial_layout(whole.shape, settings), settings=settings
    )
    criteria = criteria.for_part(image, tuple(slice(0, n) for n in whole.shape))
    found = []
    for sign in signs:
        search = SpotSearch.of(image, criteria, None, sign)
        positions, fits, *_ = run(search, image, Sink(), monitor).value
        found.append(
            (positions, FWHM_PER_SD * fits["sds"][:, -1], np.full(len(fits), sign))
        )
    return list(map(np.concatenate, zip(*found, strict=True)))


def spots_table(spots: Sequence[Spot], stack: Stack) -> Table:
    """Return positions in pixels, and in the image's units where it has any."""
    positions = np.reshape([spot.position for spot in spots], (-1, len(stack.axes)))
    at = dict(zip(stack.axes, positions.T, strict=True))
    letters = [a for a in "TCZYXS" if a in at]
    channels = at.get("C", at.get("S", np.zeros(len(spots)))).astype(int)
    names = stack.channel_labels or [""] * (channels.max(initial=0) + 1)
    table = {
        "image": np.full(len(spots), stack.name),
        "channel": np.array(names)[channels],
        **{a.lower(): at[a] for a in letters},
        "size": np.array([spot.size for spot in spots]),
        "least contrast": np.array([spot.contrast for spot in spots]),
    }
    for a in (a for a in letters if a in stack.units):
        scaled = stack.origin.get(a, 0) + at[a] * stack.spacing[a]
        table[f"{a.lower()} ({stack.units[a]})"] = scaled
    if "X" in at and "X" in stack.units:
        table[f"size ({stack.units['X']})"] = table["size"] * stack.spacing["X"]
    return table
