"""The path from an image to its result: fit the noise, calibrate, tile, estimate."""

import math
import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.axes import Layout
from napari_mind.base.memory import require_memory, result_array
from napari_mind.base.monitor import Monitor
from napari_mind.base.notices import Remedy
from napari_mind.base.sources import Source, as_source
from napari_mind.dictionaries.base import Dictionary
from napari_mind.estimation.constraint.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.estimator import deconvolved
from napari_mind.estimation.deconvolution.observation import Observation
from napari_mind.estimation.estimator import estimate
from napari_mind.noise.audit import Audit, Findings
from napari_mind.noise.window import Window
from napari_mind.pipeline.auditing import audited
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.deconvolution import extents, with_deconvolution
from napari_mind.pipeline.guarantee import Guarantee
from napari_mind.pipeline.haze import TileHaze, observed
from napari_mind.pipeline.learning.testing import tested
from napari_mind.pipeline.prepared import Prepared
from napari_mind.pipeline.report import Report
from napari_mind.pipeline.sentences import tile_notices
from napari_mind.scheduling.grid import Grid, corner
from napari_mind.scheduling.ledger import Ledger
from napari_mind.scheduling.overview import Overview
from napari_mind.scheduling.streaming import Sink, stream
from napari_mind.scheduling.tiling import Tile, TiledMap
from napari_mind.settings.fields import Settings
from napari_mind.solvers.convergence import Convergence

# Total variation flattens a ramp near a tile's border, so the strict estimator needs a halo
# of this many pixels, by the number of joint axes. With `refine=True` the slope is kept.
_STRICT_HALO = {1: 128, 2: 48, 3: 16, 4: 8}

# The peak memory in bytes per pixel, in float32 and without the dictionary's own. Each pair
# has a fixed part and a part per axis. benchmarks/speed.py measures them.
_STRICT, _REFINED = (60, 12), (150, 12)


def working_bytes(shape: Shape, dictionary: Dictionary, refine: bool) -> int:
    """Return about the most memory that solving one volume or tile takes."""
    fixed, per_axis = _REFINED if refine else _STRICT
    return math.prod(shape) * (
        fixed + per_axis * len(shape) + dictionary.bytes_per_pixel
    )


@dataclass(frozen=True)
class Plan:
    """A run that is ready to start: its tiling, noise models and thresholds are set."""

    image: Prepared
    settings: Settings
    grid: Grid
    criteria: ImageCriteria
    #: The estimate of the haze, if the PSF has a far part.
    haze: Overview | None = None

    def tiles(self) -> TiledMap:
        function = partial(_denoise_tile, self.criteria, self.settings)
        return self.image.tiles(self.grid, function, overview=self.haze)

    def run(self, sink: Sink, monitor: Monitor, ledger: Ledger | None = None) -> Report:
        """Send the result to `sink`."""
        ledger = stream(self.tiles(), sink, monitor, "denoising", ledger)
        return self.report(ledger.convergence, ledger.audit)

    def in_memory(self, monitor: Monitor) -> tuple[Array, Report]:
        result = result_array(self.grid.shape)
        return result, self.run(result.__setitem__, monitor)

    def observation(self, confidence: ConfidenceSet, monitor: Monitor) -> Observation:
        """Return the whole image, which is one volume, as a deconvolution sees it."""
        haze, whole = None, tuple(slice(0, n) for n in self.grid.shape)
        if self.haze:
            self.haze.prepare([whole], monitor)
            haze = self.haze.for_tile(whole)()
        return observed(confidence, self.criteria.deconvolution[0], haze)

    def within(self, region: Region) -> "Plan":
        """Return the plan whose result is only this region. Its surroundings are context."""
        layout = self.criteria.layout
        halo = _halo(layout, self.settings, extents(layout, self.settings)[0])
        halos = tuple(halo * (axis in layout.joint) for axis in range(len(region)))
        return replace(self, grid=self.grid.within(region, halos))

    def excerpt(self, region: Region) -> "Plan":
        """Return the plan for a crop, with the whole image's noise models and thresholds."""
        source, layout = self.image.source[region], self.criteria.layout
        spacing = self.settings.spacing and layout.per_axis(
            "spacing", self.settings.spacing
        )
        settings = replace(self.settings, tile=None, spacing=spacing)
        part, grid = lay_out(source, settings)
        haze = self.haze and replace(self.haze, origin=corner(region))
        criteria = self.criteria.for_part(part, region)
        return Plan(self.image.part(part, region), settings, grid, criteria, haze)

    def report(self, convergence: Convergence, audit: Audit = ()) -> Report:
        criteria = self.criteria
        return Report(
            self.settings,
            criteria.noise,
            criteria.thresholds,
            self.grid.tiled,
            convergence,
            Guarantee(self.settings, criteria, self.grid, convergence),
            audit,
            criteria.layout.plane_pixels,
            lenses=criteria.deconvolution,
            model_fits=criteria.model_fits,
        )


