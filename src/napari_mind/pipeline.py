"""The path from an image to its result: fit the noise, calibrate, tile, solve."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from napari_mind.arrays import Array, Region
from napari_mind.axes import Layout
from napari_mind.calibration import calibrated
from napari_mind.estimator import Estimator
from napari_mind.grid import Grid, corner
from napari_mind.monitor import ConvergenceWarning, Monitor
from napari_mind.noise.fit import fit_noise
from napari_mind.noise.missing import unmeasured
from napari_mind.noise.model import NoiseModel
from napari_mind.report import Convergence, Report
from napari_mind.sampling import sample_planes
from napari_mind.settings import Settings
from napari_mind.sources import Source, as_source
from napari_mind.streaming import Ledger, Sink, stream
from napari_mind.tiling import Tile, TiledMap


@dataclass(frozen=True)
class Plan:
    """A run with everything decided but the tiles' solving."""

    source: Source
    settings: Settings
    layout: Layout
    grid: Grid
    estimators: tuple[Estimator, ...]

    def tiles(self) -> TiledMap:
        function = partial(_denoise_tile, self.layout, self.estimators)
        return TiledMap((self.source,), self.grid, function)

    def lazy(self) -> da.Array:
        return self.tiles().lazy(_values_with_warning)

    def run(self, sink: Sink, monitor: Monitor, ledger: Ledger | None = None) -> Report:
        """Pass the result to `sink`, core by core."""
        ledger = ledger or Ledger()
        stream(self.tiles(), sink, monitor, "denoising", ledger)
        return Report(
            self.settings,
            tuple(estimator.noise for estimator in self.estimators),
            tuple(estimator.threshold for estimator in self.estimators),
            self.grid.tiled,
            Convergence.of(ledger.solved.values()),
        )

    def in_memory(self, monitor: Monitor) -> tuple[Array, Report]:
        result = np.empty(self.layout.shape, np.float32)
        return result, self.run(result.__setitem__, monitor)


def prepare(image: Any, settings: Settings, monitor: Monitor) -> Plan:
    """Check the image against the settings, fit its noise and calibrate."""
    source = as_source(image)
    layout = Layout.of(source.shape, settings.axes, settings.joint_axes)
    dictionary = settings.dictionary_for(layout.volume_shape)
    grid = Grid.of(layout, settings.tile, dictionary, strict=True)
    weights = layout.weights(settings.spacing)
    estimators = []
    for channel in layout.channels():
        if settings.sigma:
            noise = NoiseModel(settings.sigma)
        else:
            noise = fit_noise(sample_planes(source, layout, channel, monitor))
        threshold = settings.threshold or calibrated(
            layout.volume_shape, dictionary, settings.alpha, monitor
        )
        estimators.append(Estimator(settings, noise, threshold, weights))
    return Plan(source, settings, layout, grid, tuple(estimators))


def _denoise_tile(
    layout: Layout,
    estimators: tuple[Estimator, ...],
    window: Region,
    block: Array,
    monitor: Monitor,
) -> Tile:
    estimator = estimators[layout.channel_at(corner(window))]
    volume, origin = layout.to_volume(block), layout.of_joint(corner(window))
    solution = estimator.solve(volume, unmeasured(volume), origin, monitor)
    facts = {
        "converged": solution.converged,
        "constraint_gap": solution.constraint_gap,
        "iterations": solution.history[-1].iteration if solution.history else 0,
    }
    return Tile(layout.from_volume(solution.image), facts)


def _values_with_warning(tile: Tile) -> Array:
    if complaint := Convergence.of([tile.facts]).complaint():
        warnings.warn(complaint, ConvergenceWarning, stacklevel=1)
    return tile.values
