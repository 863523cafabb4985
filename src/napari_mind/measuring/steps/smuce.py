"""The fewest steps that fit a trace: SMUCE (Frick, Munk and Sieling, JRSS B 76, 2014).

On every interval where the fit is constant, the data's mean must lie near it. With the
critical value a for the interval's length, and the noise's variance v and skew k at the level,

    -a sqrt(v) <= mean - level <= a sqrt(v) + a² k / 6.

The last term is the Cornish-Fisher correction for skewed noise. It moves to the left side
if k is negative. As v is linear in the level, each side is a quadratic inequality.

A level that fits a stretch also fits every part of it. So a greedy pass from the left gives
the number of change points and the latest place of each, and one from the right gives the
earliest. Dynamic programming then finds the places between those with the least squared error.
"""

from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.measuring.steps.noise import TraceNoise

# At most this many places are tried for a step, evenly spread over its range. That keeps
# the time linear, and moves a step by at most 0.2% of its range.
_MOST_PLACES = 512


class Plateaus(NamedTuple):
    """Each plateau's level, and each change point with its earliest and latest place."""

    levels: Array
    changes: Array
    intervals: Array

    def lengths(self, samples: int) -> Array:
        return np.diff(self.changes, prepend=0, append=samples)

    def fit(self, samples: int) -> Array:
        return np.repeat(self.levels, self.lengths(samples))


def fewest_steps(
    trace: Array, noise: TraceNoise, lengths: Array, allowances: Array
) -> Plateaus:
    """Fit the trace with the fewest change points.

    `allowances` has a critical value for each of the `lengths`. It bounds the mean of that
    many samples of white noise with unit variance.
    """
    levels, ends, earliest, latest = _solve(
        np.append(0, np.cumsum(trace)),
        np.append(0, np.cumsum(noise.extra)),
        (
            float(noise.floor),
            float(noise.intercept),
            float(noise.slope),
            float(noise.skew),
        ),
        lengths,
        allowances**2 * noise.inflation(lengths),
    )
    return Plateaus(levels, ends[1:-1], np.column_stack([earliest, latest])[1:-1])


@compiled
def _solve(
    sums: Array,
    extras: Array,
    variance_terms: tuple[float, float, float, float],
    lengths: Array,
    squares: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the levels, and the plateaus' boundaries: the best, earliest and latest.

    `squares` are the squared allowances. The greedy passes and the dynamic programming are
    in one function, because they share `narrowed`, and compiled functions cannot call each
    other.
    """
    floor, intercept, slope, skew = variance_terms
    samples = len(sums) - 1
    least = np.sqrt(squares * floor)

    def narrowed(low: float, high: float, start: int, k: int) -> tuple[float, float]:
        """Narrow the limits on a level by the interval of the kth length from `start`."""
        mean = (sums[start + lengths[k]] - sums[start]) / lengths[k]
        if mean - least[k] > low or mean + least[k] < high:
            extra = (extras[start + lengths[k]] - extras[start]) / lengths[k]
            flat = np.sqrt(squares[k] * (floor + extra))
            tail, shift = squares[k] * skew / 6, squares[k] * slope / 2
            under, over = mean - max(tail, 0), mean - min(tail, 0)
            down = shift**2 + squares[k] * (extra + intercept + slope * under)
            up = shift**2 + squares[k] * (extra + intercept + slope * over)
            down = np.sqrt(down) - shift if down > 0 else 0.0
            up = np.sqrt(up) + shift if up > 0 else 0.0
            low = max(low, under - max(flat, down))
            high = min(high, over + max(flat, up))
        return low, high

    # The boundaries of the longest plateaus from the left, and counted from the right.
    furthest, plateaus = np.zeros((2, samples + 1), np.int64), 0
    for backward in range(2):
        plateaus, low, high, end = 1, -1e300, 1e300, 1
        while end <= samples:
            for k in range(len(lengths)):
                if end - lengths[k] < furthest[backward, plateaus - 1]:
                    break
                start = samples - end if backward else end - lengths[k]
                low, high = narrowed(low, high, start, k)
            if low > high:
                furthest[backward, plateaus] = end - 1
                plateaus, low, high = plateaus + 1, -1e300, 1e300
            else:
                end += 1
        furthest[backward, plateaus] = samples

    # The ranges of places never overlap. Each is tried from its latest place backward.
    latest, earliest = furthest[0, : plateaus + 1], samples - furthest[1, plateaus::-1]
    strides = (latest - earliest) // _MOST_PLACES + 1
    cost, level = np.full(samples + 1, 1e300), np.zeros(samples + 1)
    start_for = np.zeros(samples + 1, np.int64)
    cost[0] = 0
    for plateau in range(plateaus):
        last, stride = latest[plateau], strides[plateau]
        places = (last - earliest[plateau]) // stride + 1
        first = last - (places - 1) * stride
        # The limits on the level from the intervals that each earlier start brings in.
        lows, highs = np.full(places, -1e300), np.full(places, 1e300)
        for end in range(first + 1, latest[plateau + 1] + 1):
            for k in range(len(lengths)):
                start = end - lengths[k]
                if start < first:
                    break
                at = 0 if start >= last else (last - start + stride - 1) // stride
                lows[at], highs[at] = narrowed(lows[at], highs[at], start, k)
            skipped = (latest[plateau + 1] - end) % strides[plateau + 1]
            if end < earliest[plateau + 1] or skipped:
                continue
            low, high = -1e300, 1e300
            for at in range(places):
                low, high = max(low, lows[at]), min(high, highs[at])
                if low > high:
                    break
                start = last - at * stride
                total, count = sums[end] - sums[start], end - start
                best = min(max(total / count, low), high)
                error = cost[start] + best * (count * best - 2 * total)
                if error < cost[end]:
                    cost[end], level[end], start_for[end] = error, best, start
    ends, levels = latest.copy(), np.zeros(plateaus)
    for plateau in range(plateaus - 1, -1, -1):
        end = ends[plateau + 1]
        ends[plateau], levels[plateau] = start_for[end], level[end]
    return levels, ends, earliest, latest
