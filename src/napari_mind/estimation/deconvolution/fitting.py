"""Changes a specimen until its blur lies in the confidence set, or finds that it cannot.

Each round takes accelerated steps down the squared excess of the atoms that stand out. A
pixel moves in proportion to its light, so empty areas stay empty. Unlike the multipliers
of an exact projection, that stays bounded where no specimen fits.
"""

from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.lens import Lens
from napari_mind.optics.blur import Blur
from napari_mind.solvers.loop import Snapshot
from napari_mind.solvers.working_set import WorkingSet, soft_threshold

# Steps aim at this share of each bound, so that they get inside it soon.
_AIM = 0.96
_FIRST_ROUND, _LONGEST_ROUND = 2, 48
# From this many steps on, it gives up if the latter half has not cut the gap to this share.
_FEWEST_STEPS, _PROGRESS = 100, 0.75
# A fit that takes longer than this would be made of rings.
_MOST_STEPS = 600


class Specimen(NamedTuple):
    #: What lies above the lens's zero, with the margin.
    light: Array
    #: Its blur, in the data's units.
    image: Array
    history: list[Snapshot]


def fitted(
    confidence: ConfidenceSet,
    lens: Lens,
    blur: Blur,
    light: Array,
    max_iterations: int,
    monitor: Monitor,
    free: Array | None = None,
) -> Specimen:
    """Return the specimen where the attempt ends. Only pixels that are `free` change."""
    history, done, count = list[Snapshot](), 0, _FIRST_ROUND
    while True:
        image = blur(light).astype(np.float64) + lens.zero
        problem = confidence.correction(image)
        constraints = WorkingSet(problem, monitor)
        gap, candidates = constraints.scan(problem.data)
        history.append(Snapshot(done, 0.0, 0.0, gap, 0.0))
        if gap <= 0 or done >= max_iterations or _stalled(history):
            return Specimen(light, image, history)
        constraints.update(problem.data, candidates)
        slope = confidence.slope(image)
        room = np.abs(light) + np.float64(lens.pedestal)
        # On this scale a lone pixel's crowding is about one, whatever the units.
        room /= blur.energy * np.mean(room[blur.inner] * slope**2) * lens.dark_noise
        count = min(count, max_iterations - done)
        room, slope = (room if free is None else room * free), slope * lens.dark_noise
        light = _descended(
            light,
            room.astype(blur.dtype),
            slope.astype(blur.dtype),
            lens.dark_noise,
            blur,
            constraints,
            count,
        )
        done, count = done + count, min(count + max(count // 2, 1), _LONGEST_ROUND)


def _descended(
    start: Array,
    room: Array,
    slope: Array,
    unit: float,
    blur: Blur,
    constraints: WorkingSet,
    count: int,
) -> Array:
    """`slope` is the stabilised scale's rise over this `unit` of light."""

    def change_for(force: Array) -> Array:
        return room * blur.adjoint(slope * force)

    def effect_of(change: Array) -> Array:
        return slope * blur(change) / unit

    crowding = constraints.crowding(lambda force: effect_of(change_for(force)))
    limits = _AIM * constraints.bounds
    light, ahead, left = start, start, constraints.coefficients
    for k in range(count):
        if k:
            left = constraints.coefficients - constraints.analyse(
                effect_of(ahead - start)
            )
        force = constraints.synthesise(soft_threshold(left, limits) / crowding)
        new = np.maximum(ahead + change_for(force), np.minimum(start, 0))
        light, ahead = new, new + k / (k + 3) * (new - light)
    return light


def _stalled(history: list[Snapshot]) -> bool:
    done = history[-1].iteration
    earlier = [s.constraint_gap for s in history if s.iteration <= done / 2]
    best = min(snapshot.constraint_gap for snapshot in history)
    return done >= _MOST_STEPS or (
        done >= _FEWEST_STEPS and best > _PROGRESS * min(earlier)
    )
