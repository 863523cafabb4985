"""Bins a volume until a spot's standard deviation is one or two bins."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.measuring.contrasts import RoundAtoms
from napari_mind.multiscale.confidence import ChannelCriterion, ConfidenceSet
from napari_mind.noise.correlation import atom_level

# A spot's standard deviation s stays at least this many bins. In a plane, binning lowers a
# matched filter's response by the factor 1 / sqrt(1 + 1 / (12 s²)), which is then 3%.
_NARROWEST = 1.1
# The Gaussian of `smoothed`, in SDs. It leaves a spot two thirds of its height in a plane.
# Chosen by hand.
_SMOOTHING = 0.7
# Where no photon was counted, the noise model gives no variance. So the variance is at least
# this share of that in the image's dark parts. Chosen by hand, as half their noise level.
_LEAST_VARIANCE = 0.25


def bin_shape_for(sds: Array) -> Array:
    """Return the pixels in a bin along each axis, for spots of these standard deviations."""
    return np.maximum(sds // _NARROWEST, 1).astype(int)


@dataclass(frozen=True)
class BinnedVolume:
    """A binned volume with its noise.

    Arrays have the axes Z, Y and X. Z may have a length of one, or both Z and Y may.
    """

    #: The bins' means, with missing pixels filled in. They are negated to find dark spots.
    values: Array
    sign: int
    #: Each bin's variance as a multiple of the noise model's, as if nothing were missing.
    factor: Array
    #: The bins that hold no measurement, and those among them that are saturated.
    missing: Array
    saturated: Array
    criterion: ChannelCriterion
    #: A spot's standard deviation along each axis, in pixels.
    pixel_sds: Array
    #: Where the middle of the first bin lies in the volume, in pixels.
    first: Array

    @classmethod
    def of(cls, data: ConfidenceSet, sds: Array, sign: int) -> "BinnedVolume":
        """Bin a tile, on a grid of bins that all tiles of the image share."""
        shape, bin_shape = (1, 1, *data.volume.shape)[-3:], bin_shape_for(sds)
        before = np.array((0, 0, *data.origin)[-3:]) % bin_shape

        def summed(values: Array | float) -> Array:
            values = np.broadcast_to(values, data.volume.shape).reshape(shape)
            for axis in np.flatnonzero(bin_shape > 1):
                starts = np.arange(-before[axis], shape[axis], bin_shape[axis]).clip(0)
                values = np.add.reduceat(values, starts, axis, float)
            return values

        clipped = data.saturated
        values = np.where(clipped, data.volume, data.measured)
        counts = summed(1.0)
        return cls(
            sign * summed(values) / counts,
            sign,
            summed(1.0 if data.factor is None else data.factor) / counts**2,
            summed(data.missing | clipped) > 0,
            summed(clipped) > 0,
            data.criterion,
            sds,
            (bin_shape - 1) / 2 - before,
        )

    @cached_property
    def bin_shape(self) -> Array:
        return bin_shape_for(self.pixel_sds)

    @cached_property
    def sds(self) -> Array:
        """A spot's standard deviations in bins, with the blur of binning (Sheppard's term)."""
        return (
            np.sqrt(self.pixel_sds**2 + (self.bin_shape**2 - 1) / 12) / self.bin_shape
        )

    @cached_property
    def long(self) -> Array:
        """Whether the volume extends along each axis."""
        return np.array(self.values.shape) > 1

    def nearest(self, places: Array) -> Array:
        """Return the bin nearest to each of these places, which are in bins."""
        return np.rint(places).astype(int).clip(0, np.subtract(self.values.shape, 1))

    def in_pixels(self, places: Array, sds: Array) -> tuple[Array, Array]:
        """Convert spots' positions and standard deviations from bins to pixels."""
        variance = (sds * self.bin_shape) ** 2 - (self.bin_shape**2 - 1) / 12
        return self.first + places * self.bin_shape, np.sqrt(np.maximum(variance, 0.01))

    def variance(self, values: Array) -> Array:
        """Return the noise model's variance where these are the true values."""
        criterion = self.criterion
        least = max(_LEAST_VARIANCE * criterion.least_variance, 1e-30)
        return np.maximum(criterion.uniform_noise.variance(self.sign * values), least)

    @cached_property
    def filters(self) -> RoundAtoms:
        """The matched filters: differences of Gaussians, a core minus its surroundings."""
        return RoundAtoms(self.values.shape, (0, 0, 0), self.sds.tolist())

    @cached_property
    def smoothed(self) -> Array:
        """The values after slight smoothing, from which each bin's noise is predicted."""
        return ndimage.gaussian_filter(self.values, _SMOOTHING * self.sds * self.long)

    @cached_property
    def inflation(self) -> float:
        """The factor by which correlation raises the noise at a spot's scale."""
        return self.level(self._atom, 0.0)

    @cached_property
    def tail_inflation(self) -> float:
        """`inflation`, with an allowance for a sensor's few very noisy pixels."""
        return self.level(self._atom, self.criterion.noise.tail)

    def level(self, weights: Array, tail: float) -> float:
        """Return the noise of a weighted sum of bins, relative to that of white noise."""
        correlation = ((), (), *self.criterion.correlation)[-3:]
        if not (any(correlation) or tail):
            return 1.0
        atom = np.kron(weights, np.ones(self.bin_shape))
        return atom_level(atom / np.linalg.norm(atom), correlation, tail)

    @cached_property
    def _atom(self) -> Array:
        """The matched filter's kernel, to 6 SDs. Its surroundings end at 6.25."""
        shape = tuple(
            min(n, 2 * math.ceil(6 * sd) + 1)
            for n, sd in zip(self.values.shape, self.sds, strict=True)
        )
        rounds = RoundAtoms(shape, (0, 0, 0), self.sds.tolist())
        middle = np.zeros(shape, np.float32)
        middle[tuple(n // 2 for n in shape)] = 1
        return rounds.adjoint(middle)
