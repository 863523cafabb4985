"""Brings any picture into the confidence set, which gives it the guarantee.

The nearest point of the set differs from the picture by a sum of atoms, and for cubes that is a
sum of squares. So each violated cube first gets a round Gaussian bump of about its size, the
worst first, as in matching pursuit. Pixels that are darker than any pixel of the data are
raised, since ringing beside a bright spot would otherwise give negative photon counts.
"""

from dataclasses import dataclass, field

import numpy as np

from napari_mind.core.arrays import MAX_JOINT_AXES, Array
from napari_mind.core.compiled import compiled
from napari_mind.core.convergence import Snapshot
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.multiscale.solvers.working_set import WorkingSet

# The most rounds of bumps. Few are needed, since each round leaves only the atoms that its own
# bumps have disturbed.
_ROUNDS = 5

# Bumps aim inside the set by this share of the bound, so that blended tiles stay inside. It is
# chosen by hand, and is as small as two standard errors of the calibrated threshold.
_INSIDE = 0.004
# An atom that exceeds its bound by this many sigma gets twice its excess back. So barely
# significant signal, which may be chance, is partly restored, and strong signal fully. The
# value is empirical.
_DOUBLING_EXCESS = 1.25
# A bump's standard deviation, as a share of its cube's edge. Its FWHM is then about that edge.
# The value is empirical.
_SD_SHARE = 0.45
# In pixels, the standard deviation of the faintest bump for a single pixel. Higher bumps are
# narrower. The value is empirical.
_FAINT_SD = 3.0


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
            picture = np.maximum(picture, confidence.darkest)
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


def bumps_for(problem: Problem, constraints: WorkingSet) -> Array | None:
    """Return the change on the stabilised scale, or None if the atoms are not boxes."""
    if (boxes := problem.atoms.boxes(constraints.index)) is None:
        return None
    shape = problem.data.shape
    bands = np.searchsorted(problem.atoms.offsets, constraints.index, "right") - 1
    bounds = problem.bounds[bands]
    limits = constraints.bounds - _INSIDE * bounds
    order = np.argsort(limits - np.abs(constraints.coefficients), kind="stable")
    padding = MAX_JOINT_AXES - len(shape)
    low, high = (
        np.pad(ends[order], ((0, 0), (padding, 0)), constant_values=value)
        for ends, value in zip(boxes, (0, 1), strict=True)
    )
    change = np.zeros((1,) * padding + shape, np.float32)
    weights = problem.weighted(np.ones_like(problem.data)).reshape(change.shape)
    columns = (constraints.coefficients, limits, bounds)
    _add_bumps(low, high, np.column_stack(columns)[order], weights, change)
    return change.reshape(shape)


@compiled
def _add_bumps(
    low: Array, high: Array, atoms: Array, weights: Array, change: Array
) -> None:
    """Each row of `atoms` is a box's coefficient, its limit, and its band's bound."""
    profiles = np.zeros((4, max(change.shape)))
    first, last = np.zeros(4, np.int64), np.zeros(4, np.int64)
    for i in range(len(atoms)):
        (t0, z0, y0, x0), (t1, z1, y1, x1) = low[i], high[i]
        total = 0.0
        for t in range(t0, t1):
            for z in range(z0, z1):
                for y in range(y0, y1):
                    for x in range(x0, x1):
                        total += weights[t, z, y, x] * change[t, z, y, x]
        norm = np.sqrt((t1 - t0) * (z1 - z0) * (y1 - y0) * (x1 - x0))
        left = atoms[i, 0] - total / norm
        excess = abs(left) - atoms[i, 1]
        if excess <= 0:
            continue
        added = excess + min(excess * excess / _DOUBLING_EXCESS, atoms[i, 2])
        for axis in range(4):
            sd = _SD_SHARE * (high[i, axis] - low[i, axis])
            if sd < 0.5:
                sd = _FAINT_SD / (1 + added) ** 2 if axis > 1 else 0.1
            centre = (low[i, axis] + high[i, axis] - 1) / 2
            first[axis] = max(int(np.ceil(centre - 3 * sd)), 0)
            last[axis] = min(int(centre + 3 * sd) + 1, change.shape[axis])
            for at in range(first[axis], last[axis]):
                profiles[axis, at] = np.exp(-0.5 * ((at - centre) / sd) ** 2)
        total = 0.0
        for t in range(t0, t1):
            for z in range(z0, z1):
                for y in range(y0, y1):
                    row = profiles[0, t] * profiles[1, z] * profiles[2, y]
                    for x in range(x0, x1):
                        total += weights[t, z, y, x] * row * profiles[3, x]
        height = np.sign(left) * added * norm / total
        for t in range(first[0], last[0]):
            for z in range(first[1], last[1]):
                for y in range(first[2], last[2]):
                    row = height * profiles[0, t] * profiles[1, z] * profiles[2, y]
                    for x in range(first[3], last[3]):
                        change[t, z, y, x] += row * profiles[3, x]
