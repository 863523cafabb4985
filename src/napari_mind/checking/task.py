"""The tasks that test any denoiser's output against the raw data, and repair it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_mind.checking.verdict import Tally, Verdict, hint, tally_of
from napari_mind.core.arrays import Array, Shape, corner
from napari_mind.core.axes import Layout
from napari_mind.core.chunks import read
from napari_mind.core.convergence import Convergence, convergence_notices
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice, percent
from napari_mind.core.settings import Settings
from napari_mind.core.sources import Source
from napari_mind.deconvolution.forward import forward_for
from napari_mind.denoising.stages import default_picture
from napari_mind.denoising.task import Denoise
from napari_mind.multiscale.choices import dictionary_for
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.multiscale.estimator import Estimator
from napari_mind.multiscale.forward import Forward
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sentences import doubts, noise_found, subjects
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.task import Result, Task, Value
from napari_mind.running.tiling import Tile

# A repair aims inside the confidence set by this share of each bound. Tiles aim further inside,
# because blending them moves the result. Both shares are judgements.
_MARGIN, _TILED_MARGIN = 1e-3, 1e-2


@dataclass(frozen=True, kw_only=True)
class _Comparison(Task[Value]):
    """A task on a raw image, whose one other image is a denoised version."""

    criteria: ImageCriteria
    forward: Forward

    def _estimator(
        self, window: Window, given: Array, overview: Any, monitor: Monitor
    ) -> tuple[Estimator | None, Array]:
        """Return a window's estimator, and the given pixels as its volume."""
        estimator = self.forward.estimator(
            self.criteria, window, overview, default_picture, monitor
        )
        volume = window.layout.to_volume(given).astype(np.float64)
        if estimator and not np.isfinite(volume[~estimator.confidence.missing]).all():
            raise ValueError(
                "The denoised image has NaN or infinite pixels where the raw image has values."
            )
        return estimator, volume


@dataclass(frozen=True, kw_only=True)
class Check(_Comparison[Verdict]):
    """Its pixels are the significance map, which its `Verdict` leaves to the sink."""

    stage = "checking"

    @classmethod
    def tiling(cls, layout: Layout, settings: Settings) -> Grid:
        dictionary = dictionary_for(settings, layout.volume_shape)
        halo = dictionary.reach + forward_for(settings).extents(layout, settings)[0]
        grid = Grid.of(layout, settings.tile, dictionary.alignment, halo)
        # The map is exact in each tile's core, so there is nothing to blend.
        return replace(grid, blended=False)

    @classmethod
    def working_bytes(cls, window: Shape, layout: Layout, settings: Settings) -> int:
        return Denoise.working_bytes(window, layout, replace(settings, refine=False))

    @classmethod
    def of(cls, image: Prepared, given: Source, monitor: Monitor) -> "Check":
        image.require_noise()
        criteria = ImageCriteria.of(image, monitor, all_volumes=True)
        forward, haze = forward_for(image.settings).fitted(
            image, criteria, monitor, given
        )
        grid = cls.tiling(image.layout, image.settings)
        return cls(
            grid=grid,
            others=(given,),
            overview=haze,
            criteria=criteria,
            forward=forward,
        )

    def repair(self) -> "Repair":
        return replace(Repair(**vars(self)), grid=replace(self.grid, blended=True))

    def tile(
        self, window: Window, others: Sequence[Array], overview: Any, monitor: Monitor
    ) -> Tile:
        estimator, given = self._estimator(window, others[0], overview, monitor)
        if estimator is None:
            return Tile(np.zeros(window.raw.shape))
        problem, error = estimator.residual(given)
        significance, gap = estimator.confidence.significant_residual(problem, monitor)
        significance = window.layout.from_volume(significance)
        start = np.add(corner(window.region), corner(window.core))
        return Tile(
            significance,
            Convergence(constraint_gap=gap, model_error=error),
            findings=tally_of(significance[window.core], start),
        )

    def combine(
        self, image: Prepared, solved_tiles: SolvedTiles, monitor: Monitor
    ) -> Result[Verdict]:
        gap, error = (
            solved_tiles.convergence.constraint_gap,
            solved_tiles.convergence.model_error,
        )
        tally = Tally.of(
            [part for _, part in solved_tiles.findings()], math.prod(self.grid.shape)
        )
        summary = self._summary(image, gap, error, tally, self._hints(image, monitor))
        shares = (tally.too_bright, tally.too_dark, error)
        verdict = Verdict(gap <= 0, None, gap, image.noise, summary, *shares)
        return Result(verdict, summary, doubts(image.noise, image.names))

    def _hints(self, image: Prepared, monitor: Monitor) -> list[Notice]:
        """Name any mistake that makes the check pointless."""
        hints, called = [], subjects(len(image.noise), image.names)
        for number, model in enumerate(image.noise):
            regions, raw = image.sampler(number, monitor).spread(0)
            given = list(
                map(image.layout.to_planes, read(self.others[0], regions, monitor))
            )
            if found := hint(raw, given, model, bool(image.settings.psfs)):
                hints.append(Notice(f"In {called[number]},", found))
        return hints

    def _summary(
        self,
        image: Prepared,
        gap: float,
        error: float,
        tally: Tally,
        hints: list[Notice],
    ) -> Notice:
        settings, layout, noise = image.settings, image.layout, image.noise
        if gap <= 0:
            passed = "Passed: the result is nowhere further from the data than noise explains"
            said = [
                f"{passed}, with the PSF's error." if error else f"{passed}.",
                *hints,
            ]
        else:
            at = zip(layout.axes, tally.worst, layout.shape, strict=False)
            places = [f"{a} {i}" for a, i, n in at if n > 1 and a not in "CS"]
            place = f", at {', '.join(places)}" if places else ""
            if places and len(noise) > 1:
                called = subjects(len(noise), image.names)
                place += f" in {called[layout.channel_at(tally.worst)]}"
            said = [tally.failure(gap, place), *hints]
            if not (settings.threshold or hints):
                said.append(
                    f"A perfect result fails 1 check in {1 / settings.alpha:.4g}."
                )
        if settings.psfs:
            said.append("The result was blurred with the PSF, and then compared.")
        if error:
            said.append(
                f"The PSF was allowed an error of {percent(error)} of the signal."
            )
        return Notice(*said, *noise_found(noise, settings.fits_noise, image.names))


@dataclass(frozen=True, kw_only=True)
class Repair(_Comparison[None]):
    """Its pixels are the nearest image that passes. `Check.repair` makes one."""

    stage = "repairing"

    def tile(
        self, window: Window, others: Sequence[Array], overview: Any, monitor: Monitor
    ) -> Tile:
        estimator, given = self._estimator(window, others[0], overview, monitor)
        if estimator is None:
            return Tile(others[0])
        margin = _TILED_MARGIN if self.grid.tiled else _MARGIN
        repaired, history = estimator.repair(given, margin)
        if not history:
            return Tile(others[0])
        repaired = np.where(estimator.confidence.missing, given, repaired)
        convergence = Convergence.of(
            history, margin, self.criteria.settings.max_iterations
        )
        return Tile(window.layout.from_volume(repaired), convergence)

    def combine(
        self, image: Prepared, solved_tiles: SolvedTiles, monitor: Monitor
    ) -> Result[None]:
        return Result(None, notices=convergence_notices(solved_tiles.convergence))
