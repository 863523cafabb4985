"""Chambolle and Pock's algorithm for the least rough specimen behind a blurred image.

With B the blur, it minimises R(u) over u >= 0 while B u passes the test. If the noise
depends on the signal, B is followed by the variance-stabilising transform, whose derivative
then takes part in the adjoint (Valkonen, Inverse Problems 30, 2014).
"""

from collections.abc import Callable

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.deconvolution.optics.blur import Blur
from napari_mind.multiscale.regularizers import GradientRegularizer
from napari_mind.multiscale.solvers.base import Solver
from napari_mind.multiscale.solvers.loop import balanced
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.multiscale.solvers.working_set import soft_threshold

# The number of iterations between two checks of convergence. The value is empirical.
_BLOCK = 40
# The step sizes must satisfy tau * delta * |operator|^2 <= 1. The regulariser gets this share
# of that limit, and the constraints get the rest. The value is empirical.
_ROUGHNESS_SHARE = 0.5
# The primal step size is the first number divided by the iteration count, and at least the
# second. The values are empirical.
_STEP_SIZE_SCALE, _LEAST_STEP_SIZE = 40.0, 0.02


class Deblurring(Solver):
    """The problem's data is on the stabilised scale, and so is `residual`.

    `stabilised` maps a blurred specimen to that scale, and `slope` is its derivative.
    """

    def __init__(
        self,
        problem: Problem,
        monitor: Monitor,
        blur: Blur,
        start: Array,
        stabilised: Callable[[Array], Array],
        slope: Callable[[Array], Array],
    ) -> None:
        super().__init__(problem, monitor)
        self._blur, self._stabilised, self._slope_at = blur, stabilised, slope
        self._specimen, self._iterations = start.astype(blur.dtype), 0
        self.dual = np.zeros_like(self._forward(self._specimen))
        self._update_residual()

    def _update_residual(self) -> None:
        blurred = self._blur(self._specimen)
        self.residual = self._stabilised(blurred) - self.problem.data
        self._slope = self._slope_at(blurred)

    def _forward(self, specimen: Array) -> Array:
        regularizer = self.problem.regularizer
        if isinstance(regularizer, GradientRegularizer):
            return regularizer.gradient(specimen)
        return specimen

    def image(self) -> Array:
        return self._specimen

    def position(self) -> Array:
        return self._specimen

    def force(self, multipliers: Array) -> Array:
        return self._blur.adjoint(self._slope * super().force(multipliers))

    def unbalanced(self, force: Array) -> Array:
        return np.where(self._specimen > 0, force, np.minimum(force, 0))

    def lower_bound(self) -> float:
        """Return a lower bound on the optimum. It holds if the slope is one everywhere."""
        regularizer = self.problem.regularizer
        force = self.force(self.constraints.multipliers) + self.pull()
        held = (force - self.unbalanced(force)).astype(np.float64)
        force, linear = balanced(self.problem, self.constraints, float(held.sum()))
        return regularizer.dual_value(
            held - self._blur.adjoint(force), linear, self.dual
        )

    def advance(self, budget: int) -> int:
        constraints = self.constraints
        count = min(_BLOCK, budget)
        self._iterations += count
        step_size = max(_STEP_SIZE_SCALE / self._iterations, _LEAST_STEP_SIZE)
        blur, slope = self._blur, self._slope
        gram_diagonal = blur.energy * constraints.gram_diagonal(
            lambda force: slope * blur(blur.adjoint(slope * force)) / blur.energy
        )
        atom_step_sizes = (1 - _ROUGHNESS_SHARE) / (step_size * gram_diagonal)
        for _ in range(count):
            old = self._specimen
            force = self.force(constraints.multipliers) + self.pull()
            self._specimen = np.maximum(old - step_size * force, 0)
            self._ascend(2 * self._specimen - old, _ROUGHNESS_SHARE / step_size)
            self._update_residual()
            coefficients = constraints.analyse(self.residual)
            extrapolated = 2 * coefficients - constraints.coefficients
            constraints.multipliers = soft_threshold(
                constraints.multipliers + atom_step_sizes * extrapolated,
                atom_step_sizes * constraints.bounds,
            )
            constraints.coefficients = coefficients
        return count

    def _ascend(self, extrapolated: Array, budget: float) -> None:
        regularizer = self.problem.regularizer
        if isinstance(regularizer, GradientRegularizer):
            step_size = budget / regularizer.norm_squared(extrapolated)
            field = self.dual + step_size * regularizer.gradient(extrapolated)
            self.dual = regularizer.dual_prox(field, step_size)
        else:
            # The conjugate's prox, by Moreau's identity.
            point = extrapolated + self.dual / budget
            self.dual_point = regularizer.prox(point, 1 / budget)
            self.dual = budget * (point - self.dual_point)
