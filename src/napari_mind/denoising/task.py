"""The task that denoises or deconvolves an image."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape, corner
from napari_mind.core.axes import Layout
from napari_mind.core.convergence import Convergence
from napari_mind.core.last_check import guarded, require_finite
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice
from napari_mind.core.settings import Settings
from napari_mind.deconvolution.forward import forward_for
from napari_mind.denoising.guarantee import Guarantee
from napari_mind.denoising.learning.testing import ModelFit, try_model
from napari_mind.denoising.report import Report
from napari_mind.denoising.stages import default_picture
from napari_mind.multiscale.choices import dictionary_for, dictionary_of
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.multiscale.estimator import Estimate, Solution
from napari_mind.multiscale.forward import Forward
from napari_mind.noise.audit import Audit, Findings, audit_window
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sentences import tile_notices
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.task import Result, Task
from napari_mind.running.tiling import Tile

# Total variation flattens a ramp near a tile's border, so the strict estimator needs a halo
# of this many pixels, by the number of joint axes. With `refine=True` the slope is kept.
_STRICT_HALO = {1: 128, 2: 48, 3: 16, 4: 8}
# The peak memory in bytes per pixel, in float32 and without the dictionary's own. Each pair
# has a fixed part and a part per axis. benchmarks/speed.py measures them.
_STRICT, _REFINED = (60, 12), (150, 12)


@dataclass(frozen=True, kw_only=True)
class Denoise(Task[Report]):
    stage = "denoising"

    criteria: ImageCriteria
    forward: Forward
    #: The outcome of testing the learned model on each channel, if a model is given.
    model_fits: tuple[ModelFit, ...] = ()

    @classmethod
    def tiling(cls, layout: Layout, settings: Settings) -> Grid:
        alignment = dictionary_for(settings, layout.volume_shape).alignment
        halo = _halo(layout, settings)
        return Grid.of(layout, settings.tile, alignment, halo, settings.refine)

    @classmethod
    def working_bytes(cls, window: Shape, layout: Layout, settings: Settings) -> int:
        _, margins = forward_for(settings).extents(layout, settings)
        fixed, per_axis = _REFINED if settings.refine or settings.psfs else _STRICT
        each = fixed + per_axis * len(window) + dictionary_of(settings).bytes_per_pixel
        return each * math.prod(map(operator.add, window, margins))

    @classmethod
    def of(cls, image: Prepared, monitor: Monitor) -> "Denoise":
        """Calibrate the test, try any learned model, and fit the forward model."""
        settings, criteria = image.settings, ImageCriteria.of(image, monitor)
        model = settings.learned
        fits = try_model(model, image, criteria, monitor) if model else ()
        forward, haze = forward_for(settings).fitted(image, criteria, monitor)
        grid = cls.tiling(image.layout, settings)
        return cls(
            grid=grid,
            overview=haze,
            criteria=criteria,
            forward=forward,
            model_fits=fits,
        )

    def within(self, region: Region) -> "Denoise":
        """Return the task whose result is only this region. Its surroundings are context."""
        layout = self.criteria.layout
        halo = _halo(layout, self.criteria.settings)
        halos = tuple(
            halo if axis in layout.joint else 0 for axis in range(len(region))
        )
        return replace(self, grid=self.grid.within(region, halos))

    def for_part(self, part: Prepared, region: Region) -> "Denoise":
        """Return the task for the `part` in a region, with the whole image's thresholds."""
        numbers = self.criteria.layout.channels_in(region)
        return Denoise(
            grid=self.tiling(part.layout, part.settings),
            overview=self.overview and replace(self.overview, origin=corner(region)),
            criteria=self.criteria.for_part(part, region),
            forward=self.forward.for_channels(numbers),
            model_fits=tuple(self.model_fits[n] for n in numbers if self.model_fits),
        )

    def tile(
        self, window: Window, others: Sequence[Array], overview: Any, monitor: Monitor
    ) -> Tile:
        settings, layout = self.criteria.settings, self.criteria.layout
        network = self.model_fits[window.number].network if self.model_fits else None
        estimator = self.forward.estimator(
            self.criteria,
            window,
            overview,
            partial(default_picture, model=network),
            monitor,
            tests_hot=not settings.refine,
        )
        if estimator is None:
            return Tile(window.raw)
        estimate = estimator.estimate()
        convergence, findings = self._examine(window, estimate)
        noise = self.criteria.noise[window.number]
        return Tile(
            layout.from_volume(estimate.image),
            convergence,
            (*[Findings()] * window.number, findings),
            tile_notices(findings, noise, settings, layout.plane_pixels),
        )

    def _examine(
        self, window: Window, estimate: Estimate
    ) -> tuple[Convergence, Findings]:
        """Return how the solver ended, and what the estimate shows about the noise model."""
        settings = self.criteria.settings
        convergence = Convergence.of(
            estimate.history,
            settings.tolerance,
            settings.max_iterations,
            estimate.model_error,
        )
        return convergence, audit_window(
            window, window.layout.from_volume(estimate.expected)
        )

    def combine(
        self, image: Prepared, solved_tiles: SolvedTiles, monitor: Monitor
    ) -> Result[Report]:
        return result_of(
            self._report(image, solved_tiles.convergence, solved_tiles.audit)
        )

    def early_notices(self, image: Prepared) -> list[Notice]:
        """Return the warnings that need no tile. A lazy result's tiles issue the others."""
        return self._report(image, Convergence(tiles=0), ()).warnings()

    def _report(
        self, image: Prepared, convergence: Convergence, audit: Audit
    ) -> Report:
        criteria, parameters = self.criteria, self.forward.parameters
        return Report(
            criteria.settings,
            criteria.noise,
            criteria.thresholds,
            self.grid.tiled,
            convergence,
            Guarantee(criteria, self.grid, convergence, parameters),
            audit,
            criteria.layout.plane_pixels,
            names=image.names,
            lenses=parameters,
            model_fits=self.model_fits,
        )

    def solve_whole(
        self, image: Prepared, dtype: type, monitor: Monitor
    ) -> Result[Solution]:
        """Return the strict estimate of an image that is one volume, with its certificate."""
        whole = tuple(slice(0, n) for n in image.layout.shape)
        window, criteria = image.window(whole, monitor).all_measured(), self.criteria
        haze = self.overview and self.overview.computed_for(whole, monitor)
        with guarded():
            estimator = self.forward.estimator(
                criteria, window, haze, default_picture, monitor, dtype
            )
            if estimator is None:
                unchanged: Array = np.array(window.raw, dtype)
                threshold, noise = criteria.thresholds[0], criteria.noise[0]
                return Result(Solution(unchanged, True, threshold, noise, 0, 0, -1, ()))
            estimate = estimator.estimate()
            solution = estimator.solution(estimate)
            convergence, findings = self._examine(window, estimate)
        require_finite(estimate.image, estimator.confidence.volume, dtype=dtype)
        return Result(
            solution, notices=self._report(image, convergence, (findings,)).warnings()
        )


def result_of(report: Report) -> Result[Report]:
    return Result(report, report.summary(), report.warnings())


def _halo(layout: Layout, settings: Settings) -> int:
    ndim = len(layout.joint)
    (reach, _) = forward_for(settings).extents(layout, settings)
    strict = 0 if settings.refine else _STRICT_HALO[ndim]
    return max(reach, dictionary_of(settings).halo(ndim), strict)
