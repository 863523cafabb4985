"""Fits a Gaussian spot at each of some places, and measures its intensity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.estimation.spots.binning import BinnedVolume
from napari_mind.estimation.spots.fitting import BACKGROUND, Patches, explained, refine
from napari_mind.estimation.spots.patches import Columns
from napari_mind.estimation.spots.shapes import (
    AMPLITUDE,
    PARAMETERS,
    PRIORS,
    WIDTH,
    Kind,
    X,
    Y,
)

#: A fitted spot. Lengths are in bins. Pairs are along Z and within the plane.
FIT: Any = np.dtype(
    [
        ("place", float, 3),
        ("widths", float, 3),
        ("height", float),
        ("background", float),
        ("intensity", float),
        # The standard error of the intensity: from noise at the fitted shape, and in all.
        ("noise", float),
        ("error", float),
        # The height in standard errors, beside whatever else the patch holds.
        ("score", float),
        # The logarithm of the width over the expected one, with only a loose prior.
        ("excess", float, 2),
        # The same without any prior, and one over its variance.
        ("own_excess", float, 2),
        ("precision", float, 2),
        ("saturated", bool),
    ]
)
# A width that lies this many standard deviations from the expected one is the spot's own.
_OUTLYING = 2.5
# Other spots are reported up to this many widths away. Further out, they are peaks too.
_NEIGHBOURS = 4.5


@dataclass(frozen=True)
class Photometer:
    """Measures spots in a volume, with what is known of their widths.

    Attributes
    ----------
    spread
        The standard deviation of the logarithm of spots' widths, along Z and in the plane.
    held
        Whether the positions are given, so that a spot is measured even where it is gone.
    """

    volume: BinnedVolume
    spread: tuple[float, float]
    held: bool = False

    def fit(
        self, places: Array, texture: Array, beside: Array | None = None
    ) -> tuple[Array, Array]:
        """Return a `FIT` for each place, and the pairs of a further spot and such a place.

        `texture` is the spread around each, as a multiple of the noise's. `beside` has, for each place, that of a known spot nearby.
        """
        volume = self.volume
        bins = np.rint(places).astype(int).clip(0, np.array(volume.values.shape) - 1)
        columns = Columns.around(volume, bins, (places - bins)[:, 0])
        values, variance, measured = columns.projected()
        floor = np.median(values, axis=1)
        unit = np.sqrt(variance.mean(axis=1))[:, None]
        patches = Patches.of(
            (values - floor[:, None]) / unit,
            measured
            * unit
            / np.sqrt(variance * texture[:, None] ** 2 + columns.tolerance**2),
        )
        for start in [places] if beside is None else [places, beside]:
            patches = self._with_spot(patches, ((start - bins) / volume.widths)[:, 1:])
        fits, pairs = np.zeros(len(places), FIT), [np.empty((0, 2, 3))]
        fits["saturated"], fits["place"][:, 0] = columns.saturated, places[:, 0]
        duals = np.zeros(values.shape)
        for rows, group in explained(patches, columns.lateral, self.held):
            relative = variance[rows] / unit[rows] ** 2
            fits[rows], duals[rows] = self._lateral(
                group, columns, relative, fits[rows]
            )
            fits["score"][rows] *= texture[rows]
            fits["place"][rows, 1:] += bins[rows, 1:]
            pairs.append(self._neighbours(group, bins[rows], fits["place"][rows]))
        for name in ("height", "background", "intensity", "noise", "error"):
            fits[name] *= unit[:, 0]
        total = columns.projection.sum(axis=1).clip(1e-9)
        fits["background"] = (fits["background"] + floor) / total
        if volume.long[0]:
            self._axial(fits, columns, duals, bins[:, 0])
        return fits, np.concatenate(pairs)

    def _with_spot(self, patches: Patches, offsets: Array) -> Patches:
        starts = np.zeros((len(patches), PARAMETERS))
        starts[:, [Y, X]] = offsets
        patches = patches.with_shape(np.full(len(patches), Kind.SPOT), starts)
        if self.held:
            patches.prior_deviations[:, Y : WIDTH + 1] = PRIORS[Kind.NOTHING, Y]
        return patches

    def _lateral(
        self, patches: Patches, columns: Columns, variance: Array, fits: Array
    ) -> tuple[Array, Array]:
        """Fill in what the projection tells. Also return the weights that give a height."""
        points, volume = columns.lateral.points, self.volume
        information = patches.information(patches.linearised(points)[0])
        # A spot's significance is that of its height, with its position and width held.
        others = np.r_[AMPLITUDE, PARAMETERS : information.shape[1]]
        error = np.sqrt(np.linalg.inv(information[:, others][:, :, others])[:, 0, 0])
        fits["score"] = patches.parameters[:, AMPLITUDE] / error
        fits["excess"][:, 1] = patches.parameters[:, WIDTH]
        _expect_widths(patches, information, self.spread[1])
        # With equal weights, a spot that is no Gaussian keeps one share of its intensity,
        # however bright it is.
        core = np.exp(-np.square(points).sum(axis=0))
        typical = np.sqrt(variance @ core / core.sum())[:, None]
        patches.weights = ((patches.weights > 0) / typical).astype(np.float32)
        dimensions = int(volume.long[1:].sum())
        found = _Integral.of(patches, points, variance, dimensions)
        area = np.prod(
            np.sqrt(2 * np.pi) * volume.widths[1:] * volume.steps[1:],
            where=volume.long[1:],
        )
        spot, plane = patches.shapes[:, 0], patches.parameters[:, -BACKGROUND:]
        fits["place"][:, 1:] = spot[:, [Y, X]] * volume.widths[1:] * volume.long[1:]
        fits["widths"] = volume.widths * np.exp(spot[:, [WIDTH]] * (0, 1, 1))
        fits["height"] = spot[:, AMPLITUDE]
        fits["background"] = plane[:, 0] + (plane[:, 1:] * spot[:, [Y, X]]).sum(axis=1)
        for name in ("intensity", "noise", "error"):
            fits[name] = area * getattr(found, name)
        fits["own_excess"][:, 1], fits["precision"][:, 1] = (
            found.excess,
            found.precision,
        )
        return fits, found.dual

    def _neighbours(self, patches: Patches, bins: Array, places: Array) -> Array:
        others = patches.shapes[:, 1:]
        near = np.hypot(others[..., Y], others[..., X]) < _NEIGHBOURS
        spots = (patches.kinds[:, 1:] == Kind.SPOT) & (others[..., AMPLITUDE] > 0)
        row, shape = np.nonzero(near & spots)
        found = bins[row].astype(float)
        found[:, 1:] += others[row, shape][:, [Y, X]] * self.volume.widths[1:]
        return np.stack([found, places[row]], axis=1)

    def _axial(
        self, fits: Array, columns: Columns, duals: Array, planes: Array
    ) -> None:
        """Fit each spot's heights in the planes, which are free of its surroundings."""
        volume, points = self.volume, columns.axial.points
        heights = np.einsum("np,nzp->nz", duals, columns.values)
        variance = np.einsum("np,nzp->nz", duals**2, columns.variance).clip(1e-30)
        lacking = np.einsum("np,nzp->nz", duals**2, ~columns.measured)
        measured = lacking < 0.1 * np.square(duals).sum(axis=1, keepdims=True)
        unit = np.sqrt(
            (variance * columns.projection).sum(1)
            / columns.projection.sum(1).clip(1e-9)
        ).clip(1e-15)
        tolerance = 0.05 * np.abs(fits["height"])
        patches = Patches.of(
            heights / unit[:, None],
            measured * (unit / np.hypot(unit, tolerance))[:, None],
            background=False,
        )
        offsets = (fits["place"][:, 0] - planes)[:, None] / volume.widths[0] * (0, 1)
        for rows, group in explained(
            self._with_spot(patches, offsets), columns.axial, self.held
        ):
            part, scale = fits[rows], unit[rows]
            part["excess"][:, 0] = group.parameters[:, WIDTH]
            information = group.information(group.linearised(points)[0])
            _expect_widths(group, information, self.spread[0])
            group.weights = (group.weights > 0).astype(np.float32)
            found = _Integral.of(group, points, variance[rows] / scale[:, None] ** 2, 1)
            spot = group.shapes[:, 0]
            # The lateral fit has the spot's area, and its error is a share of that.
            length = np.sqrt(2 * np.pi) * volume.widths[0] * volume.steps[0] * scale
            lateral = np.sqrt(np.maximum(part["error"] ** 2 - part["noise"] ** 2, 0))
            area = np.prod(
                np.sqrt(2 * np.pi) * part["widths"][:, 1:] * volume.steps[1:], axis=1
            )
            share = lateral / np.maximum(np.abs(part["intensity"]), part["noise"])
            bias = part["intensity"] / (area * part["height"])
            part["intensity"] = found.intensity * length * area * bias
            part["noise"] = found.noise * length * area
            part["error"] = np.hypot(
                found.error * length * area, share * part["intensity"]
            )
            part["height"] = spot[:, AMPLITUDE] * scale
            part["place"][:, 0] = planes[rows] + spot[:, X] * volume.widths[0]
            part["widths"][:, 0] *= np.exp(spot[:, WIDTH])
            part["own_excess"][:, 0], part["precision"][:, 0] = (
                found.excess,
                found.precision,
            )
            fits[rows] = part


