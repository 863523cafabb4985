"""Cuts the patches around places out of a volume, as planes that a model is fitted to."""

from dataclasses import dataclass

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.measuring.spots.binning import BinnedVolume
from napari_mind.measuring.spots.shapes import CORE, Catalogue, catalogue

# No real spot is exactly a Gaussian. An Airy pattern departs from one by 3% of its height in
# the core, and its first ring has under 2%. So a pixel may differ from the model by the first
# share of its own height over the patch's minimum, plus the second share of the patch's peak.
_OWN_TOLERANCE, _PEAK_TOLERANCE = 0.03, 0.007
# A pixel's variance is at least this share of its patch's mean variance, which bounds its
# weight. Chosen by hand.
_QUIETEST = 0.05
#: A weighted sum counts as measured if filled-in values have under this share of its weight.
#: Chosen by hand: filled-in values that are wrong by 10% then change the sum by about 1%.
MOSTLY_MEASURED = 0.1


@dataclass(frozen=True)
class Columns:
    """The discs around each place in nearby planes. Arrays are (place, plane, point)."""

    lateral: Catalogue
    axial: Catalogue
    values: Array
    variance: Array
    measured: Array
    #: The weights, as (place, plane), that sum the planes to the height of a spot.
    projection: Array
    #: How far each point of the projection may miss the model, besides its noise.
    tolerance: Array
    saturated: Array

    @classmethod
    def around(cls, volume: BinnedVolume, bins: Array, depths: Array) -> "Columns":
        """`depths` says how far each spot is thought to lie from its bin's plane."""
        deep, tall, wide = volume.sds.tolist()
        lateral = catalogue((tall, wide), not volume.long[1])
        axial = catalogue((1.0, deep if volume.long[0] else 1e-3), True)
        index = [
            bins[:, 0, None, None] + axial.offsets[1][:, None],
            *(bins[:, 1:].T[:, :, None, None] + lateral.offsets[:, None, None]),
        ]
        inside = np.ones((), bool)
        for axis, length in enumerate(volume.values.shape):
            inside = inside & (index[axis] >= 0) & (index[axis] < length)
            index[axis] = index[axis].clip(0, length - 1)
        at = np.ravel_multi_index(np.broadcast_arrays(*index), volume.values.shape)
        values, smoothed = volume.values.take(at), volume.smoothed.take(at)
        measured = inside & ~volume.missing.take(at)
        variance = (
            volume.variance(smoothed) * volume.factor.take(at) * volume.inflation**2
        )
        variance = np.maximum(
            variance, _QUIETEST * variance.mean((1, 2), keepdims=True)
        )
        profile = np.exp(-((axial.points[1] - depths[:, None] / deep) ** 2) / 2)
        profile *= measured.any(axis=2)
        projection = profile / np.square(profile).sum(1, keepdims=True).clip(1e-9)
        height = np.einsum("nz,nzp->np", projection, smoothed)
        height -= height.min(axis=1, keepdims=True)
        tolerance = _OWN_TOLERANCE * height + _PEAK_TOLERANCE * height.max(1)[:, None]
        core = (np.hypot(*lateral.points) < CORE) & (
            np.abs(axial.points[1, :, None]) < CORE
        )
        clipped = (volume.saturated.take(at) & core).any(axis=(1, 2))
        return cls(
            lateral, axial, values, variance, measured, projection, tolerance, clipped
        )

    def projected(self) -> tuple[Array, Array, Array]:
        """Return the patches, their variance, and which of their points are measured."""
        weights = self.projection
        lacking = np.einsum("nz,nzp->np", weights, ~self.measured)
        return (
            np.einsum("nz,nzp->np", weights, self.values),
            np.einsum("nz,nzp->np", weights**2, self.variance).clip(1e-30),
            lacking < MOSTLY_MEASURED * weights.sum(axis=1, keepdims=True),
        )
