"""Decides which change points of a fit count as steps, and joins the plateaus between."""

from collections.abc import Callable

import numpy as np
from scipy import special

from napari_mind.core.arrays import Array
from napari_mind.measuring.steps.noise import TraceNoise
from napari_mind.measuring.steps.smuce import Plateaus

# The upper confidence limit of a jump lies this many standard errors above its estimate. The
# true jump is higher in one of 700 comparisons. The value is empirical.
_ERRORS = 3
# A plateau is part of a step if it lasts at most this multiple of the filter's length. Chosen
# by hand.
_TRANSITION = 1.5


def spread_over(found: Plateaus, kept: Array) -> Plateaus:
    """Turn places among the `kept` samples into places in the whole trace."""
    earliest, latest = found.intervals.T
    return Plateaus(
        found.levels,
        (kept[found.changes - 1] + 1 + kept[found.changes]) // 2,
        np.column_stack([kept[earliest - 1] + 1, kept[latest]]),
    )


def without_transitions(found: Plateaus, blur: int) -> Plateaus:
    """Merge the change points of a step that is spread over a few samples.

    A step during an exposure leaves one sample between the two levels, and a filter
    leaves up to `blur`. These look like brief plateaus between steps of the same sign.
    """
    levels, changes, intervals = found
    heights = np.diff(levels)
    brief = (np.diff(changes) <= _TRANSITION * blur) & (heights[1:] * heights[:-1] > 0)
    if not brief.any():
        return found
    first = np.flatnonzero(np.append(True, ~brief))
    last = np.append(first[1:], len(changes)) - 1
    # The step is placed where it leaves the sum of the fit unchanged.
    weights = np.where(heights == 0, 1, heights)
    places = np.add.reduceat(weights * changes, first) / np.add.reduceat(weights, first)
    return Plateaus(
        levels[np.append(0, last + 1)],
        np.rint(places).astype(changes.dtype),
        np.column_stack([intervals[first, 0], intervals[last, 1]]),
    )


def largest_jumps(trace: Array, found: Plateaus, noise: TraceNoise) -> Array:
    """Return an upper confidence limit for the trace's jump at each change point.

    Drift is fitted by a staircase, whose levels differ although the trace jumps nowhere.
    The means of short windows on both sides of a change point tell drift from a jump.
    """
    changes, signs = found.changes, np.sign(np.diff(found.levels))
    jumps, lengths = np.abs(np.diff(found.levels)), found.lengths(len(trace))
    sums, blur = np.append(0, np.cumsum(trace)), noise.blur
    variances = np.append(0, np.cumsum(noise.variance(found.fit(len(trace)))))
    room = np.minimum(lengths[1:], lengths[:-1]) - 2 * blur
    for octave in range(int(room.max(initial=0)).bit_length()):
        size = 2**octave
        fits = room >= size
        before, after = changes[fits] - blur - size, changes[fits] + blur
        jump = sums[after + size] - sums[after] - sums[before + size] + sums[before]
        variance = sum(variances[at + size] - variances[at] for at in (before, after))
        variance *= noise.allan_at(size + 2 * blur)
        most = (signs[fits] * jump + _ERRORS * np.sqrt(variance)) / size
        jumps[fits] = np.minimum(jumps[fits], most)
    return jumps


def at_least(
    trace: Array, found: Plateaus, noise: TraceNoise, height: float
) -> Plateaus:
    """Keep the steps of at least this height, both locally and between the merged plateaus."""
    sums = np.append(0, np.cumsum(trace))

    def heights(ends: Array) -> Array:
        return np.abs(np.diff(np.diff(sums[ends]) / np.diff(ends)))

    abrupt = largest_jumps(trace, found, noise) >= height
    found = found._replace(
        changes=found.changes[abrupt], intervals=found.intervals[abrupt]
    )
    return _pruned(sums, found, heights, height)


def beyond_slow_noise(
    trace: Array, found: Plateaus, noise: TraceNoise, alpha: float
) -> Plateaus:
    """Keep the steps at which the means of two adjacent windows differ significantly.

    Slow noise moves the level far, but it moves adjacent windows nearly alike. So this test,
    which uses the Allan variance, finds steps that a test of the level would miss.
    """
    sums = np.append(0, np.cumsum(trace))
    variances = np.append(0, np.cumsum(noise.variance(found.fit(len(trace)))))
    # Bonferroni's bound for both signs. Windows of L samples have about n / L independent
    # places, which makes 2 n for all lengths.
    threshold = -special.ndtri(alpha / (4 * len(trace)))

    def scores(ends: Array) -> Array:
        at, lengths = ends[1:-1], np.diff(ends)
        room, best = np.minimum(lengths[1:], lengths[:-1]), np.zeros(len(at))
        for octave in range(len(noise.allan)):
            size = np.minimum(2**octave, room)
            jump = np.abs(sums[at + size] - 2 * sums[at] + sums[at - size])
            # This is the Cornish-Fisher correction for skewed noise.
            jump -= threshold**2 * abs(noise.skew) / 6
            variance = (variances[at + size] - variances[at - size]) * noise.allan_at(
                size
            )
            best = np.maximum(best, jump / np.sqrt(variance))
        return best

    return _pruned(sums, found, scores, threshold)


def _pruned(
    sums: Array, found: Plateaus, scores_for: Callable[[Array], Array], least: float
) -> Plateaus:
    """Drop change points until all reach `least`. The levels become the plateaus' means."""
    kept = np.arange(len(found.changes))
    while True:
        ends = np.concatenate([[0], found.changes[kept], [len(sums) - 1]])
        scores = scores_for(ends)
        failing = scores < least
        if not failing.any():
            levels = np.diff(sums[ends]) / np.diff(ends)
            return Plateaus(levels, found.changes[kept], found.intervals[kept])
        # Dropping one changes its neighbours' scores, so the lowest go first.
        around = np.pad(scores, 1, constant_values=np.inf)
        kept = kept[~(failing & (scores < around[:-2]) & (scores <= around[2:]))]
