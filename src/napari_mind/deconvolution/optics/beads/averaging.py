"""Registers beads and averages them, without their neighbours' intensity."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Region
from napari_mind.deconvolution.optics.beads.smoothing import ring_numbers
from napari_mind.deconvolution.optics.beads.spots import BeadCandidates, box_around

# The most that a PSF reaches to each side, in lateral FWHM. That is the radius of a wide-field
# cone about 4 micrometres from the focus, at a numerical aperture of 1.3. The value is
# empirical.
_REACH = 32
# It also ends at this multiple of the distance within which 95% of the pixels have a bead. The
# value is empirical.
_SPACINGS = 1.5
# The number of expectation-maximisation rounds. Each costs a pass over all spots. After three,
# under 10% of the intensity of simulated, overlapping wide-field cones is misplaced.
_ROUNDS = 3
# A bead's voxel counts half if it differs from the mean of all by this many standard deviations
# of the noise, plus this share of that mean. The values are empirical.
_OUTLYING, _OUTLYING_SHARE = 4, 0.5
# A voxel of the PSF lies inside the image for at least this share of the beads. The value is
# empirical.
_COVERED = 0.25
# The radius of the Lanczos kernel that shifts a bead by a fraction of a voxel. The value is
# empirical.
_LOBES = 4
# The first model falls with this power of the distance. Later models keep that shape as a
# floor, at this share of their peak. The values are empirical.
_FIRST_FALL, _MODEL_FLOOR = 4, 1e-3


class Field:
    """An image without its background, modelled as a sum of spots."""

    def __init__(self, image: Array, spots: BeadCandidates, isolated: Array) -> None:
        self._image = image
        self._spots = spots
        self._isolated = np.flatnonzero(isolated)
        reach = min(
            _REACH * spots.lateral_fwhm,
            _SPACINGS * np.quantile(spots.distances(), 0.95),
        )
        centres = np.rint(spots.centres[isolated])
        # Along each axis, the PSF extends as far as half of the beads were imaged.
        sides = np.median([centres, np.subtract(image.shape, 1) - centres], axis=1)
        radii = sides.max(axis=0)
        radii[-2:] = np.minimum(radii[-2:], math.ceil(reach))
        self._radii = radii.astype(int)
        self._shape = tuple(2 * self._radii + 1)
        offsets = np.ogrid[tuple(slice(-r, r + 1) for r in self._radii[-2:])]
        #: Each lateral pixel's distance from the PSF's axis, and its ring.
        self._distances = np.sqrt(sum(o**2 for o in offsets))
        self._rings = np.rint(ring_numbers(self._distances)).astype(int)

    def average(self, noise: float) -> tuple[Array, Array]:
        """Return the mean bead, centred, and the variance of each of its voxels."""
        model = self._model(noise) if len(self._spots) > 1 else None
        mean, variance = self._mean(model, noise)
        if len(self._isolated) < 3:
            return mean, variance
        return self._mean(model, noise, mean)

    def _boxes(self, spot: int) -> tuple[Region, Region]:
        """Return where a spot's box lies in the image, and in the PSF."""
        centre = self._spots.centres[spot]
        outer = box_around(centre, self._radii, self._image.shape)
        starts = np.rint(centre).astype(int) - self._radii
        inner = tuple(
            slice(part.start - start, part.stop - start)
            for part, start in zip(outer, starts, strict=True)
        )
        return outer, inner

    def _model(self, noise: float) -> Array:
        """Return a rotationally symmetric PSF, by which each voxel is divided among spots.

        Each round divides the intensity by the last round's model, and averages the shares.
        That is the expectation-maximisation algorithm. It starts from a steep fall, which
        gives each voxel to the nearest spot.
        """
        steep = (1 + self._distances / self._spots.lateral_fwhm) ** -_FIRST_FALL
        model = np.broadcast_to(steep.astype(np.float32), self._shape)
        for _ in range(_ROUNDS):
            total, weights = np.zeros((2, *self._shape), np.float32)
            for spot, inner, values, weight in self._shares(model):
                total[inner] += weight * values
                weights[inner] += weight * self._spots.brightness[spot]
            means = self._ring_sums(total) / (self._ring_sums(weights) + 1e-30)
            # Where only noise is left, the nearest spot still gets the voxel.
            floor = steep * (
                _MODEL_FLOOR * means.max() + noise / self._spots.brightness.max()
            )
            model = (np.maximum(means[..., self._rings], 0) + floor).astype(np.float32)
        return model

    def _ring_sums(self, values: Array) -> Array:
        planes = values.reshape(-1, self._rings.size)
        sums = [np.bincount(self._rings.ravel(), plane) for plane in planes]
        return np.reshape(sums, (*values.shape[: -self._rings.ndim], -1))

    def _shares(
        self, model: Array | None
    ) -> Iterator[tuple[int, Region, Array, Array]]:
        """Yield each isolated bead's number, box in the PSF, own intensity and weights."""
        brightness = self._spots.brightness.astype(np.float32)
        if model is not None:
            predicted = np.zeros_like(self._image)
            for spot in range(len(self._spots)):
                outer, inner = self._boxes(spot)
                predicted[outer] += brightness[spot] * model[inner]
        for spot in self._isolated.tolist():
            outer, inner = self._boxes(spot)
            share = np.ones_like(self._image[outer])
            if model is not None:
                share = brightness[spot] * model[inner] / (predicted[outer] + 1e-30)
            # The weight masks the voxels that are mostly a neighbour's.
            yield spot, inner, share * self._image[outer], np.square(share)

    def _mean(
        self, model: Array | None, noise: float, earlier: Array | None = None
    ) -> tuple[Array, Array]:
        """Average the registered beads. Voxels far from an `earlier` mean count less."""
        total, weights, shares, counts = np.zeros((4, *self._shape), np.float32)
        for spot, inner, values, weight in self._shares(model):
            centre = self._spots.centres[spot]
            brightness = float(self._spots.brightness[spot])
            values = _shifted(values, centre - np.rint(centre))
            if earlier is not None:
                expected = brightness * earlier[inner]
                allowed = _OUTLYING * noise + _OUTLYING_SHARE * np.abs(expected)
                weight = weight / (1 + np.square((values - expected) / allowed))
            total[inner] += weight * values
            weights[inner] += weight * brightness
            shares[inner] += weight
            counts[inner] += 1
        covered = (weights > 1e-4 * weights.max()) & (
            counts >= _COVERED * len(self._isolated)
        )
        weights = np.where(covered, weights, 1).astype(np.float64)
        variance = np.where(covered, shares * np.square(noise / weights), np.inf)
        return covered * total / weights, variance


def _shifted(values: Array, offsets: Array) -> Array:
    """Return the values at positions that lie these fractions of a voxel further on."""
    for axis, offset in enumerate(offsets):
        places = np.arange(-_LOBES, _LOBES + 1) - offset
        taps = np.sinc(places) * np.sinc(places / _LOBES) * (np.abs(places) < _LOBES)
        values = ndimage.correlate1d(values, taps / taps.sum(), axis, mode="nearest")
    return values
