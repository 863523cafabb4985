"""Chambolle-Pock until the active constraints are about right, then Newton."""

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.solvers.chambolle_pock import ChambollePock
from napari_mind.multiscale.solvers.newton import SemismoothNewton
from napari_mind.multiscale.solvers.problem import Problem

# The number of Chambolle-Pock iterations. Newton then needs 9 of its own, which take much
# longer. After 60, it needs 17.
_BURN_IN = 100
# The first solver's iterations replace the first, least stiff stages of Newton's path. So
# Newton starts at this stiffness. With half it needs 17 iterations, and with double 14.
_STIFFNESS = 10.0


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
