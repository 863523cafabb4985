"""Finds isolated pixels: those that stand out while their neighbours do not.

The optics blur every point over several pixels, so such a pixel comes from the detector.
The limit on outliers and the search for hot pixels both use this test.
"""

from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled

#: A pixel is isolated if its neighbours rise by less than this share of its own height. A
#: spot with a standard deviation of 0.7 pixels, the narrowest that samples the optics at all,
#: raises them by exp(-1 / (2 * 0.7^2)) = 0.36. The rest is a margin for noise.
NEIGHBOUR_SHARE = 0.23
# The same for the diagonal neighbours. A thin diagonal line raises two of them by 1, and an
# isolated pixel by 0, so this is halfway.
_CORNER_SHARE = 0.5
# A quick first test compares a pixel with the mean of its four neighbours. It asks for this
# share of the least height, since those neighbours may have risen by `NEIGHBOUR_SHARE`.
_FIRST_SHARE = 0.7

#: Offsets as (row, column): the neighbours, and a ring further out that shows the background.
NEAR = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
RING = np.array(
    [(a, b) for a in range(-2, 3) for b in range(-2, 3) if 4 <= a * a + b * b <= 5]
)
_LINE_RING = np.array([(0, b) for b in (-3, -2, 2, 3)])
_REACH = 3


class Isolated(NamedTuple):
    """Each array has one entry for each isolated pixel."""

    at: tuple[Array, Array]
    #: The median, the mean and the standard deviation of the ring around it.
    ring_median: Array
    ring_mean: Array
    ring_sd: Array


def find_isolated(plane: Array, least: Array | float) -> Isolated:
    """Find all isolated pixels of at least this height, and some that are a little lower.

    A plane of one row is a line. A pixel with a NaN nearby is never isolated.
    """
    padded = np.pad(plane.astype(np.float64, copy=False), _REACH, "symmetric")
    line = min(plane.shape) == 1
    groups = (NEAR[:2], _CORNERS[:0], _LINE_RING) if line else (NEAR, _CORNERS, RING)
    near, corners, ring = (group @ (padded.shape[1], 1) for group in groups)
    limits = np.broadcast_to(np.multiply(_FIRST_SHARE, least, dtype=float), plane.shape)
    at = np.divmod(np.flatnonzero(_stand_out(padded, limits, line)), plane.shape[1])
    places = (at[0] + _REACH) * padded.shape[1] + at[1] + _REACH
    medians = _ring_medians(padded.ravel(), places, ring)
    isolated, values = _examine(padded.ravel(), places, medians, near, corners, ring)
    return Isolated((at[0][isolated], at[1][isolated]), *values[isolated].T)


def neighbours_median(plane: Array, at: tuple[Array, Array]) -> Array:
    near = NEAR[:2] if min(plane.shape) == 1 else NEAR
    return np.median(values_around(plane, at, near), axis=1)


def ring_spread(plane: Array, at: tuple[Array, Array]) -> Array:
    """Return the median absolute deviation of the ring around each of these pixels."""
    ring = values_around(plane, at, _LINE_RING if min(plane.shape) == 1 else RING)
    return np.median(np.abs(ring - np.median(ring, axis=1, keepdims=True)), axis=1)


def values_around(plane: Array, at: tuple[Array, Array], offsets: Array) -> Array:
    """Return the values at these offsets, in one row for each pixel."""
    rows, columns = (
        np.clip(places[:, None] + shifts, 0, length - 1)
        for places, shifts, length in zip(at, offsets.T, plane.shape, strict=True)
    )
    return plane[rows, columns]


@compiled
def _stand_out(padded: Array, limits: Array, line: bool) -> Array:
    """Mark the pixels that differ from the mean of their neighbours by more than a limit."""
    found, shift = np.empty(limits.shape, np.bool_), 0 if line else 1
    for y in range(len(found)):
        row = padded[y + _REACH, _REACH - 1 :]
        above = padded[y + _REACH - shift, _REACH - 1 + shift :]
        below = padded[y + _REACH + shift, _REACH + 1 - shift :]
        for x in range(limits.shape[1]):
            mean = (row[x] + row[x + 2] + above[x] + below[x]) / 4
            found[y, x] = abs(row[x + 1] - mean) > limits[y, x]
    return found


@compiled
def _ring_medians(pixels: Array, places: Array, ring: Array) -> Array:
    """Sort many rings side by side, by insertion. Without branches, that is vectorised."""
    medians, rings = np.empty(len(places)), np.zeros((len(ring), 64))
    for start in range(0, len(places), rings.shape[1]):
        some = places[start : start + rings.shape[1]]
        for count, offset in enumerate(ring):
            for n, at in enumerate(some):
                rings[count, n] = pixels[at + offset]
            for k in range(count, 0, -1):
                lower, upper = rings[k - 1], rings[k]
                for n in range(len(lower)):
                    a, b = lower[n], upper[n]
                    lower[n], upper[n] = a if a < b else b, b if a < b else a
        middle = len(ring) // 2
        for n in range(len(some)):
            medians[start + n] = (rings[middle - 1, n] + rings[middle, n]) / 2
    return medians


@compiled
def _examine(
    pixels: Array,
    places: Array,
    medians: Array,
    near: Array,
    corners: Array,
    ring: Array,
) -> tuple[Array, Array]:
    """Tell which of these places are isolated, and return the numbers of `Isolated`."""
    isolated, values = np.zeros(len(places), np.bool_), np.empty((len(places), 3))

    def raised(at: int, offsets: Array, background: float, share: float) -> int:
        height, count = pixels[at] - background, 0
        for offset in offsets:
            count += (pixels[at + offset] - background) * height >= share * height**2
        return count

    for n, at in enumerate(places):
        background, mean, power = medians[n], 0.0, 0.0
        for offset in ring:
            mean += pixels[at + offset] / len(ring)
        for offset in ring:
            power += (pixels[at + offset] - mean) ** 2 / len(ring)
        # One neighbour may be a defect itself. A filament or a spot raises at least two.
        isolated[n] = (
            raised(at, near, background, NEIGHBOUR_SHARE) < len(near) // 2
            and raised(at, corners, background, _CORNER_SHARE) < 2
            and not np.isnan(mean)
        )
        values[n] = background, mean, np.sqrt(power)
    return isolated, values
