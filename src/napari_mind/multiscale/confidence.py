"""The confidence set: the images whose residual passes the multiscale test for noise.

Where the noise depends on the signal, a residual can be put in units of sigma in two ways.
The first is the difference after variance stabilisation. It shortens the long bright tail of
shot noise, but stretches the dark tail, and its mean is zero only if the model is right. The
second is the plain difference, divided by the picture's own sigma. Its mean is zero for any
model, but it keeps the bright tail. So an atom is significant only if it is so in both ways.
The strict estimator passes the first test everywhere, so it is inside the set too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_mind.core.arrays import Array, Shape, corner
from napari_mind.core.convergence import Snapshot
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.dictionaries import Dictionary
from napari_mind.multiscale.dictionaries.base import Atoms, band_levels
from napari_mind.multiscale.regularizers import AnyRegularizer
from napari_mind.multiscale.solvers.loop import iterate
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.multiscale.solvers.projection import Energy, Projection
from napari_mind.multiscale.solvers.working_set import WorkingSet
from napari_mind.noise.correlation import Correlation, SharedOffsets
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.stabiliser import Stabiliser, stabiliser_for
from napari_mind.noise.validity import fill_missing
from napari_mind.noise.window import Window

# This many pixels are processed at a time, so that float64 copies fit the second-level cache.
_PIECE = 2**15
# Where no photon was counted, the noise model gives no variance. So a contrast's variance is at
# least this share of that in the image's dark parts. Chosen by hand, as half their noise level.
_LEAST_VARIANCE = 0.25


@dataclass(frozen=True)
class ChannelCriterion:
    """The multiscale test that all volumes or tiles of one channel share.

    Attributes
    ----------
    correlation
        The noise model's correlation, along each axis of a volume.
    tail_excess
        The share by which one pixel's bound is widened for noise that is not Gaussian.
    shared
        The offsets of lines, and what may be left of a fixed pattern after its removal.
    lines
        The offsets that the denoiser removes: their variances, and the axes that they are
        constant along, of which the last is one of a plane's.
    least_variance
        The noise variance in the image's dark parts, if a sample was read.
    """

    dictionary: Dictionary
    noise: NoiseModel
    correlation: Correlation
    threshold: float
    tail_excess: float = 0.0
    shared: SharedOffsets = ()
    least_variance: float = 0.0
    lines: SharedOffsets = ()

    @cached_property
    def uniform_noise(self) -> NoiseModel:
        return self.noise.uniform()

    @cached_property
    def stabiliser(self) -> Stabiliser:
        return stabiliser_for(self.uniform_noise)

    @cached_property
    def _known_bounds(self) -> dict[tuple[Shape, Shape], Array]:
        return {}

    def variance(self, intensities: Array) -> Array:
        """Return the variance by which a contrast is judged at these intensities."""
        least = _LEAST_VARIANCE * self.least_variance
        return np.maximum(self.uniform_noise.variance(intensities), least)

    def bounds(self, atoms: Atoms) -> Array:
        """Return the largest coefficient that each band allows, in units of sigma."""
        levels = band_levels(atoms, self.correlation, self.tail_excess, self.shared)
        return self.threshold * levels

    def bound_to(self, shape: Shape, origin: Shape) -> tuple[Atoms, Array]:
        """Return a volume's atoms and their `bounds`, which tiles of one shape share."""
        atoms = self.dictionary.bind(shape, origin)
        key = shape, tuple(at % self.dictionary.alignment for at in origin)
        if (bounds := self._known_bounds.get(key)) is None:
            bounds = self._known_bounds[key] = self.bounds(atoms)
        return atoms, bounds


