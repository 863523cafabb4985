"""Lone pixels that no optics could have made: hot, dead and flickering ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.stabiliser import Stabiliser

# A pixel is alone if its neighbours rise by less than this share of its own height. A
# spot whose standard deviation is 0.7 pixels, the least that samples the optics at all,
# raises them by 0.36.
NEIGHBOUR_SHARE = 0.23
# In sigma over the neighbours: a pixel is replaced from the first on, on request, and
# reported as hot from the second. Noise reaches the first in one of 10,000 pixels.
REMOVABLE, HOT = 4.3, 7.0
# Gaussian noise stays under about this many sigma in a sample.
_GAUSSIAN_REACH = 5.3
# Where the surroundings vary by more sigma than this, a dark pixel may be a sharp detail.
_CALM = 1.4

_NEAR = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_RING = np.array(
    [(a, b) for a in range(-2, 3) for b in range(-2, 3) if 4 <= a * a + b * b <= 5]
)
_CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
_LINE_NEAR, _LINE_RING = _NEAR[:2], np.array([(0, b) for b in (-3, -2, 2, 3)])


class Isolated(NamedTuple):
    at: tuple[Array, Array]
    #: In sigma over the neighbours: negative for a dark pixel.
    height: Array
    #: The neighbours' median.
    around: Array
    #: The standard deviation of the pixels a little further out, in sigma.
    unrest: Array


def isolated_pixels(
    plane: Array, stabiliser: Stabiliser, least: float, deviation: Array | float = 1.0
) -> Isolated:
    """Find those at least `least` sigma from their neighbours. NaN pixels are never one.

    `deviation` is each pixel's sigma, as a multiple of what the stabiliser assumes.
    """
    near, ring = (_NEAR, _RING) if min(plane.shape) > 1 else (_LINE_NEAR, _LINE_RING)
    even = stabiliser.forward(plane)
    padded, (height, width) = np.pad(even, 3, "symmetric"), plane.shape
    total = sum(padded[3 + y : 3 + y + height, 3 + x : 3 + x + width] for y, x in near)
    deviation = np.broadcast_to(deviation, plane.shape)
    at = np.nonzero(np.abs(even - total / len(near)) > 0.7 * least * deviation)

    def beside(image: Array, offsets: Array) -> Array:
        rows, columns = (3 + a[:, None] + o for a, o in zip(at, offsets.T, strict=True))
        return image[rows, columns]

    close, far = np.sort(beside(padded, near)), beside(padded, ring)
    around = np.median(beside(np.pad(plane, 3, "symmetric"), near), axis=1)
    rise, ground = even[at] - np.median(close, axis=1), np.median(far, axis=1)
    if (slope := stabiliser.slope(around)) is not None:
        # Stabilising stretches the dark tail, as the confidence set's test knows too.
        rise = np.maximum(rise, np.minimum((plane[at] - around) * slope, 0))
    rise /= deviation[at]
    # One neighbour may be a defect itself. A line, or a spot, raises at least two.
    second = (len(near) - 1) // 2
    raised = np.where(
        rise > 0, close[:, -1 - second] - ground, ground - close[:, second]
    )
    kept = (raised < NEIGHBOUR_SHARE * np.abs(even[at] - ground)) & (
        np.abs(rise) > least
    )
    if near is _NEAR:
        # Nor is a pixel of a thin diagonal line alone.
        corners = np.sort(
            (beside(padded, _CORNERS) - ground[:, None]) * np.sign(rise)[:, None]
        )
        kept &= corners[:, -2] < np.abs(even[at] - ground) / 2
    # A pixel between two hot ones is darker than they are, but not than its ground.
    kept &= np.sign(rise) * (even[at] - ground) > least * deviation[at] / 2
    unrest = (far.std(axis=1) / deviation[at])[kept]
    return Isolated((at[0][kept], at[1][kept]), rise[kept], around[kept], unrest)


def heavy_tail(planes: Sequence[Array], stabiliser: Stabiliser) -> float:
    """Return the share by which one pixel's noise reaches further than a Gaussian's.

    Only dark outliers in flat areas count, since no light makes them. They come from the few
    very noisy pixels of an sCMOS sensor, which err as far upwards.
    """
    found = [isolated_pixels(plane, stabiliser, _GAUSSIAN_REACH) for plane in planes]
    depths = -np.concatenate(
        [isolated.height[isolated.unrest < _CALM] for isolated in found]
    )
    if np.count_nonzero(depths > 0) < 3:
        return 0.0
    return round(min(1.1 * float(depths.max()) / _GAUSSIAN_REACH - 1, 1.5), 2)
