"""Finds the tracks of cosmic rays: a few very bright pixels, with no blur around them."""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.noise.isolation import NEAR, RING, values_around
from napari_mind.noise.stabiliser import Stabiliser

# A track has a pixel this many sigma above the background, with two neighbours that rise by
# under this many sigma or this share of its height. A spot with a standard deviation of 0.6
# pixels raises them by 0.06 of its height, wherever its centre lies.
_HEIGHT, _UNRAISED, _UNRAISED_SHARE = 50, 3.0, 0.02
# On the stabilised scale, that is at least a step of this size, even above a dark background.
_STEP = 9
# The track is what is connected to that pixel and over this share of its height. It has at most
# this many pixels, within this distance.
_SHARE, _LARGEST, _REACH = 0.1, 30, 14


def cosmic_rays(
    plane: Array, stabilised: Array, stabiliser: Stabiliser, deviation: Array | float
) -> list[tuple[Array, Array]]:
    """Return the pixels of each track. `deviation` is as in `isolated_pixels`."""
    if min(plane.shape) == 1 or not (steep := _steep(stabilised)).any():
        return []
    tracks, seen = [], np.zeros(plane.shape, bool)
    for y, x, level in zip(*_abrupt(plane, steep, stabiliser, deviation), strict=True):
        if seen[y, x]:
            continue
        top, left = max(y - _REACH, 0), max(x - _REACH, 0)
        patch = plane[top : y + _REACH + 1, left : x + _REACH + 1]
        parts = ndimage.label(patch > level, np.ones((3, 3)))[0]
        rows, columns = np.nonzero(parts == parts[y - top, x - left])
        rows, columns = rows + top, columns + left
        seen[rows, columns] = True
        if 1 < len(rows) <= _LARGEST and np.abs([rows - y, columns - x]).max() < _REACH:
            tracks.append((rows, columns))
    return tracks


def _steep(stabilised: Array) -> Array:
    """Mark the pixels that lie a step above a neighbour."""
    steep = np.zeros(stabilised.shape, bool)
    for lines, marks in ((stabilised, steep), (stabilised.T, steep.T)):
        rise = np.diff(lines, axis=0)
        marks[1:] |= rise > _STEP
        marks[:-1] |= rise < -_STEP
    return steep


def _abrupt(
    plane: Array, steep: Array, stabiliser: Stabiliser, deviation: Array | float
) -> tuple[Array, Array, Array]:
    """Return the places that may lie in a track, and the level above which the track lies."""
    rows, columns = at = np.divmod(np.flatnonzero(steep), steep.shape[1])
    background = np.quantile(values_around(plane, (rows, columns), RING), 0.25, axis=1)
    height = plane[at] - background
    slope = stabiliser.slope(np.nan_to_num(background))
    sigma = stabiliser.unit if slope is None else 1 / slope
    sigma = sigma * np.broadcast_to(deviation, plane.shape)[at]
    near = values_around(plane, (rows, columns), NEAR) - background[:, None]
    low = (
        np.abs(near) < np.maximum(_UNRAISED * sigma, _UNRAISED_SHARE * height)[:, None]
    )
    kept = (height > _HEIGHT * sigma) & (low.sum(axis=1) >= 2)
    # The foot of a bright spot has low neighbours too.
    kept &= near.max(axis=1) < 2 * height
    return rows[kept], columns[kept], (background + _SHARE * height)[kept]
