"""Tests any denoiser's output against the raw data, and repairs it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array, Region
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source, as_source
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.plan import Plan
from napari_mind.pipeline.report import describe_noise
from napari_mind.scheduling.grid import Grid
from napari_mind.scheduling.streaming import Sink, stream
from napari_mind.scheduling.tiling import Tile, TiledMap
from napari_mind.settings.fields import Settings
from napari_mind.settings.limits import result_array
from napari_mind.solvers.convergence import Convergence

# A repair aims inside the set by this share. Tiles need room for their blending.
_MARGIN, _TILED_MARGIN = 1e-3, 1e-2
_NEAR = 0.8


@dataclass(frozen=True)
class Verdict:
    """Whether a denoised image is compatible with its raw data.

    Attributes
    ----------
    passed
        Whether the difference between the two passes for noise everywhere.
    map
        Zero where it does. Positive where the raw data is significantly brighter
        (structure was removed), negative where it is darker (structure was invented).
        The magnitude grows with the evidence.
    constraint_gap
        The largest coefficient over the threshold, minus one: positive for a failure.
    noise
        The noise model of each channel.
    """

    passed: bool
    map: Any
    constraint_gap: float
    noise: tuple[NoiseModel, ...]
    summary: str


@dataclass(frozen=True)
class Comparison:
    """A raw and a denoised image, with the test between them set up."""

    sources: tuple[Source, Source]
    settings: Settings
    grid: Grid
    criteria: ImageCriteria

    @classmethod
    def of(
        cls, noisy: Any, denoised: Any, settings: Settings, monitor: Monitor
    ) -> "Comparison":
        raw, result = as_source(noisy), as_source(denoised)
        if raw.shape != result.shape:
            raise ValueError(
                f"The raw image has the shape {raw.shape}, and the denoised one "
                f"{result.shape}. They must be the same."
            )
        layout = Layout.of(raw.shape, settings.axes, settings.joint_axes)
        dictionary = settings.dictionary_for(layout.volume_shape)
        grid = Grid.of(layout, settings.tile, dictionary.alignment, dictionary.reach)
        criteria = ImageCriteria.of(raw, layout, settings, monitor, all_volumes=True)
        if all(model.kind == "none" for model in criteria.noise):
            raise ValueError(
                "The raw image shows no noise, so there is nothing to test against. "
                "Pass the raw data first, or give sigma."
            )
        return cls((raw, result), settings, grid, criteria)

    @classmethod
    def near_misses(cls, plan: Plan, result: Array) -> "Comparison":
        """Return the check of a run's own result, at a threshold that shows where it binds."""
        channels = [
            replace(c, threshold=_NEAR * c.threshold) for c in plan.criteria.channels
        ]
        criteria = replace(plan.criteria, channels=tuple(channels))
        return cls((plan.source, result), plan.settings, plan.grid, criteria)

    def check(self, evidence: Any, sink: Sink, monitor: Monitor) -> Verdict:
        """Pass the map to `sink`, which fills `evidence`."""
        function = partial(_check_tile, self.criteria)
        # A core's evidence is exact, so there is nothing to blend.
        grid = replace(self.grid, blended=False)
        tiles = TiledMap(self.sources, grid, function)
        gap = stream(tiles, sink, monitor, "checking").constraint_gap
        return Verdict(gap <= 0, evidence, gap, self.criteria.noise, self._summary(gap))

    def check_in_memory(self, monitor: Monitor) -> Verdict:
        evidence = result_array(self.grid.shape)
        return self.check(evidence, evidence.__setitem__, monitor)

    def repairs(self) -> TiledMap:
        margin = _TILED_MARGIN if self.grid.tiled else _MARGIN
        function = partial(
            _repair_tile, self.criteria, margin, self.settings.max_iterations
        )
        return TiledMap(self.sources, self.grid, function)

    def repair(self, sink: Sink, monitor: Monitor) -> Convergence:
        return stream(self.repairs(), sink, monitor, "repairing")

    def _summary(self, gap: float) -> str:
        settings = self.settings
        if gap <= 0:
            text = (
                "Passed: what was taken away looks like noise at every place and scale."
            )
        else:
            text = (
                "Failed: structure was removed or invented, at up to "
                f"{1 + gap:.2f} times the threshold."
            )
            if not settings.threshold:
                text += (
                    f" The chance of a false alarm is {settings.alpha:.0%}, if the noise "
                    "model is right."
                )
        return f"{text} {describe_noise(self.criteria.noise, settings.fits_noise)}"


def _around(
    criteria: ImageCriteria, window: Region, noisy: Array, denoised: Array
) -> tuple[ConfidenceSet | None, Array, Array]:
    """Return the set, the denoised volume, and a copy of it with every pixel finite."""
    confidence = criteria.confidence_set(window, noisy)
    picture = criteria.layout.to_volume(denoised)
    if confidence and not np.isfinite(picture[~confidence.missing]).all():
        raise ValueError(
            "The denoised image has NaN or infinite pixels where the raw image has values."
        )
    finite = np.where(np.isfinite(picture), picture, 0).astype(np.float64)
    return confidence, picture, finite


def _check_tile(
    criteria: ImageCriteria,
    window: Region,
    noisy: Array,
    denoised: Array,
    monitor: Monitor,
) -> Tile:
    confidence, _, picture = _around(criteria, window, noisy, denoised)
    if confidence is None:
        return Tile(np.zeros(noisy.shape), Convergence())
    evidence, gap = confidence.evidence(picture, monitor)
    return Tile(criteria.layout.from_volume(evidence), Convergence(constraint_gap=gap))


def _repair_tile(
    criteria: ImageCriteria,
    margin: float,
    max_iterations: int,
    window: Region,
    noisy: Array,
    denoised: Array,
    monitor: Monitor,
) -> Tile:
    confidence, given, picture = _around(criteria, window, noisy, denoised)
    if confidence is None or confidence.evidence(picture, monitor)[1] <= 0:
        return Tile(denoised, Convergence())
    repaired, history = confidence.project(picture, margin, max_iterations, monitor)
    repaired = np.where(confidence.missing, given, repaired)
    return Tile(criteria.layout.from_volume(repaired), Convergence.of(history, margin))
