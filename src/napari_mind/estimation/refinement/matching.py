"""Finds, for each block of a plane, the most similar blocks nearby."""

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel


def similar_blocks(
    guide: Array, edge: int, starts: list[Array], radius: int, count: int
) -> Array:
    """Return one row of flat corners per block, nearest first, so itself first."""
    rows, columns = starts
    distances = np.full((len(rows) * len(columns), count), np.inf, np.float32)
    corners = np.zeros(distances.shape, np.int64)
    shifts = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
    # Near shifts come first: they win ties, and soon rule out most others.
    shifts = shifts[np.argsort(np.square(shifts).sum(axis=1), kind="stable")]
    _search(guide, edge, rows, columns, shifts, distances, corners)
    return corners


@kernel
def _search(
    guide: Array,
    edge: int,
    rows: Array,
    columns: Array,
    shifts: Array,
    distances: Array,
    corners: Array,
) -> None:
    height, width = guide.shape
    last = distances.shape[1] - 1
    line = np.empty(width, np.float32)
    for i in range(len(rows)):
        y = rows[i]
        for shift in range(len(shifts)):
            down, across = shifts[shift, 0], shifts[shift, 1]
            if not 0 <= y + down <= height - edge:
                continue
            low, high = max(-across, 0), min(width - across, width)
            sums = line[low:high]
            for x in range(len(sums)):
                sums[x] = 0
            for row in range(y, y + edge):
                here, there = guide[row, low:], guide[row + down, low + across :]
                for x in range(len(sums)):
                    sums[x] += (here[x] - there[x]) * (here[x] - there[x])
            for j in range(len(columns)):
                start, block = columns[j], i * len(columns) + j
                if not low <= start <= high - edge:
                    continue
                distance = np.float32(0)
                for x in range(np.uint64(start), np.uint64(start + edge)):
                    distance += line[x]
                if distance < distances[block, last]:
                    k = last
                    while k > 0 and distances[block, k - 1] > distance:
                        distances[block, k] = distances[block, k - 1]
                        corners[block, k] = corners[block, k - 1]
                        k -= 1
                    distances[block, k] = distance
                    corners[block, k] = (y + down) * width + start + across
