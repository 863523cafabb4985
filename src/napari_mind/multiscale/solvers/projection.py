"""The nearest point of the confidence set, by accelerated ascent on the dual.

The problem's data is the measurement minus the picture, so the solution is the least
correction that brings the picture inside.
"""

import numpy as np

from napari_mind.core.arrays import Array, inner
from napari_mind.multiscale.regularizers import Regularizer
from napari_mind.multiscale.solvers.base import Solver
from napari_mind.multiscale.solvers.working_set import soft_threshold

# The number of iterations between two scans of the dictionary. It is a judgement, which weighs
# the time of a scan against iterations on an outdated working set.
_BLOCK = 12


class Energy(Regularizer):
    """Half the squared norm."""

    degree = 2

    def value(self, image: Array) -> float:
        return inner(image, image) / 2

    def prox(self, image: Array, step: float) -> Array:
        return image / (1 + step)


class Projection(Solver):
    """FISTA on the multipliers, restarted with each working set. Start it at zero."""

    least_objective = 1e-6

    def advance(self, budget: int) -> int:
        constraints, data = self.constraints, self.problem.data
        if not len(constraints.index):
            return 1
        step_sizes, wanted = 1 / constraints.gram_diagonal(), constraints.analyse(data)
        count, ahead = min(_BLOCK, budget), constraints.multipliers
        for k in range(count):
            coefficients = -constraints.analyse(constraints.synthesise(ahead)) - wanted
            new = soft_threshold(
                ahead + step_sizes * coefficients, step_sizes * constraints.bounds
            )
            ahead = new + k / (k + 3) * (new - constraints.multipliers)
            constraints.multipliers = new
        self.dual = np.negative(constraints.synthesise(constraints.multipliers))
        self.residual = self.dual - data
        constraints.coefficients = constraints.analyse(self.residual)
        return count
