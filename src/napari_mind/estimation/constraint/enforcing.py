"""Gives a picture back what its residual shows to be significant, in round shapes.

The nearest point of the confidence set differs from the picture by a sum of atoms, and
for cubes that is a sum of squares. Here each violated cube gets a Gaussian bump of about
its size instead, the worst first, as in matching pursuit.
"""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import MAX_JOINT_AXES, Array
from napari_mind.base.compiled import compiled
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.constraint.confidence import ConfidenceSet
from napari_mind.solvers.loop import Snapshot
from napari_mind.solvers.working_set import WorkingSet

# Few rounds are needed, since each leaves only atoms that its bumps have disturbed.
_ROUNDS = 5
# Bumps aim inside the set by this share of the bound, so that blended tiles stay inside.
_INSIDE = 0.004
# An atom that exceeds its bound by this many sigma gets twice its excess back. So chance
# leaves next to no mark, and what is clearly there returns at most of its height.
_CLEAR = 2.5
# A bump's standard deviation, as a share of its cube's edge.
_WIDTH = 0.45
# In pixels, the width of the faintest bump. A higher one narrows towards its pixel.
_FAINT_WIDTH = 3.0
# The edge, in pixels, of the area that pays for filling an undershoot.
_NEARBY = 17
# The edge of the area that a bright thing's ripples cover, and the most that it gains of them.
_RIPPLES, _MOST_BACK = 49, 0.05


def restored(
    confidence: ConfidenceSet,
    picture: Array,
    tolerance: float,
    max_iterations: int,
    monitor: Monitor,
) -> tuple[Array, list[Snapshot]]:
    """Return a picture inside the set. The exact projection mends whatever bumps leave."""
    first = picture
    for done in range(1, _ROUNDS + 1):
        picture = _without_undershoot(picture, confidence.darkest, first)
        problem = confidence.correction(picture)
        constraints = WorkingSet(problem, monitor)
        gap, candidates = constraints.scan(problem.data)
        if gap <= 0:
            return picture, [Snapshot(done, 0.0, 0.0, gap, 0.0)]
        constraints.update(problem.data, candidates)
        if (boxes := problem.atoms.boxes(constraints.index)) is None:
            break
        bands = np.searchsorted(problem.atoms.offsets, constraints.index, "right") - 1
        bounds = problem.bounds[bands]
        limits = constraints.bounds - _INSIDE * bounds
        order = np.argsort(limits - np.abs(constraints.coefficients), kind="stable")
        padding = MAX_JOINT_AXES - picture.ndim
        low, high = (
            np.pad(ends[order], ((0, 0), (padding, 0)), constant_values=value)
            for ends, value in zip(boxes, (0, 1), strict=True)
        )
        change = np.zeros((1,) * padding + picture.shape, np.float32)
        weights = problem.weighted(np.ones_like(problem.data)).reshape(change.shape)
        columns = (constraints.coefficients, limits, bounds)
        _add_bumps(low, high, np.column_stack(columns)[order], weights, change)
        picture = confidence.moved(picture, change.reshape(picture.shape))
    picture, history = confidence.project(picture, tolerance, max_iterations, monitor)
    # The projection aims a little inside, which as a rule leaves room for this.
    lifted = np.maximum(picture, confidence.darkest)
    problem = confidence.correction(lifted)
    gap, _ = WorkingSet(problem, monitor).scan(problem.data)
    return (lifted if gap <= 0 else picture), history


def _without_undershoot(picture: Array, darkest: float, first: Array) -> Array:
    """Fill what is darker than any pixel of the data, with light from nearby.

    Ripples come with it. What bumps have cut off them since the `first` picture is given
    back to the bright things that made them.
    """
    planes = picture.reshape(-1, *np.atleast_2d(picture).shape[-2:])
    if not (low := planes.min(axis=(1, 2)) < darkest).any():
        return picture

    def spread(values: Array, edge: int = _NEARBY) -> Array:
        return ndimage.uniform_filter(values, edge, axes=(1, 2))

    planes = planes.copy()
    light, lack = (
        np.maximum(planes[low] - darkest, 0),
        np.maximum(darkest - planes[low], 0),
    )
    share = spread(lack / np.maximum(spread(light), lack / _NEARBY**2 + 1e-300))
    if picture is not first:
        cut = spread(first.reshape(planes.shape)[low] - planes[low], _RIPPLES)
        bright = spread(np.square(light), _RIPPLES) + 1e-300
        back = spread(np.maximum(cut, 0) / bright, _RIPPLES)
        share -= np.minimum(back * light, _MOST_BACK)
    planes[low] = darkest + light * np.maximum(1 - share, 0)
    return planes.reshape(picture.shape)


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
        amount = excess + min(excess * excess / _CLEAR, atoms[i, 2])
        for axis in range(4):
            width = _WIDTH * (high[i, axis] - low[i, axis])
            if width < 0.5:
                width = _FAINT_WIDTH / (1 + amount) ** 2 if axis > 1 else 0.1
            centre = (low[i, axis] + high[i, axis] - 1) / 2
            first[axis] = max(int(np.ceil(centre - 3 * width)), 0)
            last[axis] = min(int(centre + 3 * width) + 1, change.shape[axis])
            for at in range(first[axis], last[axis]):
                profiles[axis, at] = np.exp(-0.5 * ((at - centre) / width) ** 2)
        total = 0.0
        for t in range(t0, t1):
            for z in range(z0, z1):
                for y in range(y0, y1):
                    row = profiles[0, t] * profiles[1, z] * profiles[2, y]
                    for x in range(x0, x1):
                        total += weights[t, z, y, x] * row * profiles[3, x]
        height = np.sign(left) * amount * norm / total
        for t in range(first[0], last[0]):
            for z in range(first[1], last[1]):
                for y in range(first[2], last[2]):
                    row = height * profiles[0, t] * profiles[1, z] * profiles[2, y]
                    for x in range(first[3], last[3]):
                        change[t, z, y, x] += row * profiles[3, x]