def _expect_widths(patches: Patches, information: Array, spread: float) -> None:
    """Narrow the priors on spots' widths to the population's, unless one clearly differs."""
    errors = np.einsum("nkk->nk", np.linalg.inv(information))
    for shape, kinds in enumerate(patches.kinds.T):
        at, spots = shape * PARAMETERS + WIDTH, kinds == Kind.SPOT
        beyond = patches.parameters[:, at] ** 2 - _OUTLYING**2 * (
            errors[:, at] + spread**2
        )
        deviations = np.sqrt(spread**2 + np.maximum(beyond, 0))
        patches.prior_deviations[spots, at] = np.minimum(
            deviations, patches.prior_deviations[:, at]
        )[spots]


@dataclass(frozen=True)
class _Integral:
    """The first spots' heights times their widths, in units of the expected width."""

    intensity: Array
    noise: Array
    error: Array
    excess: Array
    precision: Array
    dual: Array

    @classmethod
    def of(
        cls, patches: Patches, points: Array, variance: Array, dimensions: int
    ) -> "_Integral":
        """Refine the fit, and carry the pixels' `variance` through it."""
        refine(patches, points)
        jacobian, _ = patches.linearised(points)
        information = patches.information(jacobian)
        covariance, linear = np.linalg.inv(information), patches.linear
        height, excess = patches.parameters[:, [AMPLITUDE, WIDTH]].T
        size = np.exp(dimensions * excess)
        slope = (
            covariance[:, AMPLITUDE]
            + (dimensions * height)[:, None] * covariance[:, WIDTH]
        )
        influence = np.einsum("nk,nkp->np", slope, jacobian) * patches.weights
        prior = patches.prior_deviations[:, WIDTH]
        error = np.sqrt(
            (influence**2 * variance).sum(1) + (slope[:, WIDTH] / prior) ** 2
        )
        held = np.linalg.inv(information[:, linear][:, :, linear])[:, 0]
        dual = np.einsum("nk,nkp->np", held, jacobian[:, linear]) * patches.weights
        noise = np.sqrt((dual**2 * variance).sum(axis=1))
        # A fit moves to where the noise is highest. That raises the height by this share.
        free = (
            1
            - np.einsum("nkk->nk", covariance)[:, [Y, X]]
            / patches.prior_deviations[:, [Y, X]] ** 2
        )
        gain = (
            free.sum(axis=1).round()
            / 2
            / np.maximum((height / noise.clip(1e-30)) ** 2, 9)
        )
        precision = np.maximum(1 / covariance[:, WIDTH, WIDTH] - prior**-2, 1e-9)
        own = excess / (covariance[:, WIDTH, WIDTH] * precision)
        return cls(
            height * size * (1 - gain), noise * size, error * size, own, precision, dual
        )
