"""Fits a Gaussian to each spot of a volume, in the raw data, and measures its intensity.

All spots are fitted together by Gauss-Newton updates. Each update comes from the spot's own
patch, in which its nearest neighbours and a local background are free too. So overlapping spots
share their light, and their errors include that. All pixels get equal weights. The fit then
recovers the same share of a spot that is not Gaussian, however bright the spot is.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.measuring.spots.binning import BinnedVolume
from napari_mind.measuring.spots.model import (
    HEIGHT,
    PLACE,
    RADII,
    SIZES,
    SpotModel,
    at_pixels,
    gaussians,
)

#: A fitted spot. Lengths are in pixels, along Z, Y and X. Pairs are about the logarithm of the
#: SD, along Z and within the plane.
FIT: Any = np.dtype(
    [
        ("place", float, 3),
        ("sds", float, 3),
        ("background", float),
        ("intensity", float),
        # The intensity's standard error if the size were known, and in total.
        ("noise", float),
        ("error", float),
        ("score", float),
        # The intensity in standard errors, if only the misfit around the spot counts as noise.
        # A spot that is merely not round is no less of a spot.
        ("prominence", float),
        # The size that the spot's own pixels give, and one over its variance.
        ("own_size", float, 2),
        ("precision", float, 2),
        # How the logarithm of the fitted intensity changes with the size that is assumed.
        ("slope", float, 2),
        # Whether the patch holds only this spot, a sloping background and noise.
        ("alone", bool),
        ("saturated", bool),
        # Whether pixels of the spot's core are missing.
        ("missing", bool),
    ]
)
# The background includes a fibre from this many standard errors on. The best of those that are
# tried reaches that in fewer than 1 of 100 patches of noise.
_FIBRE_ERRORS = 4.0
# From this many on, a faint fibre may be there, and the spot is not alone. The value is
# empirical.
_FIBRE_HINT = 2.5
# A spot's core ends at this many SDs, where it has 14% of its height.
_CORE = 2
# Its surroundings begin where it has this share of its height, at three SDs.
_AROUND = 0.01
# The bias from fitting a position is computed as if every spot were at least this many standard
# errors high, because its formula holds only for clear peaks. Chosen by hand.
_FAINTEST = 3


def fit_spots(
    volume: BinnedVolume, model: SpotModel, updates: int, monitor: Monitor
) -> Array:
    """Improve the model so many times, and return a `FIT` for each of its spots.

    A new model's first update fits only the heights.
    """
    spots = np.zeros(len(model.start), FIT)
    for update in range(1, updates + 1):
        residual, parameters = volume.values - model.image(), model.parameters.copy()
        for rows in model.batches:
            monitor.checkpoint()
            fit = _LinearFit(volume, model, rows, residual)
            parameters[rows], model.misfit[rows] = fit.parameters, fit.misfit
            if update == updates:
                spots[rows] = fit.spots()
        model.parameters = parameters
    return spots


class _LinearFit:
    """One update of a batch of spots. Pixels are in units of their patch's noise and misfit.

    The unknowns are the free parameters of the spot, then those of each neighbour, and then
    those of the background.
    """

    def __init__(
        self, volume: BinnedVolume, model: SpotModel, rows: Array, residual: Array
    ) -> None:
        self._volume, self._model, self._rows = volume, model, rows
        self._free = np.flatnonzero(model.priors.max(axis=0) > 0)
        sds = (model.radii[rows[0]] / RADII).clip(0.5).tolist()
        self._level = volume.noise_level(tuple(sds))
        self._fibre_score = np.zeros(len(rows))
        self._axes, self._index, inside = model.patches(rows)
        self._measured = inside & ~volume.missing.take(self._index)
        self._offsets = model.offsets(rows, self._axes)
        self._spot = gaussians(self._offsets)
        data = volume.values.take(self._index)
        level = np.average(data, axis=1, weights=self._spot**2 + 1e-30)
        typical = volume.variance(level) * volume.factor[*model.bins[rows].T]
        self._unit = unit = np.sqrt(typical + model.misfit[rows])
        values = residual.take(self._index)
        self._floor = np.median(values, axis=1)
        values = (values - self._floor[:, None]) / unit[:, None] * self._measured
        self._solve(values := values.astype(np.float32))

        moves = np.zeros_like(model.parameters[rows])
        moves[:, self._free] = self._solution[:, : len(self._free)]
        moves[:, HEIGHT] *= unit
        #: The spots' parameters after the update.
        self.parameters = model.after(rows, moves)

        self._left = (values - self._combination(self._solution)) * unit[:, None]
        true = data - self._left
        self._variance = (
            volume.variance(true) * volume.factor.take(self._index) * self._measured
        )
        #: By how much the residual's variance exceeds the noise's, beyond chance.
        self.misfit = self._excess(self._measured)

    def _excess(self, where: Array) -> Array:
        variance = self._variance * where
        chance = 2 * self._level * np.sqrt(2 * np.square(variance).sum(axis=1))
        excess = np.sum(self._left**2 * where - variance, axis=1) - chance
        return excess.clip(0) / where.sum(axis=1).clip(1)

    def _solve(self, values: Array) -> None:
        model, free = self._model, self._free
        group = [rows for rows in model.groups[self._rows].T if rows[0] >= 0]
        columns = [column for rows in group for column in self._derivatives(rows)]
        self._of_background = slice(len(columns), None)
        columns += self._background(values)
        self._columns = np.stack(columns, axis=1)
        if not self._measured.all():
            self._columns *= self._measured[:, None]
        priors, away = np.full((2, len(values), len(columns)), [[[np.inf]], [[0.0]]])
        for number, rows in enumerate(group):
            # The height comes first, and has no prior.
            own = slice(number * len(free) + 1, (number + 1) * len(free))
            priors[:, own] = model.priors[rows][:, free[1:]]
            away[:, own] = (model.parameters[rows] - model.start[rows])[:, free[1:]]
        # These limits, and a slightly raised diagonal, keep the matrix regular.
        precisions = priors.clip(1e-6, 1e3) ** -2
        information = (self._columns @ self._columns.swapaxes(1, 2)).astype(float)
        diagonal = np.einsum("nkk->nk", information)
        diagonal += precisions + 1e-6 * diagonal
        self._covariance = np.linalg.inv(information)
        gradient = (self._columns @ values[..., None])[..., 0] - away * precisions
        self._solution = np.einsum("nkl,nl->nk", self._covariance, gradient)

    def _combination(self, factors: Array, part: slice = slice(None)) -> Array:
        factors = factors[:, part].astype(np.float32)
        return (factors[:, None] @ self._columns[:, part])[:, 0]

    def _derivatives(self, rows: Array) -> list[Array]:
        """Return how the patches change with the free parameters of one spot in each."""
        model, parameters = self._model, self._model.parameters[rows]
        offsets = model.offsets(rows, self._axes)
        shape, (z, y, x) = gaussians(offsets), at_pixels(offsets)
        spot = shape * (parameters[:, HEIGHT] / self._unit).astype(np.float32)[:, None]
        deep, tall, wide = model.sds(rows, parameters).astype(np.float32).T[..., None]
        factors = z / deep, y / tall, x / wide, z**2, y**2 + x**2
        return [shape, *(spot * factors[number - 1] for number in self._free[1:])]

    def _background(self, values: Array) -> list[Array]:
        """Return a level, its slopes, its bend along Z, and any fibre through the patch."""
        (z, y, x), (deep, tall, wide) = at_pixels(self._offsets), self._volume.long
        columns = [np.ones_like(x), x]
        if tall:
            columns.append(y)
        if tall and wide:
            columns.append(self._fibre(values))
        if deep:
            columns += [z, z**2]
        return columns

    def _fibre(self, values: Array) -> Array:
        """Return the straight fibre that best fits the pixels around each spot, or zeros."""
        fibres, tests = _fibres(*self._model.radii[self._rows[0], 1:].tolist())
        depth = np.exp(-(self._offsets[0] ** 2) / 2)
        planes = values.reshape(len(values), -1, fibres.shape[1])
        sums = np.einsum("nz,nzp->np", depth, planes)
        scores = (sums[:, None] @ tests.T)[:, 0]
        errors = self._level * np.linalg.norm(depth, axis=1).clip(1e-9)
        self._fibre_score = scores.max(axis=1) / errors
        clear = self._fibre_score > _FIBRE_ERRORS
        found = np.where(clear[:, None], fibres[scores.argmax(axis=1)], 0)
        return (depth[:, :, None] * found[:, None]).reshape(values.shape)

    def spots(self) -> Array:
        """Return the spots' `FIT`s after this update."""
        volume, rows, parameters = self._volume, self._rows, self.parameters
        spots, sds = np.zeros(len(rows), FIT), self._model.sds(rows, parameters)
        spots["place"], spots["sds"] = volume.in_pixels(parameters[:, PLACE], sds)
        extents = np.where(volume.long, np.sqrt(2 * np.pi) * sds, 1) * volume.bin_shape
        area, height = extents.prod(axis=1), parameters[:, HEIGHT]

        # The sizes are pooled later. So the height's error is that for known sizes.
        covariance, columns = (
            self._covariance,
            np.flatnonzero(self._free >= SIZES.start),
        )
        of_sizes = covariance[:, columns][:, :, columns]
        slopes = np.linalg.solve(of_sizes, covariance[:, columns, :1])[..., 0]
        response = covariance[:, 0] - np.einsum(
            "ns,nsk->nk", slopes, covariance[:, columns]
        )
        noise = self._error(response, self.misfit)
        around = self._excess(self._measured & (self._spot < _AROUND))
        spots["prominence"] = height / self._error(
            response, np.minimum(around, self.misfit)
        )

        # A fitted position moves towards positive noise, which raises the height: each free
        # coordinate adds one to its square, in standard errors.
        coordinates = np.count_nonzero(self._model.priors[rows, PLACE], axis=1)
        bias = coordinates / 2 / np.maximum(height / noise, _FAINTEST) ** 2
        spots["intensity"], spots["noise"] = area * height * (1 - bias), area * noise

        sides, variance = (
            self._free[columns] - SIZES.start,
            np.einsum("nss->ns", of_sizes),
        )
        precision = np.maximum(1 / variance - self._model.size_prior**-2, 1e-3)
        spots["own_size"] = np.log(spots["sds"][:, ::2])
        pull = parameters[:, SIZES][:, sides] * (1 / (variance * precision) - 1)
        spots["own_size"][:, sides] += pull
        # Correlation and misfit make the size less certain, as they do the height.
        certainty = response[:, 0] * (self._unit / noise) ** 2
        spots["precision"][:, sides] = precision * certainty[:, None]
        dimensions = np.take([volume.long[0], volume.long[1:].sum()], sides)
        relative = slopes * (self._unit / np.maximum(height, noise))[:, None]
        spots["slope"][:, sides] = (dimensions + relative).clip(0, 2)

        beneath = self._combination(self._solution, self._of_background)
        mean = np.average(beneath, axis=1, weights=self._spot * self._measured + 1e-30)
        spots["background"] = self._floor + self._unit * mean
        lone = self._model.groups[rows, 1] < 0
        spots["alone"] = lone & (self._fibre_score < _FIBRE_HINT) & (self.misfit == 0)
        core = self._spot > np.exp(-(_CORE**2) / 2)
        spots["saturated"] = (volume.saturated.take(self._index) & core).any(axis=1)
        return spots

    def _error(self, response: Array, misfit: Array) -> Array:
        """Return the standard error of an estimate, given its row of the covariance."""
        # What the model misses is smooth, so it does not average out over the spot's core.
        missed = misfit * np.sum(self._spot**2, axis=1)
        variance = self._variance * self._level**2 + missed[:, None]
        squares = self._combination(response) ** 2 * variance
        return np.sqrt(squares.sum(axis=1)).clip(1e-30)


@lru_cache(maxsize=32)
def _fibres(tall: int, wide: int) -> tuple[Array, Array]:
    """Return straight fibres through a patch with these radii, and a test for each.

    They are as wide as the spot, in 12 directions and at 6 distances from it. A test has unit
    norm. It leaves out the spot's core, and ignores a sloping background.
    """
    pixels = np.mgrid[-tall : tall + 1, -wide : wide + 1].reshape(2, -1)
    y, x = pixels * RADII[-1] / max(tall, wide)
    angles, shifts = np.arange(12) * np.pi / 12, np.linspace(-_CORE, _CORE, 6)
    across = np.outer(np.sin(angles), y) + np.outer(np.cos(angles), x)
    fibres = np.exp(-((across - shifts[:, None, None]) ** 2) / 2).reshape(-1, len(x))
    ring = np.hypot(y, x) > _CORE
    slopes = np.linalg.qr(np.column_stack([ring, ring * y, ring * x]))[0]
    tests = fibres * ring - (fibres * ring) @ slopes @ slopes.T
    tests /= np.linalg.norm(tests, axis=1, keepdims=True).clip(1e-9)
    return fibres.astype(np.float32), tests.astype(np.float32)
