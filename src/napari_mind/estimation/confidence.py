"""The confidence set: the images whose residual passes for noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_mind.base.arrays import Array, Shape
from napari_mind.base.monitor import Monitor
from napari_mind.dictionaries import Dictionary
from napari_mind.noise.correlation import Correlation, band_levels
from napari_mind.noise.missing import filled
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.stabiliser import Stabiliser, stabiliser_for
from napari_mind.regularizers import AnyRegularizer
from napari_mind.solvers.loop import Snapshot, iterate
from napari_mind.solvers.problem import Problem
from napari_mind.solvers.projection import Energy, Projection


@dataclass(frozen=True)
class ChannelCriterion:
    """The multiscale test that all volumes or tiles of one channel share.

    Attributes
    ----------
    correlation
        The noise model's correlation, along each axis of a volume.
    tail_excess
        The share by which one pixel's bound is widened for noise that is not Gaussian.
    """

    dictionary: Dictionary
    noise: NoiseModel
    correlation: Correlation
    threshold: float
    tail_excess: float = 0.0

    @cached_property
    def stabiliser(self) -> Stabiliser:
        return stabiliser_for(self.noise)


class ConfidenceSet:
    """The set around one measured volume. Missing pixels constrain nothing.

    `deviation` is the part of the noise model's map that lies under the volume.
    """

    def __init__(
        self,
        criterion: ChannelCriterion,
        volume: Array,
        missing: Array,
        origin: Shape,
        deviation: Array | None = None,
        dtype: type = np.float32,
    ) -> None:
        self.criterion, self.stabiliser = criterion, criterion.stabiliser
        self.origin, self.missing = origin, missing
        self._volume, self._deviation, self._dtype = volume, deviation, dtype
        #: The volume in float64, with its missing pixels filled in.
        self.measured = filled(volume.astype(np.float64), missing)
        self.stabilised = self.stabiliser.forward(self.measured)
        self._atoms = criterion.dictionary.bind(volume.shape, origin)
        levels = band_levels(self._atoms, criterion.correlation, criterion.tail_excess)
        self._bounds = criterion.threshold * levels
        self._weights: Array | None = (
            (~missing).astype(dtype) if missing.any() else None
        )
        if deviation is not None:
            self._weights = (~missing * self.stabiliser.unit / deviation).astype(dtype)

    def variance(self, picture: Array) -> Array:
        """Return each pixel's noise variance, if the picture is the truth."""
        if self._deviation is not None:
            return np.square(self._deviation)
        return self.criterion.noise.variance(picture)

    def problem(
        self, regularizer: AnyRegularizer, data: Array, share: float = 1.0
    ) -> Problem:
        """Return the problem for stabilised data, at a share of the threshold."""
        data = np.ascontiguousarray(data, self._dtype)
        return Problem(
            data, self._atoms, share * self._bounds, regularizer, self._weights
        )

    def finished(self, picture: Array) -> Array:
        """Return the picture with the missing pixels as they came."""
        return np.where(self.missing, self._volume, picture).astype(self._dtype)

    def _residual(self, picture: Array) -> Array:
        return self.stabilised - self.stabiliser.expected(picture)

    def project(
        self, picture: Array, tolerance: float, max_iterations: int, monitor: Monitor
    ) -> tuple[Array, list[Snapshot]]:
        """Return the nearest picture inside the set, by stabilised distance.

        The aim lies inside by the tolerance, so a converged result has no positive gap.
        """
        residual, share = self._residual(picture), 1 / (1 + tolerance)
        problem = self.problem(Energy(), residual, share)
        solver = Projection(problem, monitor, np.zeros_like(problem.data))
        history = iterate(solver, tolerance, max_iterations, monitor)
        moved = np.abs(solver.dual) > 1e-6
        picture = picture.copy()
        picture[moved] = self.stabiliser.inverse(
            (self.stabilised - residual)[moved] + solver.dual[moved]
        )
        gaps = [(1 + snapshot.constraint_gap) * share - 1 for snapshot in history]
        return picture, [
            r._replace(constraint_gap=g) for r, g in zip(history, gaps, strict=True)
        ]

    def evidence(self, picture: Array, monitor: Monitor) -> tuple[Array, float]:
        """Return the significant part of the residual, and the constraint gap.

        That part is the sum of the significant atoms, each times its excess.
        """
        problem = self.problem(Energy(), self._residual(picture))
        evidence, worst = np.zeros_like(problem.data), 0.0
        for band, values in enumerate(
            self._atoms.analyse(problem.weighted(problem.data))
        ):
            monitor.checkpoint()
            values = values.ravel() / self._bounds[band].astype(values.dtype)
            worst = max(worst, float(values.max()), -float(values.min()))
            if len(at := np.flatnonzero(np.abs(values) > 1)):
                selection = self._atoms.select(
                    at + self._atoms.offsets[band], values.dtype
                )
                part = selection.synthesise(values[at] - np.sign(values[at]))
                # Running sums leave rounding dust outside the atoms.
                evidence += np.where(np.abs(part) > 1e-4 * np.abs(part).max(), part, 0)
        return evidence * ~self.missing, worst - 1
