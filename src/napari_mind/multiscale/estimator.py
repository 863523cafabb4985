"""The MIND estimator of one volume in memory, and the test and repair of any other estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.convergence import Snapshot
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.multiscale.choices import regularizer_of, solver_of
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.multiscale.constraint import Constraint
from napari_mind.multiscale.regularizers import AnyRegularizer
from napari_mind.multiscale.solvers.loop import iterate, lower_bound
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.noise.model import NoiseModel

#: Takes a confidence set, a strength, a monitor and any constraint to enforce. Returns a
#: denoised picture of the set's data.
Denoiser = Callable[[ConfidenceSet, float, Monitor, Constraint | None], Array]


@dataclass(frozen=True)
class Solution:
    """The strict MIND estimate, and how well it solves its problem.

    Attributes
    ----------
    image
        The estimate, in the input's units.
    converged
        Whether the solver met its tolerance.
    threshold
        The threshold q, in units of sigma.
    noise
        The noise model, given or estimated.
    objective
        The roughness R(image). If the noise depends on the signal, this and
        `lower_bound` refer to the image on the stabilised scale. With a PSF, they refer to
        the specimen with its margin, in the input's units.
    lower_bound
        A number that the least feasible roughness is not below.
    constraint_gap
        The residual's largest coefficient over the threshold, minus one.
    history
        One snapshot for each time that the solver was examined.
    model_error
        With a PSF, the tolerance that the test needed for its error, as a share of the signal.
    """

    image: Array
    converged: bool
    threshold: float
    noise: NoiseModel
    objective: float
    lower_bound: float
    constraint_gap: float
    history: tuple[Snapshot, ...]
    model_error: float = 0.0


class Estimate(NamedTuple):
    #: The result. Pixels without a measurement are as they came.
    image: Array
    #: What the camera would record of it, without noise.
    expected: Array
    history: list[Snapshot]
    model_error: float = 0.0
    #: Computes a number that the least feasible roughness is not below.
    lower_bound: Callable[[], float] = lambda: -math.inf


@dataclass(frozen=True)
class Estimator:
    """Works on one volume that shows its specimen directly, without a blur."""

    confidence: ConfidenceSet
    settings: Settings
    denoiser: Denoiser
    monitor: Monitor

    def estimate(self) -> Estimate:
        """Return the best picture in the confidence set, or the strict estimate."""
        confidence, settings = self.confidence, self.settings
        if not settings.refine:
            return self._strict()
        constraint = Constraint(confidence, settings.tolerance, settings.max_iterations)
        picture = self.denoiser(confidence, settings.strength, self.monitor, constraint)
        return Estimate(confidence.finished(picture), picture, constraint.history)

    def _strict(self) -> Estimate:
        """Return the smoothest image in the confidence set. This is the paper's estimator."""
        confidence, settings = self.confidence, self.settings
        regularizer, data = self.regularizer(), confidence.stabilised
        problem = confidence.problem(regularizer, data - data.mean())
        solver = solver_of(settings)(problem, self.monitor)
        history = iterate(
            solver, settings.tolerance, settings.max_iterations, self.monitor
        )
        picture = confidence.stabiliser.inverse(data + solver.residual)
        unit = confidence.stabiliser.unit**regularizer.degree
        return Estimate(
            confidence.finished(picture),
            picture,
            [one._replace(objective=one.objective * unit) for one in history],
            lower_bound=lambda: lower_bound(solver) * unit,
        )

    def regularizer(self) -> AnyRegularizer:
        weights = self.confidence.window.layout.weights(self.settings.spacing)
        return regularizer_of(self.settings).with_weights(weights)

    def solution(self, estimate: Estimate) -> Solution:
        """Return a strict estimate with its certificate."""
        criterion, last = self.confidence.criterion, estimate.history[-1]
        return Solution(
            self.confidence.window.layout.from_volume(estimate.image),
            last.meets(self.settings.tolerance),
            criterion.threshold,
            criterion.noise,
            last.objective,
            estimate.lower_bound(),
            last.constraint_gap,
            tuple(estimate.history),
            estimate.model_error,
        )

    def residual(self, given: Array) -> tuple[Problem, float]:
        """Return the test of another program's result, and the model error that it allows."""
        return self.confidence.correction(np.where(np.isfinite(given), given, 0)), 0.0

    def repair(self, given: Array, margin: float) -> tuple[Array, list[Snapshot]]:
        """Return the nearest image that passes, and the solver's history if it had to run."""
        problem, _ = self.residual(given)
        if self.confidence.significant_residual(problem, self.monitor)[1] <= 0:
            return given, []
        finite = np.where(np.isfinite(given), given, 0)
        limit = self.settings.max_iterations
        return self.confidence.project(finite, margin, limit, self.monitor)
