"""Defects of the sensor: hot, dead and flickering pixels, and cosmic rays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.noise.cosmic_rays import cosmic_rays
from napari_mind.noise.isolation import find_isolated, neighbours_median, ring_spread
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.stabiliser import Stabiliser, stabiliser_for
from napari_mind.noise.validity import fill_missing, measured_box

#: In sigma from the neighbours' median. On request, a pixel is replaced from the first on,
#: which Gaussian noise reaches in one of 10,000 pixels. It is hot from the second on, which
#: that noise reaches in fewer than one of a billion. It is dead from the third on, since the
#: noisiest pixels of a real sCMOS camera fall 8 sigma.
REMOVABLE, HOT, DEAD = 4.3, 7.0, 10.0
# A defect must also exceed this multiple of the median absolute deviation of the ring around
# it, because bright areas may be noisier than the model says. The value is empirical.
_OVER_SPREAD = 1.5
# In the same units, Gaussian noise reaches this in about one pixel of a sample's 500,000.
_GAUSSIAN_REACH = 5.3
# Where the ring's standard deviation is over this many sigma, a dark pixel may be a sharp
# detail of the specimen. Twelve pixels of pure noise exceed it in 1.5% of cases (chi-squared).
_CALM = 1.4
# A tail is measured by the outlier of this rank, so that neither chance nor a dead pixel makes
# one. The worst pixel of a real sCMOS image exceeds the Gaussian reach by about this multiple
# of what that one does. A bound is widened by at most the last share, which is a judgement.
_RANK, _BEYOND_RANK, _LONGEST_TAIL = 3, 2.2, 1.5
# A spike is this multiple of this quantile of the steps between neighbours. In Gaussian noise,
# that is 16 sigma.
_SPIKE, _USUAL_STEPS = 4, 0.995


class Defects(NamedTuple):
    at: tuple[Array, Array]
    #: In sigma over the neighbours' median. It is negative for a dark pixel.
    height: Array
    #: The neighbours' median.
    around: Array
    #: The standard deviation of the pixels a little further out, in sigma.
    ring_sd: Array


def isolated_pixels(
    plane: Array, stabiliser: Stabiliser, least: float, deviation: Array | float = 1.0
) -> Defects:
    """Find the isolated pixels that are at least `least` sigma from their neighbours.

    `deviation` is each pixel's sigma, as a multiple of what the stabiliser assumes.
    """
    return _isolated(plane, stabiliser.forward(plane), stabiliser, least, deviation)


def _isolated(
    plane: Array,
    stabilised: Array,
    stabiliser: Stabiliser,
    least: float,
    deviation: Array | float,
) -> Defects:
    found = find_isolated(stabilised, least * deviation)
    if not len(found.ring_sd):
        return Defects(found.at, *np.empty((3, 0)))
    at, around = found.at, neighbours_median(plane, found.at)
    rise = stabilised[at] - neighbours_median(stabilised, at)
    sigma = np.broadcast_to(deviation, plane.shape)[at]
    if (slope := stabiliser.slope(around)) is not None:
        # Stabilising stretches the dark tail, so the plain difference must be large too.
        rise = np.maximum(rise, np.minimum((plane[at] - around) * slope, 0))
    kept = np.abs(rise) > least * sigma
    # A pixel between two hot ones is darker than they are, but not than its background.
    kept &= np.sign(rise) * (stabilised[at] - found.ring_median) > least * sigma / 2
    kept &= np.abs(rise) > _OVER_SPREAD * ring_spread(stabilised, at)
    columns = (rise / sigma, around, found.ring_sd / sigma)
    return Defects((at[0][kept], at[1][kept]), *(column[kept] for column in columns))


def spikes(plane: Array) -> Array:
    """Mark the peaks and pits that dwarf a plane's other steps. This needs no noise model."""
    found = np.zeros(plane.shape, bool)
    for lines, marks in ((plane, found), (plane.T, found.T)):
        steps = np.diff(lines)
        some = np.abs(steps[:: max(len(steps) // 64, 1)])
        if (some := some[some > 0]).size:
            limit = _SPIKE * np.quantile(some, _USUAL_STEPS, method="lower")
            up, down = steps > limit, steps < -limit
            marks[:, 1:-1] |= up[:, :-1] & down[:, 1:] | down[:, :-1] & up[:, 1:]
    return found


def mend(
    plane: Array,
    missing: Array,
    uniform_noise: NoiseModel,
    deviation: Array | float,
    weak: bool,
) -> None:
    """Replace a plane's defects in place, and also the `weak` ones if asked.

    `deviation` is as in `isolated_pixels`.
    """
    if missing.all():
        return
    stabiliser = stabiliser_for(uniform_noise)
    least, deepest = HOT * (1 + uniform_noise.tail), DEAD * (1 + uniform_noise.tail)
    if weak:
        least = deepest = REMOVABLE
    box = measured_box(missing)
    plane, missing = plane[box], missing[box]
    deviation = deviation[box] if isinstance(deviation, np.ndarray) else deviation
    known = np.where(missing, np.nan, plane) if missing.any() else plane
    stabilised = stabiliser.forward(known)
    if tracks := cosmic_rays(known, stabilised, stabiliser, deviation):
        at, gaps = tuple(np.concatenate(tracks, axis=1)), missing.copy()
        gaps[at] = True
        plane[at] = known[at] = fill_missing(plane, gaps)[at]
        stabilised[at] = stabiliser.forward(plane[at])
    isolated = _isolated(known, stabilised, stabiliser, least, deviation)
    defect = (isolated.height > 0) | (isolated.height < -deepest)
    plane[isolated.at] = np.where(defect, isolated.around, plane[isolated.at])


def heavy_tail(planes: Sequence[Array], stabiliser: Stabiliser) -> float:
    """Return the share by which one pixel's noise reaches further than a Gaussian's.

    Only dark outliers in flat areas count, since the specimen cannot make them. They come from
    the few very noisy pixels of an sCMOS sensor, whose errors are as large upwards.
    """
    found = [isolated_pixels(plane, stabiliser, _GAUSSIAN_REACH) for plane in planes]
    depths = -np.concatenate([one.height[one.ring_sd < _CALM] for one in found])
    depths = depths[(depths > 0) & (depths < _GAUSSIAN_REACH * (1 + _LONGEST_TAIL))]
    if len(depths) < _RANK:
        return 0.0
    excess = _BEYOND_RANK * (float(np.sort(depths)[-_RANK]) / _GAUSSIAN_REACH - 1)
    return round(min(excess, _LONGEST_TAIL), 2)
