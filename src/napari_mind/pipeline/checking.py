"""Tests any denoiser's output against the raw data, and repairs it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.memory import result_array
from napari_mind.base.monitor import Monitor
from napari_mind.base.notices import Notice, Remedy
from napari_mind.base.sources import Source, as_source
from napari_mind.estimation.constraint.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.checking import Checker
from napari_mind.estimation.deconvolution.parameters import DeconvolutionParameters
from napari_mind.noise.validity import filled
from napari_mind.noise.window import Window
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.deconvolution import extents, with_deconvolution
from napari_mind.pipeline.haze import TileHaze, observed
from napari_mind.pipeline.prepared import Prepared
from napari_mind.pipeline.sentences import noise_found, percent, subjects
from napari_mind.pipeline.verdict import Tally, Verdict, hint
from napari_mind.scheduling.grid import Grid
from napari_mind.scheduling.overview import Overview
from napari_mind.scheduling.reading import read
from napari_mind.scheduling.streaming import Sink, stream
from napari_mind.scheduling.tiling import Tile, TiledMap
from napari_mind.settings.fields import Settings
from napari_mind.solvers.convergence import Convergence

# A repair aims inside the confidence set by this share of each bound. Tiles aim further inside,
# because blending them moves the result. Both shares are judgements.
_MARGIN, _TILED_MARGIN = 1e-3, 1e-2


@dataclass(frozen=True)
class Comparison:
    """A raw and a denoised image, and the test that compares them."""

    raw: Prepared
    denoised: Source
    settings: Settings
    grid: Grid
    criteria: ImageCriteria
    #: The channels' names, where they are known.
    names: Sequence[str] = ()
    #: The estimate of the out-of-focus light, if the PSF has a far part.
    haze: Overview | None = None

    @classmethod
    def of(
        cls,
        noisy: Any,
        denoised: Any,
        settings: Settings,
        monitor: Monitor,
        names: Sequence[str] = (),
    ) -> "Comparison":
        raw, result = as_source(noisy), as_source(denoised)
        if raw.shape != result.shape:
            raise ValueError(
                f"The raw image has the shape {raw.shape}, and the denoised one "
                f"{result.shape}. They must be the same."
            )
        layout = Layout.of(raw.shape, settings.axes, settings.joint_axes)
        dictionary = settings.dictionary_for(layout.volume_shape)
        halo = dictionary.reach + extents(layout, settings)[0]
        grid = Grid.of(layout, settings.tile, dictionary.alignment, halo)
        image = Prepared.of(noisy, layout, settings, monitor)
        criteria = ImageCriteria.of(image, settings, monitor, all_volumes=True)
        if all(model.kind == "none" for model in criteria.noise):
            raise ValueError(
                "The raw image shows no noise, so there is nothing to test against. "
                "Pass the raw data first, or give sigma."
            )
        criteria, haze = with_deconvolution(image, criteria, settings, monitor, result)
        return cls(image, result, settings, grid, criteria, names, haze)

    def check(self, significance: Any, sink: Sink, monitor: Monitor) -> Verdict:
        """Pass the significance map to `sink`, which fills the array `significance`."""
        function = partial(_check_tile, self.criteria, self.settings.max_iterations)
        # The map is exact in each tile's core, so there is nothing to blend.
        grid = replace(self.grid, blended=False)
        counted = partial(Tally.of, math.prod(grid.shape))
        tiles = self.raw.tiles(
            grid, function, self.denoised, overview=self.haze, summary=counted
        )
        ledger = stream(tiles, sink, monitor, "checking")
        outcome = ledger.convergence
        tally = sum((part for _, part in ledger.findings()), Tally())
        gap, error = outcome.constraint_gap, outcome.model_error
        summary = self._summary(gap, error, tally, monitor)
        shares = (tally.too_bright, tally.too_dark, error)
        return Verdict(
            gap <= 0, significance, gap, self.criteria.noise, summary, *shares
        )

    def check_in_memory(self, monitor: Monitor) -> Verdict:
        significance = result_array(self.grid.shape, Remedy.CHECK_FILES)
        return self.check(significance, significance.__setitem__, monitor)

    def repairs(self) -> TiledMap:
        margin = _TILED_MARGIN if self.grid.tiled else _MARGIN
        function = partial(
            _repair_tile, self.criteria, margin, self.settings.max_iterations
        )
        return self.raw.tiles(self.grid, function, self.denoised, overview=self.haze)

    def repair(self, sink: Sink, monitor: Monitor) -> Convergence:
        return stream(self.repairs(), sink, monitor, "repairing").convergence

    def _summary(self, gap: float, error: float, tally: Tally, monitor: Monitor) -> str:
        settings, layout, noise = (
            self.settings,
            self.criteria.layout,
            self.criteria.noise,
        )
        called, hints = subjects(len(noise), self.names), []
        for number, (subject, model) in enumerate(zip(called, noise, strict=True)):
            regions, planes = self.raw.sampler(number, monitor).spread(0)
            others = [
                layout.to_planes(b) for b in read(self.denoised, regions, monitor)
            ]
            if found := hint(planes, others, model, bool(settings.psfs)):
                hints.append(Notice(f"In {subject},", found))
        lead = ["The result was blurred with the PSF, and then compared."] * bool(
            settings.psfs
        )
        if error:
            lead.append(
                f"The PSF was allowed an error of {percent(error)} of the signal."
            )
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
                place += f" in {called[layout.channel_at(tally.worst)]}"
            said = [tally.failure(gap, place), *hints]
            if not (settings.threshold or hints):
                said.append(
                    f"A perfect result fails 1 check in {1 / settings.alpha:.4g}."
                )
        return Notice(
            *said, *lead, *noise_found(noise, settings.fits_noise, self.names)
        )


def _around(
    criteria: ImageCriteria, window: Window, denoised: Array
) -> tuple[ConfidenceSet | None, Array, Array]:
    """Return the confidence set, the denoised volume, and a finite copy of that volume."""
    confidence = criteria.confidence_set(window)
    picture = criteria.layout.to_volume(denoised)
    if confidence and not np.isfinite(picture[~confidence.missing]).all():
        raise ValueError(
            "The denoised image has NaN or infinite pixels where the raw image has values."
        )
    unknown = ~np.isfinite(picture)
    finite = np.where(unknown, 0, picture).astype(np.float64)
    if confidence and criteria.deconvolution:
        # The blur spreads these pixels to their neighbours, so zeros would darken those.
        finite = filled(finite, unknown)
    return confidence, picture, finite


def _checker(
    criteria: ImageCriteria,
    confidence: ConfidenceSet,
    parameters: DeconvolutionParameters,
    haze: TileHaze | None,
    max_iterations: int,
    monitor: Monitor,
) -> Checker:
    own = observed(confidence, parameters, haze)
    observation = observed(confidence, parameters, haze, given=True) if haze else own
    return Checker(observation, own, criteria.layout, max_iterations, monitor)


def _check_tile(
    criteria: ImageCriteria,
    max_iterations: int,
    window: Window,
    denoised: Array,
    haze: TileHaze | None = None,
    *,
    monitor: Monitor,
) -> Tile:
    confidence, _, picture = _around(criteria, window, denoised)
    if confidence is None:
        return Tile(np.zeros(denoised.shape), Convergence())
    if parameters := criteria.deconvolution_at(window):
        checker = _checker(
            criteria, confidence, parameters, haze, max_iterations, monitor
        )
        observation, found = checker.observation, checker.checked(picture)
        error = found.model_error
        problem = observation.problem(found.image, error)
    else:
        problem, error = confidence.correction(picture), 0.0
    significance, gap = confidence.significant_residual(problem, monitor)
    outcome = Convergence(constraint_gap=gap, model_error=error)
    return Tile(criteria.layout.from_volume(significance), outcome)


def _repair_tile(
    criteria: ImageCriteria,
    margin: float,
    max_iterations: int,
    window: Window,
    denoised: Array,
    haze: TileHaze | None = None,
    *,
    monitor: Monitor,
) -> Tile:
    confidence, given, picture = _around(criteria, window, denoised)
    if confidence is None:
        return Tile(denoised, Convergence())
    if parameters := criteria.deconvolution_at(window):
        checker = _checker(
            criteria, confidence, parameters, haze, max_iterations, monitor
        )
        repaired, found = checker.repaired(picture)
        history = found.history
    elif (
        confidence.significant_residual(confidence.correction(picture), monitor)[1] > 0
    ):
        repaired, history = confidence.project(picture, margin, max_iterations, monitor)
    else:
        return Tile(denoised, Convergence())
    repaired = criteria.layout.from_volume(
        np.where(confidence.missing, given, repaired)
    )
    return Tile(repaired, Convergence.of(history, margin, max_iterations))
