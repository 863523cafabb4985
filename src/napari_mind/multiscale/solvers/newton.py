"""Semismooth Newton with path continuation.

Each stage minimises a smooth function: the constraints become a quadratic penalty,
and total variation its Moreau envelope. One parameter, the stiffness, sharpens both
from stage to stage. The penalties are centred on the last stage's multipliers (an
augmented Lagrangian), so the stiffness need not grow without bound, which is what
makes the plain two-parameter path unstable for total variation.

A Newton update is matrix-free: preconditioned conjugate gradients, then an exact line
search. A stage that fails to converge is restarted, less stiff.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use, which spares other solvers the time.

from napari_mind.core.arrays import Array, inner, norm
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.regularizers import (
    AnyRegularizer,
    GradientRegularizer,
    Sobolev,
)
from napari_mind.multiscale.solvers.base import Solver
from napari_mind.multiscale.solvers.chambolle_pock import ChambollePock
from napari_mind.multiscale.solvers.linear import solve_linear
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.multiscale.solvers.smoothing import smoothed
from napari_mind.multiscale.solvers.working_set import soft_threshold

# The first stage's stiffness, and the factor by which it grows. The values are empirical.
_FIRST_STIFFNESS, _GROWTH = 1.0, 2.0
# A stage ends once its force has fallen to this share. The value is empirical.
_STAGE_ACCURACY = 0.3
# A stage that takes this many iterations is restarted. The value is empirical.
_ITERATIONS_BEFORE_RESTART = 10
# The most iterations of conjugate gradients (CG). Rough directions serve while the active
# constraints still change. Afterwards the linear model is right, and exact directions give
# superlinear convergence. The values are empirical.
_ROUGH_CG_ITERATIONS, _EXACT_CG_ITERATIONS = 50, 1000
# CG stops at this relative residual. The value is empirical.
_CG_ACCURACY = 0.1
# Above this stiffness, the rough limit grows with its square root, as the iterations that CG
# needs do. The value is empirical.
_STIFF = 16
# The powers of `_GROWTH` after a stage of several iterations, and after a stage of one that has
# settled. The values are empirical.
_SLOW_PACE, _SETTLED_PACE = 0.125, 2
# The active constraints have settled if the line search takes this share of a full Newton
# update, and under this share of them change.
_FULL_STEP, _FEW_CHANGED = 0.9, 0.002
# The relative accuracy of the line search.
_LINE_ACCURACY = 0.05

# The number of Chambolle-Pock iterations. The value is empirical.
_BURN_IN = 100
# The first solver's iterations replace the first, least stiff stages of Newton's path. So
# Newton starts at this stiffness. The value is empirical.
_STIFFNESS = 10.0


class _Stage(NamedTuple):
    """The point that a stage starts from and is centred on."""

    residual: Array
    dual: Array
    atoms: Array
    multipliers: Array


class SemismoothNewton(Solver):
    """One iteration is one Newton update."""

    def __init__(
        self, problem: Problem, monitor: Monitor, start: Array | None = None
    ) -> None:
        super().__init__(problem, monitor, start)
        self._largest_force = 0.0
        self._settled = False
        self.begin_stage(_FIRST_STIFFNESS)

    @classmethod
    def objection(cls, regularizer: AnyRegularizer) -> str | None:
        if isinstance(regularizer, GradientRegularizer | Sobolev):
            return None
        return (
            "Newton's method needs second derivatives, which this regularizer does not "
            "have. Use the solver 'chambolle-pock' or 'admm'."
        )

    def begin_stage(self, stiffness: float) -> None:
        """Centre the penalties on the current state."""
        constraints = self.constraints
        self._stage = _Stage(
            self.residual.copy(), self.dual, constraints.index, constraints.multipliers
        )
        self._set_stiffness(stiffness)

    def _set_stiffness(self, stiffness: float) -> None:
        # Beyond this, rounding errors in the image would swamp the forces.
        stiffest = 0.1 / math.sqrt(np.finfo(self.residual.dtype).eps)
        self._stiffness = min(stiffness, stiffest)
        # The weight of the distance from the stage's start, which keeps updates finite.
        self._damping = 1 / self._stiffness
        self._smooth = smoothed(
            self.problem.regularizer, self._stage.dual, self._stiffness
        )
        self._stage_iterations, self._stage_force = 0, 0.0

    def advance(self, budget: int) -> int:
        force = self._force()
        if (
            self._stage_iterations
            and norm(force) <= _STAGE_ACCURACY * self._stage_force
        ):
            # The stiffness grows faster when Newton's method needs only one iteration per
            # stage.
            pace: float = _SETTLED_PACE if self._settled else 1
            if self._stage_iterations > 1:
                pace = _SLOW_PACE
            self.begin_stage(self._stiffness * _GROWTH**pace)
        elif self._stage_iterations == _ITERATIONS_BEFORE_RESTART:
            self._set_stiffness(max(self._stiffness / _GROWTH**2, _FIRST_STIFFNESS))
        if not self._stage_iterations:
            force = self._force()
        self._stage_iterations += 1
        self._stage_force = max(self._stage_force, norm(force))
        self._largest_force = max(self._largest_force, self._stage_force)
        active = self.constraints.multipliers != 0
        if force.any():
            length = self._advance(self._direction(force))
            self._force()
            changed = (
                np.mean(active != (self.constraints.multipliers != 0))
                if len(active)
                else 1
            )
            self._settled = length > _FULL_STEP and changed < _FEW_CHANGED
        return 1

    def _multipliers(self, centre: Array, coefficients: Array) -> Array:
        return soft_threshold(
            centre + self._stiffness * coefficients,
            self._stiffness * self.constraints.bounds,
        )

    def _force(self) -> Array:
        """Update the dual variables, and return the gradient of the stage's function."""
        constraints, stage = self.constraints, self._stage
        self._centre = constraints.carried(stage.atoms, stage.multipliers)
        constraints.multipliers = self._multipliers(
            self._centre, constraints.coefficients
        )
        self.dual, pull = self._smooth.linearise(self.image())
        drift = self._damping * (self.residual - stage.residual)
        return pull + constraints.synthesise(constraints.multipliers) + drift

    def _direction(self, force: Array) -> Array:
        constraints = self.constraints
        active = self._stiffness * np.abs(np.sign(constraints.multipliers))

        def hessian(change: Array) -> Array:
            product = constraints.synthesise(active * constraints.analyse(change))
            product += self._smooth.hessian(change)
            product += self._damping * change
            return product

        if self._settled:
            accuracy = min(_CG_ACCURACY, math.sqrt(norm(force) / self._largest_force))
            limit = _EXACT_CG_ITERATIONS
        else:
            accuracy = _CG_ACCURACY
            limit = int(
                _ROUGH_CG_ITERATIONS * math.sqrt(max(1, self._stiffness / _STIFF))
            )
        shift = self._damping + np.count_nonzero(active) / force.size
        return -solve_linear(
            hessian, self._smooth.preconditioner(shift), force, accuracy, limit
        )

    def _advance(self, direction: Array) -> float:
        """Move to the minimum along the direction, and return its share of a full update."""
        constraints = self.constraints
        moved = constraints.analyse(direction)
        smooth_slope = self._smooth.slope_along(direction)
        drift = inner(self.residual - self._stage.residual, direction)
        squared = inner(direction, direction)

        def slope(length: float) -> float:
            coefficients = constraints.coefficients + length * moved
            pressed = inner(self._multipliers(self._centre, coefficients), moved)
            return (
                smooth_slope(length)
                + pressed
                + self._damping * (drift + length * squared)
            )

        length = (
            scipy.optimize.brentq(slope, 0, 1, rtol=_LINE_ACCURACY)
            if slope(0) < 0 < slope(1)
            else 1.0
        )
        self._smooth.advance(length)
        self.residual += length * direction
        constraints.coefficients = constraints.analyse(self.residual)
        return length


class Hybrid(SemismoothNewton):
    """Newton starts from the first solver's image, dual variables and working set."""

    def __init__(
        self, problem: Problem, monitor: Monitor, start: Array | None = None
    ) -> None:
        super().__init__(problem, monitor, start)
        self._first = ChambollePock(problem, monitor, start)
        self.constraints = self._first.constraints
        self._burnt = 0

    def advance(self, budget: int) -> int:
        if self._burnt >= _BURN_IN:
            return super().advance(budget)
        count = self._first.advance(budget)
        self._burnt += count
        self.residual, self.dual = self._first.residual, self._first.dual
        self.begin_stage(_STIFFNESS)
        return count
