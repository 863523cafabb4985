"""The primal-dual algorithm of Chambolle and Pock (J. Math. Imaging Vis. 40, 2011).

With K the working set, y the data and r = u - y, one iteration is

    r' = r - tau * (K^T w + grad^T p)
    p' = prox of delta f*  at  p + delta * grad(y + 2 r' - r)
    w' = soft-threshold of  w + delta_j * K(2 r' - r)  at  delta_j * bound

followed by over-relaxation. Each atom has its own dual step size delta_j. A regularizer
with a cheap prox needs no p: its prox follows the first line, as in the paper.
"""

import math

import numpy as np

from napari_mind.core.arrays import Array, norm
from napari_mind.core.compiled import compiled
from napari_mind.multiscale.regularizers import (
    GradientRegularizer,
    Regularizer,
    gradient_loops,
)
from napari_mind.multiscale.solvers.base import Solver

# The number of iterations between two scans of the dictionary. The value is empirical.
_BLOCK = 20
# The factor of over-relaxation, which must be below 2. The value is empirical.
_RELAXATION = 1.6
# The step sizes must meet tau * delta * |operator|^2 <= 1. The gradient gets this share of that
# limit, and the atoms get the rest. The value is empirical.
_GRADIENT_SHARE = 0.85
# A large primal step size tau flattens the noise, and a small one settles the flat regions. So
# tau falls like 1 / iteration, down to a floor that keeps the convergence proof valid. It is
# the first number divided by the iteration count. The values are empirical.
_TRAVEL, _LEAST_STEP_SIZE = 5.0, 0.01
# With a regularizer's own prox, tau adapts. It starts at the first number. After each block, it
# is multiplied by a power of the ratio of primal to dual movement, which is limited to the
# second.
_FIRST_STEP_SIZE, _LARGEST_RATIO = 0.1, 10
# That power, and the number of iterations after which it falls as 1 / iteration. The values are
# empirical.
_PACE, _ADAPTING_ITERATIONS = 0.5, 200


class ChambollePock(Solver):
    """Cheap iterations, run in blocks between scans of the dictionary."""

    _iterations = 0
    _step_size = _FIRST_STEP_SIZE

    def advance(self, budget: int) -> int:
        count = min(_BLOCK, budget)
        regularizer = self.problem.regularizer
        self._iterations += count
        if isinstance(regularizer, GradientRegularizer):
            self._gradient_iterations(regularizer, count)
        else:
            self._prox_iterations(regularizer, count)
        return count

    def _prox_iterations(self, regularizer: Regularizer, count: int) -> None:
        """Iterate with the regularizer's own prox. Its scale is unknown, so tau adapts."""
        constraints, step_size = self.constraints, self._step_size
        gram_diagonal = constraints.gram_diagonal()
        atom_step_sizes = 1 / (step_size * gram_diagonal)
        first, first_multipliers = self.residual.copy(), constraints.multipliers.copy()
        for left in reversed(range(count)):
            relaxation = _RELAXATION if left else 1.0
            image = self.image()
            pushed = image - step_size * constraints.synthesise(constraints.multipliers)
            moved = regularizer.prox(pushed, step_size)
            self.residual += relaxation * (moved - image)
            self._ascend(atom_step_sizes, relaxation)
        self.dual = (pushed - moved) / step_size
        primal = norm(self.residual - first)
        dual = norm(
            (constraints.multipliers - first_multipliers) * np.sqrt(gram_diagonal)
        )
        if primal and dual:
            # Balance the two sides' movement, ever more gently so that tau settles.
            pace = _PACE * min(1, _ADAPTING_ITERATIONS / self._iterations)
            ratio = max(primal / (dual * step_size), 1 / _LARGEST_RATIO)
            self._step_size *= min(ratio, _LARGEST_RATIO) ** pace

    def _gradient_iterations(
        self, regularizer: GradientRegularizer, count: int
    ) -> None:
        data, constraints = self.problem.data, self.constraints
        step_size = max(_TRAVEL / self._iterations, _LEAST_STEP_SIZE)
        dual_step_size = _GRADIENT_SHARE / (step_size * regularizer.norm_squared(data))
        atom_step_sizes = (1 - _GRADIENT_SHARE) / (
            step_size * constraints.gram_diagonal()
        )
        shrink = 1 / (1 + dual_step_size * regularizer.softness)
        constants = np.array(
            [step_size, dual_step_size, shrink, _RELAXATION], data.dtype
        )
        geometry = regularizer.geometry(data)
        residual, field = self.residual.ravel(), self.dual.reshape(data.ndim, -1)
        for left in reversed(range(count)):
            if not left:
                # A last iteration without relaxation leaves the dual variables feasible and
                # sparse.
                constants[-1] = 1
            force = constraints.synthesise(constraints.multipliers).ravel()
            gradient_loops.primal_dual_update(
                residual, data.ravel(), force, field, *geometry, constants
            )
            self._ascend(atom_step_sizes, constants[-1])

    def _ascend(self, step_sizes: Array, relaxation: float) -> None:
        constraints = self.constraints
        old, new = constraints.coefficients, constraints.analyse(self.residual)
        _update_multipliers(
            constraints.multipliers,
            old,
            new,
            constraints.bounds,
            step_sizes,
            relaxation,
        )
        constraints.coefficients = new


@compiled
def _update_multipliers(
    multipliers: Array,
    old: Array,
    new: Array,
    bounds: Array,
    step_sizes: Array,
    relaxation: float,
) -> None:
    zero, rest = multipliers.dtype.type(0), multipliers.dtype.type(1 - relaxation)
    reach = multipliers.dtype.type(2 / relaxation)
    for j in range(len(multipliers)):
        trial = multipliers[j] + step_sizes[j] * (old[j] + reach * (new[j] - old[j]))
        limit = step_sizes[j] * bounds[j]
        excess = abs(trial) - limit
        trial = math.copysign(excess, trial) if excess > 0 else zero
        multipliers[j] = relaxation * trial + rest * multipliers[j]