class ConfidenceSet:
    """The set around a window that holds one volume.

    Attributes
    ----------
    volume
        The data.
    missing
        The pixels that constrain nothing, and that a result keeps as they came.
    gaps
        Those of them that have no estimate of their own, as a hot pixel has.
    measured
        The data in float64, with all of those filled in.
    factor
        Each pixel's noise variance, as a multiple of the model's.
    """

    def __init__(
        self,
        criterion: ChannelCriterion,
        window: Window,
        dtype: type = np.float32,
        tests_hot: bool = True,
        tests_saturated: bool = True,
    ) -> None:
        self.criterion, self.stabiliser = criterion, criterion.stabiliser
        self.window, self.dtype, to_volume = window, dtype, window.layout.to_volume
        self.origin = window.layout.of_joint(corner(window.region))
        self.volume = data = to_volume(window.values)
        self.factor = None if window.factor is None else to_volume(window.factor)
        clipped = to_volume(window.plateaus) if tests_saturated else self.saturated
        self.missing = self.gaps = to_volume(window.missing) | clipped
        if not tests_hot:
            data = to_volume(window.mended)
            self.missing = self.gaps | to_volume(window.hot)
        self.measured = fill_missing(data.astype(np.float64, copy=False), self.gaps)
        self.darkest = float(self.measured.min())
        self.stabilised = self.stabiliser.forward(self.measured)
        self.atoms, self._bounds = criterion.bound_to(data.shape, self.origin)
        self._weights: Array | None = (
            (~self.missing).astype(dtype) if self.missing.any() else None
        )
        if self.factor is not None:
            self._weights = (~self.missing / np.sqrt(self.factor)).astype(dtype)

    @cached_property
    def saturated(self) -> Array:
        """The pixels that the specimen has saturated, which leaves out hot ones."""
        window = self.window
        if (clipped := window.saturated).any():
            clipped = clipped & (window.mended == window.corrected)
        return window.layout.to_volume(clipped)

    def problem(self, regularizer: AnyRegularizer, data: Array) -> Problem:
        """Return the problem for stabilised data."""
        data = np.ascontiguousarray(data, self.dtype)
        return Problem(data, self.atoms, self._bounds, regularizer, self._weights)

    def finished(self, picture: Array) -> Array:
        """Return the picture with the missing pixels as they came."""
        return np.where(self.missing, self.volume, picture).astype(self.dtype)

    def correction(self, picture: Array) -> Problem:
        """Return the problem of the least change that brings a picture inside."""
        data: Array = np.empty(picture.shape, self.dtype)
        skew_tolerance = (
            np.empty_like(data)
            if self.criterion.uniform_noise.signal_dependent
            else None
        )
        length = max(_PIECE * len(picture) // picture.size, 1)
        for start in range(0, len(picture), length):
            at = slice(start, start + length)
            data[at] = self.stabilised[at] - self.stabiliser.expected(picture[at])
            if skew_tolerance is not None:
                plain = self.slope(picture[at]) * (self.measured[at] - picture[at])
                skew_tolerance[at] = (plain.astype(self.dtype) - data[at]) / 2
                data[at] += skew_tolerance[at]
        return replace(self.problem(Energy(), data), skew_tolerance=skew_tolerance)

    def variance(self, picture: Array) -> Array:
        """Return each pixel's noise variance, if this picture is the ground truth."""
        variance = self.criterion.uniform_noise.variance(picture)
        return variance if self.factor is None else variance * self.factor

    def slope(self, picture: Array) -> Array:
        """Return about how fast the stabilised scale rises, at each pixel or at all."""
        slope = self.stabiliser.slope(picture)
        return np.array(1 / self.stabiliser.unit) if slope is None else slope

    def moved(self, picture: Array, change: Array) -> Array:
        """Return the picture after a change on the stabilised scale."""
        where, picture = np.abs(change) > 1e-6, picture.copy()
        picture[where] = self.stabiliser.inverse(
            self.stabiliser.expected(picture[where]) + change[where]
        )
        return picture

    def project(
        self, picture: Array, tolerance: float, max_iterations: int, monitor: Monitor
    ) -> tuple[Array, list[Snapshot]]:
        """Return the nearest picture inside the set, by stabilised distance.

        The solver aims inside the set by the tolerance, so a converged result has no positive
        gap. A change also changes the picture's sigma, so the solver may have to run again.
        """
        history: list[Snapshot] = []
        problem, margin, done = self.correction(picture), tolerance, 0
        while done < max_iterations:
            share = 1 / (1 + margin)
            aim = replace(problem, bounds=share * problem.bounds)
            solver = Projection(aim, monitor, np.zeros_like(problem.data))
            history += [
                snapshot._replace(
                    iteration=done + snapshot.iteration,
                    constraint_gap=(1 + snapshot.constraint_gap) * share - 1,
                )
                for snapshot in iterate(
                    solver, tolerance, max_iterations - done, monitor
                )
            ]
            picture = self.moved(picture, solver.dual)
            if problem.skew_tolerance is None:
                break
            problem = self.correction(picture)
            gap, _ = WorkingSet(problem, monitor).scan(problem.data)
            history[-1] = history[-1]._replace(constraint_gap=gap)
            if gap <= 0:
                break
            margin, done = 2 * margin, history[-1].iteration
        return picture, history

    def significant_residual(
        self, problem: Problem, monitor: Monitor
    ) -> tuple[Array, float]:
        """Return the significant part of a `correction`'s residual, and the constraint gap.

        That part is the sum of the significant atoms, each times its excess.
        """
        found, worst = np.zeros_like(problem.data), 0.0
        for band, values in enumerate(problem.tested_coefficients(problem.data)):
            monitor.checkpoint()
            values = values.ravel() / self._bounds[band].astype(values.dtype)
            worst = max(worst, float(values.max()), -float(values.min()))
            if len(at := np.flatnonzero(np.abs(values) > 1)):
                selection = self.atoms.select(
                    at + self.atoms.offsets[band], values.dtype
                )
                part = selection.synthesise(values[at] - np.sign(values[at]))
                # Running sums leave rounding errors outside the atoms.
                found += np.where(np.abs(part) > 1e-4 * np.abs(part).max(), part, 0)
        return found * ~self.missing, worst - 1
