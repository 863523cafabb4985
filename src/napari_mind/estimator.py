"""MIND on one volume in memory: from the image's units to the solver's, and back."""

from dataclasses import dataclass

import numpy as np

from napari_mind.arrays import Array, Shape
from napari_mind.monitor import Monitor
from napari_mind.noise.missing import filled
from napari_mind.noise.model import NoiseModel
from napari_mind.settings import Settings
from napari_mind.solvers.loop import Record, iterate, lower_bound
from napari_mind.solvers.problem import Problem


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
        The roughness R(image).
    lower_bound
        A number that the least feasible roughness is not below.
    constraint_gap
        The residual's largest coefficient over the threshold, minus one.
    history
        One record for each time that the solver was examined.
    """

    image: Array
    converged: bool
    threshold: float
    noise: NoiseModel
    objective: float
    lower_bound: float
    constraint_gap: float
    history: tuple[Record, ...]


@dataclass(frozen=True)
class Estimator:
    """Everything that one channel's volumes or tiles have in common."""

    settings: Settings
    noise: NoiseModel
    threshold: float
    axis_weights: tuple[float, ...]

    def solve(
        self,
        volume: Array,
        missing: Array,
        origin: Shape,
        monitor: Monitor,
        dtype: type = np.float32,
    ) -> Solution:
        """Return the strict estimate. Missing pixels come back as they are."""
        settings, sigma = self.settings, self.noise.sigma
        if not sigma or missing.all():
            image = volume.astype(dtype)
            return Solution(image, True, self.threshold, self.noise, 0.0, 0.0, -1.0, ())
        data = filled(volume.astype(np.float64), missing)
        atoms = settings.chosen_dictionary().bind(volume.shape, origin)
        regularizer = settings.chosen_regularizer().with_weights(self.axis_weights)
        problem = Problem(
            np.ascontiguousarray((data - data.mean()) / sigma, dtype),
            atoms,
            np.full(len(atoms.band_shapes), self.threshold),
            regularizer,
            (~missing).astype(dtype) if missing.any() else None,
        )
        solver = settings.chosen_solver()(problem, monitor)
        history = iterate(solver, settings.tolerance, settings.max_iterations, monitor)
        image = np.where(missing, volume, data + sigma * solver.residual).astype(dtype)
        unit = sigma**regularizer.degree
        history = [r._replace(objective=r.objective * unit) for r in history]
        return Solution(
            image,
            history[-1].meets(settings.tolerance),
            self.threshold,
            self.noise,
            history[-1].objective,
            lower_bound(solver) * unit,
            history[-1].constraint_gap,
            tuple(history),
        )
