"""The fewest steps that fit a trace: SMUCE (Frick, Munk and Sieling, JRSS B 76, 2014).

On every interval where the fit is constant, the data's mean must lie within that length's
allowance of it. Whatever fits a stretch fits its parts too. So going as far as possible
from the left gives the number of steps and each one's latest place, and from the right its
earliest. A dynamic program picks the least squared error between those.
"""

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel


def fewest_steps(
    trace: Array, lengths: Array, allowances: Array
) -> tuple[Array, Array, Array]:
    """Return each plateau's level, and each step's place and its range of places."""
    sums, backward = (np.append(0, np.cumsum(way)) for way in (trace, trace[::-1]))
    latest = _furthest(sums, lengths, allowances)
    earliest = len(trace) - _furthest(backward, lengths, allowances)[::-1]
    ends, levels = np.empty_like(latest), np.empty(len(latest) - 1)
    _cheapest(sums, lengths, allowances, earliest, latest, ends, levels)
    return levels, ends[1:-1], np.column_stack([earliest, latest])[1:-1]


@kernel
def _furthest(sums: Array, lengths: Array, allowances: Array) -> Array:
    """Return where plateaus begin if each is as long as it can be, and then the end."""
    starts, low, high, end = [0], -np.inf, np.inf, 1
    while end < len(sums):
        for k in range(len(lengths)):
            if end - lengths[k] < starts[-1]:
                break
            mean = (sums[end] - sums[end - lengths[k]]) / lengths[k]
            low, high = max(low, mean - allowances[k]), min(high, mean + allowances[k])
        if low > high:
            starts.append(end - 1)
            low, high = -np.inf, np.inf
        else:
            end += 1
    starts.append(len(sums) - 1)
    return np.array(starts)


@kernel
def _cheapest(
    sums: Array,
    lengths: Array,
    allowances: Array,
    earliest: Array,
    latest: Array,
    ends: Array,
    levels: Array,
) -> None:
    """Write the plateaus' `ends` and `levels`. Their ranges of places never overlap."""
    cost, level = np.full(len(sums), 1e300), np.zeros(len(sums))
    start_for = np.zeros(len(sums), np.int64)
    cost[0] = 0
    for plateau in range(len(levels)):
        first, last = earliest[plateau], latest[plateau]
        # The limits on the level from the intervals that begin at each possible start.
        lows, highs = (
            np.full(last - first + 1, -1e300),
            np.full(last - first + 1, 1e300),
        )
        for end in range(first + 1, latest[plateau + 1] + 1):
            for k in range(len(lengths)):
                if end - lengths[k] < first:
                    break
                mean = (sums[end] - sums[end - lengths[k]]) / lengths[k]
                at = min(end - lengths[k], last) - first
                lows[at] = max(lows[at], mean - allowances[k])
                highs[at] = min(highs[at], mean + allowances[k])
            if end < earliest[plateau + 1]:
                continue
            low, high = -1e300, 1e300
            for start in range(last, first - 1, -1):
                low, high = (
                    max(low, lows[start - first]),
                    min(high, highs[start - first]),
                )
                if low > high:
                    break
                total, count = sums[end] - sums[start], end - start
                best = min(max(total / count, low), high)
                error = cost[start] + best * (count * best - 2 * total)
                if error < cost[end]:
                    cost[end], level[end], start_for[end] = error, best, start
    ends[-1] = len(sums) - 1
    for plateau in range(len(levels) - 1, -1, -1):
        levels[plateau], ends[plateau] = (
            level[ends[plateau + 1]],
            start_for[ends[plateau + 1]],
        )
