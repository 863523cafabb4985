"""The detail network, which corrects sharp edges and small spots after the pyramid.

The pyramid causes ringing beside an edge, and it flattens a spot's peak. So each pixel gets
two updates. One leads to the mean of those neighbours that lie within one sigma of it,
which is a bilateral filter (Tomasi and Manduchi, ICCV 1998). The other gives back the
local mean of the residual. The network chooses how much of each to apply.
"""

from functools import cache

import numpy as np

from napari_mind.core.arrays import Array, inner, norm
from napari_mind.denoising.filter.perceptron import Perceptron
from napari_mind.denoising.filter.smoothing import smooth_by_strides
from napari_mind.denoising.simd.lanes import (
    LANES,
    larger,
    load,
    logarithm,
    root,
    spread,
    store,
    vectorised,
)

# The bilateral filter's radius in pixels, in a plane and on a line. The networks were trained
# for these.
_RADIUS, _LINE_RADIUS = 4, 16
# This share of the noise's variance is added before a logarithm. It is the square of 0.01
# sigma, which is far under anything visible.
_LEAST_ENERGY = 1e-4
# A pixel whose scaled height is under this counts as neither bright nor dark. The value is
# empirical.
_LEAST_HEIGHT = 0.02
# Only a spot that the pyramid has found is raised, or an outlier of the noise would become one.
# A spot of four sigma has a few times this energy of curvature. The value is empirical.
_LEAST_CURVATURE = 1e-3
# The largest updates, as multiples of the distance to those two means. The pixels around
# dilute either mean, so the best update can go beyond it. These only set the range within
# which training chooses.
_FARTHEST = (1.5, 2.0)
# The strides of a mean over about 14 pixels to each side, within which intensity is conserved.
# The values are empirical.
_BALANCE = (1, 2, 4, 8, 16)


def correct_details(
    plane: Array, noisy: Array, variance: Array, share: Array, network: Perceptron
) -> Array:
    """Correct a periodic float32 plane or line, given its noisy data and their variance.

    The plane is treated as if it came from data with this `share` of that variance.
    """
    scale = np.sqrt(share)
    updates, inputs = updates_and_inputs(
        plane, plane + scale * (noisy - plane), share * variance
    )
    updates *= network(inputs).reshape(updates.shape)
    change = updates[0] + updates[1] / scale
    # Subtracting the local mean only moves intensity, so none is added or lost.
    return plane + change - smooth_by_strides(change, *_BALANCE)


def updates_and_inputs(
    plane: Array, noisy: Array, variance: Array
) -> tuple[Array, Array]:
    """Return each pixel's two largest updates, and the network's ten inputs.

    Five are logarithms of local energy. Four have a sign: the two updates, and the plane's
    height over its surroundings at two sizes. Signs are relative to the first height, so
    that a negated image gives the negated picture. The last input is that sign, if the
    noise grows with the intensity, since such images show bright objects on a dark background.
    """
    reach = (0, _LINE_RADIUS) if len(plane) == 1 else (_RADIUS, _RADIUS)
    padded = np.pad(plane, [(max(r, 1),) * 2 for r in reach], "wrap")
    variance = np.ascontiguousarray(variance, np.float32)
    update = np.empty(plane.shape, np.float32)
    energies = np.empty((3, *plane.shape), np.float32)
    _measure(padded, variance, _offsets(*reach), update, energies)
    energies, soft = (
        smooth_by_strides(energies, 1, 2, 3),
        smooth_by_strides(plane, 1, 1),
    )
    maps = (
        *energies,
        *smooth_by_strides(energies[1:], 5, 9),
        update,
        smooth_by_strides(noisy - plane, 1),
        plane,
        soft,
        smooth_by_strides(soft, 2, 2),
        variance,
    )
    inputs, updates = (np.empty((n, plane.size), np.float32) for n in (10, 2))
    _describe(tuple(map(np.ravel, maps)), _correlation(variance, soft), updates, inputs)
    return updates.reshape(2, *plane.shape), inputs


def _correlation(variance: Array, plane: Array) -> float:
    """Return about 1 if the variance rises with the plane, -1 if it falls, and else 0."""
    a, b = (np.ravel(values[::2, ::2] - values.mean()) for values in (variance, plane))
    if (size := norm(a)) < 1e-3 * norm(variance):
        return 0.0
    return min(max(2 * inner(a, b) / (size * norm(b) + 1e-30), -1.0), 1.0)


@cache
def _offsets(down: int, across: int) -> Array:
    offsets = np.mgrid[-down : down + 1, -across : across + 1].reshape(2, -1).T
    return offsets[np.hypot(*offsets.T) < across + 0.5].copy()


@vectorised
def _measure(
    padded: Array, variance: Array, offsets: Array, update: Array, energies: Array
) -> None:
    """Write the bilateral update, and its energy, the curvature's and the slope's."""
    height, width = update.shape
    top, left = (len(padded) - height) // 2, (padded.shape[1] - width) // 2
    flat, pitch = padded.ravel(), padded.shape[1]
    for y in range(height):
        for x in range(0, width, LANES):
            at, count = (top + y) * pitch + left + x, width - x
            here, scale = load(flat, (at,), count), 1 / load(variance, (y, x), count)
            total = weight = spread(0)
            for i in range(len(offsets)):
                there = at + offsets[i, 0] * pitch + offsets[i, 1]
                difference = load(flat, (there,), count) - here
                likeness = larger(1 - difference * difference * scale, 0)
                total = total + likeness * likeness * difference
                weight = weight + likeness * likeness
            above = load(flat, (at - pitch,), count)
            below = load(flat, (at + pitch,), count)
            before, after = load(flat, (at - 1,), count), load(flat, (at + 1,), count)
            moved, bend = total / weight, (above + below + before + after) / 4 - here
            down, across = below - above, after - before
            store(update, (y, x), count, moved)
            store(energies, (0, y, x), count, moved * moved * scale)
            store(energies, (1, y, x), count, bend * bend * scale)
            store(
                energies, (2, y, x), count, (down * down + across * across) * scale / 4
            )


@vectorised
def _describe(
    maps: tuple[Array, ...], rising: float, updates: Array, inputs: Array
) -> None:
    """Make the inputs from five energies, two updates, three planes and the variance."""
    bilateral, residual, plane, soft, softer, variance = maps[5:]
    for row in range(5):
        energy = maps[row]
        for x in range(0, len(plane), LANES):
            value = load(energy, (x,), len(plane) - x) + _LEAST_ENERGY
            store(inputs, (row, x), len(plane) - x, logarithm(value))
    for x in range(0, len(plane), LANES):
        at, count = (x,), len(plane) - x
        half, bent = root(load(variance, at, count)) / 2, load(maps[1], at, count)
        first, second = load(bilateral, at, count), load(residual, at, count)
        fine = load(plane, at, count) - load(soft, at, count)
        broad = load(soft, at, count) - load(softer, at, count)
        fine = fine / (abs(fine) + half)
        sign = fine / (abs(fine) + _LEAST_HEIGHT)
        store(inputs, (5, x), count, sign * first / (abs(first) + half))
        store(inputs, (6, x), count, sign * second / (abs(second) + half))
        store(inputs, (7, x), count, sign * fine)
        store(inputs, (8, x), count, sign * broad / (abs(broad) + half))
        store(inputs, (9, x), count, sign * rising)
        curved = bent / (bent + _LEAST_CURVATURE)
        store(updates, (0, x), count, _FARTHEST[0] * first)
        store(updates, (1, x), count, _FARTHEST[1] * curved * second)
