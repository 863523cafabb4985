"""The shapes that explain a small patch of an image: spots, fibres, their ends, and edges.

Each is an amplitude times a profile across and a profile along. Lengths are in units of
the expected spot's standard deviation, from the middle of the patch.
"""

import itertools
import math
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled


class Kind(IntEnum):
    NOTHING, SPOT, BLOB, FIBRE, FIBRE_END, EDGE = range(6)


#: The columns of a shape's parameters. `LOG_SD` is a standard deviation's logarithm.
AMPLITUDE, Y, X, LOG_SD, ANGLE, CURVATURE = range(6)
PARAMETERS = 6
#: A patch is a disc of this radius, in SDs. At its rim, a spot of twice the expected size has
#: 2% of its height. The value is empirical.
RADIUS = 5.5
#: The radius of a spot's core, in SDs. It holds 1 - exp(-4), or 98%, of the spot's energy.
CORE = 2
# Priors with these standard deviations leave a parameter free, or fix it.
_FREE, _FIXED = 1e6, 1e-3
#: For each kind, the standard deviation of a Gaussian prior around each starting value. These
#: are loose, and only keep a fit from diverging. They were chosen by hand.
PRIORS = np.array(
    [
        [_FIXED] * PARAMETERS,
        [_FREE, 1.5, 1.5, 0.25, _FIXED, _FIXED],
        [_FREE, 2.0, 2.0, 0.3, _FIXED, _FIXED],
        [_FREE, 1.0, 1.0, 0.3, 0.3, 0.05],
        [_FREE, 1.0, 1.0, 0.2, 0.3, 0.05],
        [_FREE, 1.0, 1.0, 0.5, 0.3, 0.1],
    ]
)
# The logistic function of 1.7 s is within 0.01 of a Gaussian's integral, and faster. A
# Gaussian is cut at this squared distance, where it is under a millionth of its height.
_STEEPNESS, _CUT = 1.7, 28.0
# The catalogue's shapes are only where fits start, so their constants were chosen by hand.
# Lengths are in SDs. A blob's standard deviation, the number of directions in a half turn, and
# the curvature of a small nucleus's rim.
_BLOB_SD, _DIRECTIONS, _RIM_CURVATURE = 3.0, 12, 0.2
# Each lattice's spacing, and how far it reaches beyond the patch. Edges lie on one only in a
# patch of one row.
_SPOT_LATTICE, _BLOB_LATTICE, _EDGE_LATTICE = (0.9, 1), (3, 1.5), (2, 3.5)
# The distance between parallel fibres or edges. The value is empirical.
_LINE_SPACING = 0.8
# Where fibres end, along and across their direction. The values are empirical.
_END_STARTS, _END_SHIFTS = (-1.5, 1.0), (-1, 0, 1)
# Where curved edges lie, and the logarithm of their blur. The values are empirical.
_RIM_SHIFTS, _RIM_LOG_SD = (-3.0, -1.5, 0.0), 0.3


@compiled
def render(
    kinds: Array, parameters: Array, points: Array, weights: Array, out: Array
) -> None:
    """Write the weighted Jacobian of the patches' shapes.

    `out` is (patch, parameter, point), and starts as zeros. The derivative with respect to
    an amplitude is the shape itself, at a height of one.
    """
    for patch in range(kinds.shape[0]):
        for shape in range(kinds.shape[1]):
            kind, at = kinds[patch, shape], shape * PARAMETERS
            if kind == Kind.NOTHING:
                continue
            amplitude, y, x, log_sd, angle, bend = parameters[
                patch, at : at + PARAMETERS
            ]
            sine = math.sin(angle)
            cosine = math.cos(angle)
            shrink = math.exp(-log_sd)
            for i in range(points.shape[1]):
                down, right = points[0, i] - y, points[1, i] - x
                along = down * sine + right * cosine
                straight = down * cosine - right * sine
                s, t = (straight - bend * along * along / 2) * shrink, along * shrink
                # The shape's value, and its derivatives across (s) and along (t).
                if kind == Kind.EDGE:
                    value = 1 / (1 + math.exp(-_STEEPNESS * max(s, -12.0)))
                    by_s, by_t = _STEEPNESS * value * (1 - value), 0.0
                else:
                    round_ = kind == Kind.SPOT or kind == Kind.BLOB
                    square = s * s + t * t * round_
                    if square > _CUT:
                        continue
                    value = math.exp(-square / 2)
                    by_t = -t * value * round_
                    if kind == Kind.FIBRE_END:
                        rise = 1 / (1 + math.exp(-_STEEPNESS * max(t, -12.0)))
                        value *= rise
                        by_t = _STEEPNESS * value * (1 - rise)
                    by_s = -s * value
                weight = weights[patch, i]
                by_s, by_t = weight * amplitude * by_s, weight * amplitude * by_t
                by_across = shrink * by_s
                by_along = shrink * by_t - by_across * bend * along
                out[patch, at + AMPLITUDE, i] = weight * value
                out[patch, at + Y, i] = -by_across * cosine - by_along * sine
                out[patch, at + X, i] = by_across * sine - by_along * cosine
                out[patch, at + LOG_SD, i] = -by_s * s - by_t * t
                out[patch, at + ANGLE, i] = by_along * straight - by_across * along
                out[patch, at + CURVATURE, i] = -by_across * along * along / 2


