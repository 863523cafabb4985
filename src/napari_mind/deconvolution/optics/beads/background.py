"""Removes the background from an image of beads, and leaves their out-of-focus light."""

import math

import numpy as np
from scipy import interpolate, ndimage

from napari_mind.core.arrays import Array
from napari_mind.deconvolution.optics.beads.spots import BeadCandidates, clipped_mean

# In lateral FWHM, how far from a bead the background is measured. In focus, an Airy pattern has
# fallen to 0.02% of its peak there.
_BEAD_DISTANCE = 8
# The background's spline has knots this many FWHM apart, so that it bridges the gap that a bead
# leaves. With fewer pieces than these it would follow the bead's own tails, and more only cost
# time.
_KNOTS, _FEWEST_PIECES, _MOST_PIECES = 12, 3, 20
# The pixels farthest from any bead give a plane's level, and the next ones show whether haze
# reaches that far. These quantiles of the distance part them. The values are empirical.
_FAR, _NEARER = 0.8, 0.4
# The haze at the farthest pixels is at most this many times its fall towards them. A
# filled cone is fainter when it covers them than it was at the nearer pixels, so 1 would
# do for one bead, and this allows for two cones that overlap.
_HAZE_PER_FALL = 2
# A plane's sum may be this many times that of the planes in focus, whose outer rings are lost
# in the noise. An Airy pattern has 6% of its intensity beyond its second ring.
_LOST_IN_FOCUS = 1.06


def without_background(image: Array, spots: BeadCandidates, noise: float) -> Array:
    """Subtract a smooth lateral surface, and a level for each plane."""
    planes = image.reshape(-1, *spots.projection.shape)
    distances = spots.distances()
    focus, depth = 0, 0
    if image.ndim == 3:
        focus, depth = round(np.median(spots.centres[:, 0])), round(spots.fwhm[0])
    # Near the focus, a bead's intensity is close to the bead, and the rest is background.
    in_focus = slice(max(focus - depth, 0), focus + depth + 1)
    sharp = planes[in_focus].mean(axis=0)
    planes = planes - _surface(sharp, distances, spots.lateral_fwhm)
    levels = _levels(planes, distances, in_focus, noise)
    return (planes - np.expand_dims(levels, (1, 2)[: distances.ndim])).reshape(
        image.shape
    )


def without_excess_haze(bead: Array, axial_fwhm: float) -> Array:
    """Lower each plane of a centred bead that has a larger sum than those in focus.

    Defocus conserves each plane's sum. An excess comes from beads outside the image.
    """
    sums, middle, depth = bead.sum(axis=(1, 2)), len(bead) // 2, math.ceil(axial_fwhm)
    most = _LOST_IN_FOCUS * sums[max(middle - depth, 0) : middle + depth + 1].max()
    bead = bead.copy()
    for plane in np.flatnonzero(sums > most):
        ranked = np.sort(bead[plane], axis=None)[::-1]
        # Subtracting this level, and clipping at zero, leaves a sum of `most`.
        level = np.max((np.cumsum(ranked) - most) / np.arange(1, len(ranked) + 1))
        bead[plane] = np.maximum(bead[plane] - level, 0)
    return bead


def _surface(plane: Array, distances: Array, fwhm: float) -> Array:
    """Fit a smooth surface to the pixels far from beads."""
    clear = distances >= min(_BEAD_DISTANCE * fwhm, np.median(distances))
    used = clear
    # The second round leaves out dirt and faint beads, which stand out from the first.
    for _ in range(2):
        rows, weights = np.atleast_2d(plane, used * 1.0)
        surface = _spline(rows, weights, _KNOTS * fwhm).reshape(plane.shape)
        errors = np.abs(ndimage.uniform_filter(plane - surface, 3))
        used = clear & (errors <= 3 * np.quantile(errors[clear], 0.8))
    return surface.astype(plane.dtype)


def _spline(plane: Array, weights: Array, spacing: float) -> Array:
    """Fit a penalised spline, as stiff as the Bayesian information criterion chooses.

    Eilers and Marx, Stat. Sci. 11 (1996). The stiffest one is a tilted plane.
    """
    down, across = (_basis(n, spacing) for n in plane.shape)
    rows, columns = down.shape[1], across.shape[1]
    products = [
        np.einsum("pi,pj->pij", b, b).reshape(len(b), -1) for b in (down, across)
    ]
    normal = (products[0].T @ weights @ products[1]).reshape(
        rows, rows, columns, columns
    )
    normal = normal.swapaxes(1, 2).reshape(rows * columns, -1)
    bends = [np.diff(np.eye(n), 2, axis=0) for n in (rows, columns)]
    penalty = np.kron(bends[0].T @ bends[0], np.eye(columns))
    penalty += np.kron(np.eye(rows), bends[1].T @ bends[1])
    target, count = (down.T @ (weights * plane) @ across).ravel(), weights.sum()

    def fitted(stiffness: float) -> tuple[float, Array]:
        inverse = np.linalg.inv(
            normal + stiffness * (penalty + 1e-12 * np.eye(len(normal)))
        )
        surface = down @ (inverse @ target).reshape(rows, columns) @ across.T
        misfit = np.sum(weights * np.square(plane - surface)) + 1e-300
        return count * math.log(misfit) + math.log(count) * np.sum(
            inverse * normal
        ), surface

    stiffnesses = count / len(normal) * 10.0 ** np.arange(-3, 5)
    return min(map(fitted, stiffnesses), key=lambda fit: fit[0])[1]


def _basis(length: int, spacing: float) -> Array:
    """Return cubic B-splines along an axis as columns, or a line if it is too short."""
    places = np.linspace(0, 1, length)
    if (pieces := min(int(length / spacing), _MOST_PIECES)) < _FEWEST_PIECES:
        return np.column_stack([places, 1 - places] if length > 1 else [1 - places])
    knots = np.arange(-3, pieces + 4) / pieces
    return interpolate.BSpline.design_matrix(places, knots, 3).toarray()


def _levels(planes: Array, distances: Array, in_focus: slice, noise: float) -> Array:
    """Return each plane's own background level, as a drifting camera or lamp gives it.

    Far from the focus, haze may fill the whole plane. It differs from drift in that it
    fell off with the distance from the beads in some plane nearer to the focus.
    """
    nearer_from, far_from = np.quantile(distances, [_NEARER, _FAR])
    far = distances >= far_from
    nearer = (distances >= nearer_from) & (distances <= far_from)
    levels = np.array([clipped_mean(plane[far]) for plane in planes])
    falls = np.array([clipped_mean(plane[nearer]) for plane in planes]) - levels
    error = noise * np.sqrt(1 / far.sum() + 1 / nearer.sum())
    falls = np.where(falls > 3 * error, falls, 0)
    focus = int(np.median(np.arange(len(planes))[in_focus]))
    falls[focus:] = np.maximum.accumulate(falls[focus:])
    falls[focus::-1] = np.maximum.accumulate(falls[focus::-1])
    haze = np.clip(levels - levels[in_focus].mean(), 0, _HAZE_PER_FALL * falls)
    return (levels - haze).astype(planes.dtype)
