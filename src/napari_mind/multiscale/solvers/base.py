"""The base class of solvers: a state and `advance`. The module `loop` runs them."""

from abc import ABC, abstractmethod

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.regularizers import AnyRegularizer, GradientRegularizer
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.multiscale.solvers.working_set import WorkingSet


class Solver(ABC):
    """An iteration on the residual u - y and on the dual variables.

    Attributes
    ----------
    residual
        The current image minus the data.
    constraints
        The working set. Its coefficients are those of `residual` after each iteration.
    dual
        The regularizer's dual variable: a field for a gradient regularizer, else a
        subgradient at `dual_point`, or at the current image if that is None.
    """

    #: Per pixel, in units of sigma. It keeps the relative excess defined for a flat solution.
    #: It is a judgement of what counts as flat.
    least_objective = 0.02
    dual_point: Array | None = None

    def __init__(
        self, problem: Problem, monitor: Monitor, start: Array | None = None
    ) -> None:
        data = problem.data
        self.problem = problem
        self.residual = np.zeros_like(data) if start is None else start - data
        self.constraints = WorkingSet(problem, monitor)
        axes = (
            (data.ndim,) if isinstance(problem.regularizer, GradientRegularizer) else ()
        )
        self.dual = np.zeros(axes + data.shape, data.dtype)

    def image(self) -> Array:
        return self.problem.data + self.residual

    def position(self) -> Array:
        """Return the variable whose movement tells how far there is still to go."""
        return self.residual

    def force(self, multipliers: Array) -> Array:
        """Return what the constraints exert on the image."""
        return self.constraints.synthesise(multipliers)

    def pull(self) -> Array:
        """Return what the regularizer exerts on the image."""
        regularizer = self.problem.regularizer
        if isinstance(regularizer, GradientRegularizer):
            return regularizer.adjoint(self.dual)
        return self.dual

    def unbalanced(self, force: Array) -> Array:
        """Return the part of a force on the image that nothing else holds against."""
        return force

    @classmethod
    def objection(cls, regularizer: AnyRegularizer) -> str | None:
        """Return why the solver cannot take this regularizer, if it cannot."""
        return None

    @abstractmethod
    def advance(self, budget: int) -> int:
        """Run at least one and at most `budget` iterations, and return how many."""