class Catalogue(NamedTuple):
    """A patch's pixels, and the shapes that a fit may start from."""

    #: Each pixel's offset from the middle, as (axis, point): in pixels, and in SDs.
    offsets: Array
    points: Array
    kinds: Array
    parameters: Array
    #: Each shape at a height of one, as (shape, point).
    templates: Array


@lru_cache(maxsize=16)
def catalogue(sds: tuple[float, float], line: bool) -> Catalogue:
    """Return the catalogue for spots of these SDs. A `line` is a patch of one row."""
    reach = [0 if line else int(RADIUS * sds[0]), int(RADIUS * sds[1])]
    offsets = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(
        2, -1
    )
    points = (offsets / np.array(sds)[:, None]).astype(np.float32)
    inside = np.hypot(*points) <= RADIUS
    offsets, points = offsets[:, inside], np.ascontiguousarray(points[:, inside])

    def lattice(spacing: float, margin: float) -> Array:
        radius = RADIUS + margin
        across = spacing * np.arange(-(radius // spacing), radius // spacing + 1)
        places = np.stack(np.meshgrid(np.zeros(1) if line else across, across), -1)
        return places[np.hypot(*np.moveaxis(places, -1, 0)) <= radius]

    rows: list[tuple[Any, ...]] = [
        (Kind.SPOT, y, x, 0, 0, 0) for y, x in lattice(*_SPOT_LATTICE) if y or x
    ]
    rows += [
        (Kind.BLOB, y, x, math.log(_BLOB_SD), 0, 0) for y, x in lattice(*_BLOB_LATTICE)
    ]
    if line:
        angles = (-math.pi / 2, math.pi / 2)
        rows += [
            (Kind.EDGE, y, x, 0, a, 0)
            for y, x in lattice(*_EDGE_LATTICE)
            for a in angles
        ]
    else:
        for turn in range(2 * _DIRECTIONS):
            rows += _lines(turn * math.pi / _DIRECTIONS, bent=turn % 2 == 0)
    table = np.array(rows)
    kinds = table[:, 0].astype(int)
    parameters = np.column_stack([np.zeros(len(rows)), table[:, 1:]])
    drawn = np.zeros((len(rows), PARAMETERS, points.shape[1]), np.float32)
    render(kinds[:, None].copy(), parameters, points, np.ones_like(drawn[:, 0]), drawn)
    return Catalogue(offsets, points, kinds, parameters, drawn[:, AMPLITUDE].copy())


def _lines(angle: float, bent: bool) -> list[tuple[Any, ...]]:
    """Return the kinds and parameters of the fibres, fibre ends and edges at this angle."""
    along = np.array([math.sin(angle), math.cos(angle)])
    across = np.array([along[1], -along[0]])
    rows = []
    for shift in np.arange(_LINE_SPACING / 2, RADIUS + 0.5, _LINE_SPACING):
        rows += [(k, *(shift * across), 0, angle, 0) for k in (Kind.FIBRE, Kind.EDGE)]
    for start, shift in itertools.product(_END_STARTS, _END_SHIFTS):
        rows.append((Kind.FIBRE_END, *(start * along + shift * across), 0, angle, 0))
    for shift in _RIM_SHIFTS * bent:
        rows.append((Kind.EDGE, *(shift * across), _RIM_LOG_SD, angle, _RIM_CURVATURE))
    return rows
