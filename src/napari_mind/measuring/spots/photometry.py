"""Fits a Gaussian spot at each of some places, and measures its intensity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.measuring.spots.binning import BinnedVolume
from napari_mind.measuring.spots.fitting import BACKGROUND, Patches
from napari_mind.measuring.spots.integrals import integrals
from napari_mind.measuring.spots.patches import MOSTLY_MEASURED, Columns
from napari_mind.measuring.spots.selection import compared_with_null, with_surroundings
from napari_mind.measuring.spots.shapes import (
    AMPLITUDE,
    LOG_SD,
    PARAMETERS,
    PRIORS,
    Catalogue,
    Kind,
    X,
    Y,
)

#: A fitted spot. Lengths are in bins. Pairs are along Z and within the plane.
FIT: Any = np.dtype(
    [
        ("place", float, 3),
        ("sds", float, 3),
        ("height", float),
        ("background", float),
        ("intensity", float),
        # The intensity's standard error if position and size were known, and in total.
        ("noise", float),
        ("error", float),
        # The height in standard errors, with the patch's other shapes fitted too.
        ("score", float),
        # The likelihood-ratio statistic: chi-squared without the spot, minus that with it.
        ("delta_chi2", float),
        # Whether the patch's model has no other shape.
        ("alone", bool),
        # The slope of the background, without other spots, in the spot's heights per SD.
        ("slope", float),
        # The logarithm of the standard deviation over the expected one, with a loose prior.
        ("log_ratio", float, 2),
        # The same without any prior, and one over its variance.
        ("own_log_ratio", float, 2),
        ("precision", float, 2),
        ("saturated", bool),
        # Whether pixels of the spot's core are missing.
        ("missing", bool),
    ]
)
# Patches are fitted in batches of this many, which bounds the memory.
_BATCH = 256
# Along Z, a spot may differ from a Gaussian by this share of its height. Real PSFs have long
# tails there, and spherical aberration makes them asymmetric. Chosen by hand.
_AXIAL_TOLERANCE = 0.05
# The profile along Z must beat its null model by this much chi-squared, so that a steep fibre
# is no spot. Chosen by hand, as three standard errors. It is under the penalty for one shape,
# since a thin stack cannot show more.
_AXIAL_DELTA_CHI2 = 9.0
_ROOT_TWO_PI = (2 * np.pi) ** 0.5
# A patch reports other spots up to this many SDs away. Further out, they make peaks of their
# own. Chosen by hand.
_NEIGHBOURS = 4.5


@dataclass(frozen=True)
class Photometer:
    """Measures spots in a volume, with what is known of their sizes.

    Attributes
    ----------
    spread
        How much the logarithm of the standard deviation varies between spots, along Z and
        in the plane.
    fixed
        Whether positions and sizes are fixed, so that a spot can be measured after it has
        bleached.
    """

    volume: BinnedVolume
    spread: tuple[float, float]
    fixed: bool = False

    def fit(
        self,
        places: Array,
        texture: Array,
        monitor: Monitor,
        beside: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return a `FIT` for each place, and the other spots that the patches hold.

        Each other spot is returned as a pair: its place, and that of the patch's own spot.
        `texture` is the variation around each place, as a multiple of the noise's. `beside`
        gives each place a second spot that is known to lie nearby.
        """
        starts = np.stack([places] if beside is None else [places, beside])
        fits, pairs = np.zeros(len(places), FIT), [np.empty((0, 2, 3))]
        for first in range(0, len(places), _BATCH):
            monitor.checkpoint()
            part = slice(first, first + _BATCH)
            fits[part], found = self._fit_batch(starts[:, part], texture[part])
            pairs += found
        return fits, np.concatenate(pairs)

    def _fit_batch(self, starts: Array, texture: Array) -> tuple[Array, list[Array]]:
        volume, bins = self.volume, self.volume.nearest(starts[0])
        columns = Columns.around(volume, bins, (starts[0] - bins)[:, 0])
        values, variance, measured = columns.projected()
        floor, unit = np.median(values, axis=1), np.sqrt(variance.mean(axis=1))[:, None]
        # Texture is strong at a spot's scale, and weak from pixel to pixel. A shape's
        # outline lies between these scales, so the geometric mean of the two is used.
        spread = np.sqrt(variance * texture[:, None] + columns.tolerance**2)
        patches = Patches.of((values - floor[:, None]) / unit, measured * unit / spread)
        for start in starts:
            patches = self._with_spot(patches, ((start - bins) / volume.sds)[:, 1:])
        fits = np.zeros(len(bins), FIT)
        pairs = []
        height_weights = np.zeros(values.shape)
        patches, fits["delta_chi2"] = self._explained(patches, columns.lateral)
        fits["place"] = np.column_stack([starts[0][:, 0], bins[:, 1:]])
        for rows, group in patches.groups():
            part, points = fits[rows], columns.lateral.points
            _describe(part, group, points)
            relative = variance[rows] / unit[rows] ** 2
            height_weights[rows] = self._measure_in_plane(part, group, points, relative)
            pairs.append(self._neighbours(group, bins[rows], part["place"]))
            fits[rows] = part
        for name in ("height", "background", "intensity", "noise", "error"):
            fits[name] *= unit[:, 0]
        planes = columns.projection.sum(axis=1).clip(1e-9)
        fits["background"] = (fits["background"] + floor) / planes
        fits["score"] *= np.sqrt(texture)
        fits["saturated"] = columns.saturated
        if volume.long[0]:
            self._measure_in_depth(fits, columns, height_weights, bins[:, 0])
        return fits, pairs

    def _explained(self, patches: Patches, shapes: Catalogue) -> tuple[Patches, Array]:
        if self.fixed:
            return with_surroundings(patches, shapes)[0], np.zeros(len(patches))
        return compared_with_null(patches, shapes)

    def _with_spot(self, patches: Patches, offsets: Array) -> Patches:
        starts = np.zeros((len(patches), PARAMETERS))
        starts[:, [Y, X]] = offsets
        patches = patches.with_shape(np.full(len(patches), Kind.SPOT), starts)
        if self.fixed:
            patches.prior_deviations[:, Y : LOG_SD + 1] = PRIORS[Kind.NOTHING, Y]
        return patches

    def _measure_in_plane(
        self, fits: Array, patches: Patches, points: Array, variance: Array
    ) -> Array:
        """Fill in positions, sizes and intensities. Return the weights for the heights."""
        volume, long = self.volume, self.volume.long[1:]
        found = integrals(patches, points, variance, self.spread[1], int(long.sum()))
        area = np.prod(_ROOT_TWO_PI * (volume.sds * volume.bin_shape)[1:][long])
        spot = patches.shapes[:, 0]
        fits["place"][:, 1:] += spot[:, [Y, X]] * volume.sds[1:] * long
        fits["sds"] = volume.sds * np.exp(spot[:, [LOG_SD]] * (0, 1, 1))
        fits["height"] = spot[:, AMPLITUDE]
        fits["intensity"] = area * found.values
        fits["noise"], fits["error"] = area * found.noise, area * found.error
        fits["own_log_ratio"][:, 1] = found.log_sd
        fits["precision"][:, 1] = found.precision
        return found.height_weights

    def _neighbours(self, patches: Patches, bins: Array, places: Array) -> Array:
        others = patches.shapes[:, 1:]
        near = np.hypot(others[..., Y], others[..., X]) < _NEIGHBOURS
        spots = (patches.kinds[:, 1:] == Kind.SPOT) & (others[..., AMPLITUDE] > 0)
        row, shape = np.nonzero(near & spots)
        found = bins[row].astype(float)
        found[:, 1:] += others[row, shape][:, [Y, X]] * self.volume.sds[1:]
        return np.stack([found, places[row]], axis=1)

    def _measure_in_depth(
        self, fits: Array, columns: Columns, weights: Array, planes: Array
    ) -> None:
        """Fit a Gaussian along Z to each spot's heights over its background in the planes."""
        volume, squares = self.volume, weights**2
        heights = np.einsum("np,nzp->nz", weights, columns.values)
        variance = np.einsum("np,nzp->nz", squares, columns.variance).clip(1e-30)
        lacking = np.einsum("np,nzp->nz", squares, ~columns.measured)
        measured = lacking < MOSTLY_MEASURED * squares.sum(axis=1, keepdims=True)
        unit = np.sqrt(variance.mean(axis=1))[:, None]
        spread = np.sqrt(variance + (_AXIAL_TOLERANCE * fits["height"][:, None]) ** 2)
        patches = Patches.of(heights / unit, measured * unit / spread, background=False)
        offsets = (fits["place"][:, 0] - planes)[:, None] / volume.sds[0] * (0, 1)
        patches, delta_chi2 = self._explained(
            self._with_spot(patches, offsets), columns.axial
        )
        fits["delta_chi2"][delta_chi2 < _AXIAL_DELTA_CHI2] = 0
        fits["log_ratio"][:, 0] = patches.parameters[:, LOG_SD]
        # The fit in the plane gave the spot's area. `share` is that area's relative error.
        area = fits["intensity"] / np.where(fits["height"], fits["height"], np.inf)
        share = np.sqrt(np.maximum(fits["error"] ** 2 - fits["noise"] ** 2, 0))
        share /= np.maximum(np.abs(fits["intensity"]), fits["noise"])
        scales = area * unit[:, 0] * _ROOT_TWO_PI * volume.sds[0] * volume.bin_shape[0]
        for rows, group in patches.groups():
            relative, scale = variance[rows] / unit[rows] ** 2, scales[rows]
            found = integrals(group, columns.axial.points, relative, self.spread[0], 1)
            part, spot = fits[rows], group.shapes[:, 0]
            part["intensity"], part["noise"] = scale * found.values, scale * found.noise
            part["error"] = scale * np.hypot(found.error, share[rows] * found.values)
            part["height"] = spot[:, AMPLITUDE] * unit[rows, 0]
            part["place"][:, 0] = planes[rows] + spot[:, X] * volume.sds[0]
            part["sds"][:, 0] *= np.exp(spot[:, LOG_SD])
            part["own_log_ratio"][:, 0] = found.log_sd
            part["precision"][:, 0] = found.precision
            fits[rows] = part


