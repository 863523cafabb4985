"""Brings any picture into the confidence set, which gives it the guarantee."""

from dataclasses import dataclass, field

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.convergence import Snapshot
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.bumps import bumps_for
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.multiscale.solvers.working_set import WorkingSet
from napari_mind.multiscale.undershoot import without_undershoot

# The most rounds of bumps. Few are needed, since each round leaves only the atoms that its own
# bumps have disturbed. Two rounds give the same scores.
_ROUNDS = 5


@dataclass
class Constraint:
    """The MIND constraint for one volume. After `enforce`, `history` says if it was met."""

    confidence: ConfidenceSet
    tolerance: float
    max_iterations: int
    history: list[Snapshot] = field(default_factory=list)

    def enforce(self, picture: Array, monitor: Monitor) -> Array:
        """Add round bumps where the residual is significant, and project what they leave."""
        confidence = self.confidence
        for done in range(1, _ROUNDS + 1):
            picture = without_undershoot(picture, confidence.darkest)
            problem = confidence.correction(picture)
            constraints = WorkingSet(problem, monitor)
            gap, candidates = constraints.scan(problem.data)
            if gap <= 0:
                self.history = [Snapshot(done, 0.0, 0.0, gap, 0.0)]
                return picture
            constraints.update(problem.data, candidates)
            if (change := bumps_for(problem, constraints)) is None:
                break
            picture = confidence.moved(picture, change)
        return self._projected(picture, monitor)

    def _projected(self, picture: Array, monitor: Monitor) -> Array:
        picture, self.history = self.confidence.project(
            picture, self.tolerance, self.max_iterations, monitor
        )
        # The projection aims a little inside the set, which usually leaves room to raise
        # the pixels that it made too dark.
        raised = np.maximum(picture, self.confidence.darkest)
        problem = self.confidence.correction(raised)
        gap, _ = WorkingSet(problem, monitor).scan(problem.data)
        return raised if gap <= 0 else picture
