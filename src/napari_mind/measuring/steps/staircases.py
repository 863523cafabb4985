"""Fits the staircases of a trace again, by penalised least squares.

SMUCE gives the fewest steps that pass its test. In a staircase with short plateaus, that is
about every second one. The steps that it misses would then count as correlated noise, which
would hide more steps in turn. But where several steps in a row are proven, it is no longer in
doubt that the trace moves. So Schwarz's criterion (BIC) counts the steps there.
"""

import math

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.measuring.steps.noise import TraceNoise
from napari_mind.measuring.steps.smuce import Plateaus

# A staircase has at least this many steps in one direction, with plateaus of at most this many
# samples. Between longer plateaus, SMUCE finds steps of two sigma. Both were chosen by hand.
_FEWEST_STEPS, _LONGEST = 5, 64
# A new fit must add this many steps. Chance adds one in a few of a hundred staircases.
_LEAST_ADDED = 2
# A few missed steps look like a weak correlation. So the noise counts as white while the
# variance of long means is under this multiple of white noise's. The value is empirical.
_MOST_INFLATION = 2.2
# A plateau has at least this many samples, so that an outlier is none. Half of them must have
# the second number, or the staircase is a ramp, as a filter makes of a step. Chosen by hand.
_SHORTEST, _USUAL = 2, 5


def with_staircases(
    trace: Array, found: Plateaus, noise: TraceNoise, alpha: float
) -> Plateaus:
    """Return the fit with all the steps of its staircases. The noise must be nearly white."""
    if noise.allan[-1] > _MOST_INFLATION:
        return found
    samples, changes, intervals = len(trace), found.changes, found.intervals
    ends = np.r_[0, changes, samples]
    weights = 1 / (noise.variance(found.fit(samples)) * noise.inflation(1))
    sums = np.pad(np.cumsum([weights, weights * trace], axis=1), [(0, 0), (1, 0)])
    reached = 0
    for first, last in _staircases(found):
        start = max(ends[first], ends[first + 1] - _LONGEST, reached)
        stop = min(ends[last + 2], ends[last + 1] + _LONGEST)
        own = sums[:, start : stop + 1].copy()
        bounds = _partition(own[0], own[1], 2 * math.log(samples))
        inside = (changes > start) & (changes < stop)
        added = len(bounds) - 2 - inside.sum()
        if added >= _LEAST_ADDED and np.median(np.diff(bounds)) >= _USUAL:
            changes = np.append(changes[~inside], start + bounds[1:-1])
            intervals = np.vstack(
                [intervals[~inside], start + _places(own, bounds, alpha)]
            )
            reached = start + bounds[-2]
    if not reached:
        return found
    order = np.argsort(changes)
    totals = np.diff(sums[:, np.r_[0, changes[order], samples]])
    return Plateaus(totals[1] / totals[0], changes[order], intervals[order])


def _staircases(found: Plateaus) -> list[tuple[int, int]]:
    """Return the numbers of each staircase's first and last step."""
    heights = np.diff(found.levels)
    linked = (heights[1:] * heights[:-1] > 0) & (np.diff(found.changes) <= _LONGEST)
    firsts = np.flatnonzero(np.append(True, ~linked))
    lasts = np.append(firsts[1:], len(heights)) - 1
    long = lasts - firsts + 1 >= _FEWEST_STEPS
    return list(zip(firsts[long], lasts[long], strict=True))


@compiled
def _partition(weights: Array, values: Array, penalty: float) -> Array:
    """Return the plateaus' bounds with the least squared error, plus a penalty for each.

    The arrays are cumulative sums: of the samples' weights, and of their weighted values.
    """
    samples = len(weights) - 1
    cost, start_for = np.full(samples + 1, 1e300), np.zeros(samples + 1, np.int64)
    cost[0] = 0
    for end in range(_SHORTEST, samples + 1):
        for start in range(max(end - 4 * _LONGEST, 0), end - _SHORTEST + 1):
            explained = (values[end] - values[start]) ** 2 / (
                weights[end] - weights[start]
            )
            if cost[start] + penalty - explained < cost[end]:
                cost[end], start_for[end] = cost[start] + penalty - explained, start
    bounds = [samples]
    while bounds[-1]:
        bounds.append(start_for[bounds[-1]])
    return np.array(bounds[::-1])


def _places(sums: Array, bounds: Array, alpha: float) -> Array:
    """Return the earliest and the latest place of each step, given its two neighbours.

    Twice the log-likelihood ratio of a change point's true place exceeds x with a chance of at
    most 2 exp(-x / 2) (Siegmund, International Statistical Review 56, 1988).
    """
    limit, places = 2 * math.log(2 * (len(bounds) - 2) / alpha), []
    for start, step, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
        at = np.arange(start + 1, stop)
        before, after = sums[:, at] - sums[:, [start]], sums[:, [stop]] - sums[:, at]
        explained = before[1] ** 2 / before[0] + after[1] ** 2 / after[0]
        places.append(at[explained >= explained[step - start - 1] - limit][[0, -1]])
    return np.array(places)
