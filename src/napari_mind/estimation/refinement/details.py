"""What long, oriented atoms draw badly: sharp, bright edges and small spots.

Beside an edge the frame leaves ripples, and it flattens a spot's peak. So each pixel can
take two steps. One leads to the mean of those neighbours that lie within one sigma of it,
which is a bilateral filter (Tomasi and Manduchi, ICCV 1998). The other gives back the
local mean of the residual. A fitted rule says how much of each to take.
"""

from functools import cache

import numpy as np

from napari_mind.base.arrays import Array, inner, norm
from napari_mind.base.compiled import kernel
from napari_mind.estimation.refinement.rule import Rule
from napari_mind.estimation.refinement.smoothing import smoothed

# The neighbourhood's radius in pixels: about two periods of the finest ripples.
_RADIUS, _LINE_RADIUS = 4, 16
# Added before the logarithm: less than this is far under anything visible.
_LEAST_ENERGY = 1e-4
# A pixel whose height is under this counts as neither bright nor dark.
_LEAST_HEIGHT = 0.02
# Only a spot that the frame has found is raised, or an outlier of the noise would become
# one. A spot of four sigma has a few times this energy of curvature.
_LEAST_CURVATURE = 1e-3
# The longest steps, as multiples of the way to those two means. Either mean is diluted by
# the pixels around, so the best step can go beyond it.
_FARTHEST = np.array([1.5, 2], np.float32)[:, None, None]
# Smoothing steps for a mean over about 14 pixels to each side.
_BALANCE = (1, 2, 4, 8, 16)


def detailed(
    plane: Array, noisy: Array, variance: Array, share: Array, rule: Rule
) -> Array:
    """Return a periodic float32 plane or line, given its data and their variance.

    The plane is treated as if it came from data with this `share` of that variance.
    """
    scale = np.sqrt(share)
    steps, inputs = steps_and_inputs(
        plane, plane + scale * (noisy - plane), share * variance
    )
    steps *= rule(inputs).reshape(steps.shape)
    change = steps[0] + steps[1] / scale
    # Light is only moved nearby: none is made or lost.
    return plane + change - smoothed(change, *_BALANCE)


def steps_and_inputs(
    plane: Array, noisy: Array, variance: Array
) -> tuple[Array, Array]:
    """Return each pixel's two longest steps, and the rule's inputs.

    Five are logarithms of local energy. Four have a sign: the two steps, and the plane's
    height over its surroundings at two sizes. Signs are relative to the first height, so
    that a negated image gives the negated picture. The last input is that sign, if the
    noise grows with the light: such images are of bright things on a dark ground.
    """
    reach = (0, _LINE_RADIUS) if len(plane) == 1 else (_RADIUS, _RADIUS)
    padded = np.pad(plane, [(max(r, 1),) * 2 for r in reach], "wrap")
    inputs, steps = (np.empty((n, *plane.shape), np.float32) for n in (10, 2))
    energies, signed = inputs[:5], inputs[5:9]
    _measure(padded, 1 / variance, _offsets(*reach), steps[0], energies)
    energies[:3] = smoothed(energies[:3], 1, 2, 3)
    energies[3:] = smoothed(energies[1:3], 5, 9)
    curved = energies[1] / (energies[1] + _LEAST_CURVATURE)
    energies += _LEAST_ENERGY
    np.log(energies, out=energies)
    steps[1], soft = smoothed(noisy - plane, 1), smoothed(plane, 1, 1)
    np.stack([*steps, plane - soft, soft - smoothed(soft, 2, 2)], out=signed)
    signed /= np.abs(signed) + np.sqrt(variance) / 2
    sign = signed[2] / (np.abs(signed[2]) + _LEAST_HEIGHT)
    signed *= sign
    inputs[9] = sign * _correlation(variance, soft)
    steps[1] *= curved
    return _FARTHEST * steps, inputs.reshape(len(inputs), -1)


def _correlation(variance: Array, plane: Array) -> float:
    """Return about 1 if the variance rises with the plane, -1 if it falls, and else 0."""
    a, b = (np.ravel(values[::2, ::2] - values.mean()) for values in (variance, plane))
    if norm(a) < 1e-3 * norm(variance):
        return 0.0
    return float(np.clip(2 * inner(a, b) / (norm(a) * norm(b) + 1e-30), -1, 1))


@cache
def _offsets(down: int, across: int) -> Array:
    offsets = np.mgrid[-down : down + 1, -across : across + 1].reshape(2, -1).T
    return offsets[np.hypot(*offsets.T) < across + 0.5].copy()


@kernel
def _measure(
    padded: Array, precision: Array, offsets: Array, step: Array, energies: Array
) -> None:
    """Write the bilateral step, and its energy, the curvature's and the slope's."""
    height, width = step.shape
    top, left = (len(padded) - height) // 2, (padded.shape[1] - width) // 2
    weight, zero, one = np.empty(width, np.float32), np.float32(0), np.float32(1)
    for y in range(height):
        here, scale, total = padded[top + y, left:], precision[y], step[y]
        for x in range(width):
            total[x] = weight[x] = zero
        for i in range(len(offsets)):
            there = padded[top + y + offsets[i, 0], left + offsets[i, 1] :]
            for x in range(width):
                difference = there[x] - here[x]
                likeness = max(one - difference * difference * scale[x], zero)
                total[x] += likeness * likeness * difference
                weight[x] += likeness * likeness
        above, below = padded[top + y - 1, left:], padded[top + y + 1, left:]
        before, after = padded[top + y, left - 1 :], padded[top + y, left + 1 :]
        moved, bent, sloped = energies[0, y], energies[1, y], energies[2, y]
        for x in range(width):
            total[x] /= weight[x]
            moved[x] = total[x] * total[x] * scale[x]
        for x in range(width):
            bend = (above[x] + below[x] + before[x] + after[x]) / np.float32(4) - here[
                x
            ]
            down, across = below[x] - above[x], after[x] - before[x]
            bent[x] = bend * bend * scale[x]
            sloped[x] = (down * down + across * across) * scale[x] / np.float32(4)