def _describe(fits: Array, patches: Patches, points: Array) -> None:
    """Fill in the statistics that decide whether these are spots, and their background."""
    jacobian, residual = patches.linearised(points)
    spot, linear, measured = patches.shapes[:, 0], patches.linear, patches.weights > 0
    misfit = np.square(residual).sum(axis=1) / measured.sum(axis=1).clip(1)
    fits["delta_chi2"] /= np.maximum(misfit, 1)
    fits["alone"], fits["log_ratio"][:, 1] = patches.others == 0, spot[:, LOG_SD]

    # A spot's significance is that of its height, at a fixed position and size.
    free = np.r_[AMPLITUDE, PARAMETERS : jacobian.shape[1]]
    covariance = np.linalg.inv(patches.information(jacobian)[:, free][:, :, free])
    fits["score"] = spot[:, AMPLITUDE] / np.sqrt(covariance[:, 0, 0])

    # The background is the model without its spots. A plane is fitted to it near the spot.
    heights = patches.parameters[:, linear]
    heights[:, :-BACKGROUND] *= patches.kinds != Kind.SPOT
    beneath = np.einsum("nk,nkp->np", heights, jacobian[:, linear])
    beneath /= np.maximum(patches.weights, 1e-30)
    offsets = points - spot[:, [Y, X], None]
    window = np.exp(-np.square(offsets).sum(axis=1)) * measured
    window /= window.sum(axis=1, keepdims=True).clip(1e-30)
    offsets -= np.einsum("nap,np->na", offsets, window)[..., None]
    slopes = np.einsum("nap,np->na", offsets, window * beneath)
    slopes /= np.einsum("nap,np->na", offsets**2, window).clip(1e-9)
    rise = np.linalg.norm(slopes, axis=1) * np.exp(spot[:, LOG_SD])
    fits["slope"] = rise / np.abs(spot[:, AMPLITUDE]).clip(1e-9)
    fits["background"] = (window * beneath).sum(axis=1)
