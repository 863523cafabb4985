"""Integrates a circularly symmetric intensity over pixels and pinholes.

The intensity is given as its mean in rings (annuli): a row for each plane, and a column for
each ring between two of the radii `edges`.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from napari_mind.core.arrays import Array

# The intensity is regrouped into this many rings per pixel. The value is empirical.
_PER_PIXEL = 12


def in_pixels(
    intensity: Array, edges: Array, sizes: Sequence[float], radii: Sequence[int]
) -> Array:
    """Return each plane's integral over pixels of these sizes, along up to two axes.

    Along an axis that is left out, it is the section through the centre.
    """
    if not sizes:
        return intensity[:, 0]
    borders = [
        np.append(0, size * (np.arange(radius + 1) + 0.5))
        for size, radius in zip(sizes, radii, strict=True)
    ]
    if len(sizes) == 1:
        sums = _regrouped(intensity, edges, borders[0])
    else:
        sums = _in_quadrant(intensity, edges, borders, sizes)
    # That was one side of each axis, with half of the middle pixel.
    for axis, radius in enumerate(radii, start=1):
        np.moveaxis(sums, axis, 0)[0] *= 2
        sums = sums.take(np.abs(np.arange(-radius, radius + 1)), axis)
    return sums


def through_pinhole(intensity: Array, edges: Array, radius: float) -> Array:
    """Return the light that passes a round hole whose centre lies on each ring."""
    centres, discs = np.meshgrid((edges[1:] + edges[:-1]) / 2, edges)
    shared = np.pi * np.minimum(discs, radius) ** 2 * (centres < discs + radius)
    cut = (np.abs(discs - radius) < centres) & (centres < discs + radius)
    apart, disc = centres[cut], discs[cut]
    shared[cut] = _segment(disc, radius, apart) + _segment(radius, disc, apart)
    return np.maximum(intensity @ np.diff(shared, axis=0), 0)


def _segment(own: Array | float, other: Array | float, apart: Array) -> Array:
    """Return the area of a circle beyond the chord that it shares with another."""
    cosine = np.clip((apart**2 + own**2 - other**2) / (2 * apart * own), -1, 1)
    return np.asarray(own**2 * (np.arccos(cosine) - cosine * np.sqrt(1 - cosine**2)))


def _regrouped(density: Array, edges: Array, wanted: Array) -> Array:
    """Integrate rows that are constant between `edges` over other intervals."""
    sums = np.pad(np.cumsum(density * np.diff(edges), axis=1), ((0, 0), (1, 0)))
    return np.diff([np.interp(wanted, edges, row) for row in sums])


def _in_quadrant(
    intensity: Array, edges: Array, borders: Sequence[Array], sizes: Sequence[float]
) -> Array:
    """Integrate over each pixel, weighting every ring by the area that the two share."""
    down, across = borders
    thickness = min(sizes) / _PER_PIXEL
    crossed = math.ceil(math.hypot(*sizes) / thickness) + 1
    first = (np.hypot.outer(down[:-1], across[:-1]) / thickness).astype(int)
    rings = first[..., None] + np.arange(crossed + 1)
    radii = thickness * rings
    top, bottom = down[:-1, None, None], down[1:, None, None]
    left, right = across[:-1, None], across[1:, None]
    inside = _beyond(top, left, radii) - _beyond(top, right, radii)
    inside -= _beyond(bottom, left, radii) - _beyond(bottom, right, radii)
    areas = sparse.csr_array(
        (
            np.maximum(np.diff(inside), 0).ravel(),
            rings[..., :-1].ravel(),
            crossed * np.arange(first.size + 1),
        )
    )
    squares = np.square(thickness * np.arange(areas.shape[1] + 1))
    means = _regrouped(intensity, edges**2, squares) / np.diff(squares)
    return np.ascontiguousarray((areas @ means.T).T).reshape(-1, *first.shape)


def _beyond(y: Array, x: Array, radius: Array) -> Array:
    """Return the area of a disc around the origin that lies beyond both `y` and `x`."""
    far_x = np.sqrt(np.maximum(radius**2 - y**2, x**2))
    far_y = np.sqrt(np.maximum(radius**2 - x**2, y**2))
    angle = np.arctan2(far_y, x) - np.arctan2(y, far_x)
    triangle = (far_x - x) * (far_y - y) / 2
    return np.asarray(triangle + radius**2 * (angle - np.sin(angle)) / 2)