def lay_out(source: Source, settings: Settings) -> tuple[Layout, Grid]:
    """Check the settings against an image's shape, without reading it."""
    layout = Layout.of(source.shape, settings.axes, settings.joint_axes)
    layout.weights(settings.spacing)
    dictionary = settings.dictionary_for(layout.volume_shape)
    reach, margins = extents(layout, settings)
    halo = _halo(layout, settings, reach)
    grid = Grid.of(layout, settings.tile, dictionary.alignment, halo, settings.refine)
    window = tuple(map(operator.add, layout.of_joint(grid.largest_window), margins))
    require_memory(
        working_bytes(window, dictionary, settings.refine or any(margins)),
        f"Solving {' x '.join(map(str, window))} pixels in one piece",
        Remedy.SMALLER_TILES,
    )
    return layout, grid


def _halo(layout: Layout, settings: Settings, reach: int) -> int:
    """Return a tile's halo in pixels. `reach` is the halo that the PSF needs."""
    ndim, dictionary = len(layout.joint), settings.chosen_dictionary()
    return max(
        reach, dictionary.halo(ndim), 0 if settings.refine else _STRICT_HALO[ndim]
    )


def prepare(image: Any, settings: Settings, monitor: Monitor) -> Plan:
    """Check a stack or an array against the settings, fit its noise and calibrate."""
    layout, grid = lay_out(as_source(image), settings)
    settings.given_psfs(len(layout.channels()))
    prepared = Prepared.of(image, layout, settings, monitor)
    criteria = ImageCriteria.of(prepared, settings, monitor)
    if model := settings.learned:
        fits = tested(model, prepared, criteria, monitor)
        criteria = replace(criteria, model_fits=fits)
    criteria, haze = with_deconvolution(prepared, criteria, settings, monitor)
    return Plan(prepared, settings, grid, criteria, haze)


def _denoise_tile(
    criteria: ImageCriteria,
    settings: Settings,
    window: Window,
    haze: TileHaze | None = None,
    *,
    monitor: Monitor,
) -> Tile:
    layout = criteria.layout
    confidence = criteria.confidence_set(window, tests_hot=not settings.refine)
    if confidence is None:
        return Tile(window.raw, Convergence())
    if parameters := criteria.deconvolution_at(window):
        seen = observed(confidence, parameters, haze)
        found, picture = deconvolved(seen, settings, layout, monitor)
        values, history, error = found.image, list(found.history), found.model_error
    else:
        network = criteria.network_at(window)
        picture, history = estimate(confidence, settings, layout, monitor, network)
        values, error = confidence.finished(picture), 0.0
    findings = audited(window, layout.from_volume(picture))
    return Tile(
        layout.from_volume(values),
        Convergence.of(history, settings.tolerance, settings.max_iterations, error),
        (*[Findings()] * window.number, findings),
        tile_notices(
            findings, confidence.criterion.noise, settings, layout.plane_pixels
        ),
    )
