"""The volume that is searched: without its padding, and binned if the spots are large."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_mind.core.arrays import Array, Shape, corner
from napari_mind.measuring.contrasts import RoundAtoms
from napari_mind.multiscale.confidence import ChannelCriterion, ConfidenceSet
from napari_mind.noise.correlation import Correlation, atom_level
from napari_mind.noise.validity import measured_box

#: The pixels in a bin along Z, Y and X.
BinShape = tuple[int, ...]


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
    bin_shape: Array
    #: Where the middle of the first bin lies in the window, in pixels.
    first: Array

    @classmethod
    def of(cls, data: ConfidenceSet, bins: BinShape, sign: int) -> "BinnedVolume":
        """Bin a window, on a grid of bins that all tiles of the image share."""
        shape, bin_shape = (1, 1, *data.volume.shape)[-3:], np.array(bins)
        clipped = data.saturated
        box = measured_box((data.missing & ~clipped).reshape(shape))
        before = np.add((0, 0, *data.origin)[-3:], corner(box)) % bin_shape

        def sums(values: Array | float) -> Array:
            values = np.broadcast_to(values, data.volume.shape).reshape(shape)[box]
            for axis in np.flatnonzero(bin_shape > 1):
                starts = np.arange(-before[axis], values.shape[axis], bin_shape[axis])
                values = np.add.reduceat(values, starts.clip(0), axis, float)
            return values

        counts = sums(1.0)
        return cls(
            sign * sums(np.where(clipped, data.volume, data.measured)) / counts,
            sign,
            sums(1.0 if data.factor is None else data.factor) / counts**2,
            sums(data.missing | clipped) > 0,
            sums(clipped) > 0,
            data.criterion,
            bin_shape,
            corner(box) + (bin_shape - 1) / 2 - before,
        )

    @property
    def long(self) -> Array:
        """Whether the volume extends along each axis."""
        return np.array(self.values.shape) > 1

    def in_pixels(self, places: Array, sds: Array) -> tuple[Array, Array]:
        """Convert spots' positions and SDs from bins to pixels, with Sheppard's correction."""
        variance = (sds * self.bin_shape) ** 2 - (self.bin_shape**2 - 1) / 12
        return self.first + places * self.bin_shape, np.sqrt(np.maximum(variance, 0.01))

    def in_bins(self, places: Array, sds: Array) -> tuple[Array, Array]:
        variance = sds**2 + (self.bin_shape**2 - 1) / 12
        return (places - self.first) / self.bin_shape, np.sqrt(
            variance
        ) / self.bin_shape

    def variance(self, values: Array) -> Array:
        """Return the noise model's variance where these are the true values."""
        return np.maximum(self.criterion.variance(self.sign * values), 1e-30)

    def noise_level(self, sds: tuple[float, ...], tail: float = 0.0) -> float:
        """Return the noise of a contrast with these SDs, relative to that of white noise."""
        correlation = ((), (), *self.criterion.correlation)[-3:]
        if not (any(correlation) or tail):
            return 1.0
        # The contrast's surroundings end at about 6 SDs.
        edges = np.minimum(self.values.shape, 2 * np.ceil(6 * np.array(sds)) + 1)
        shape, bins = tuple(edges.astype(int).tolist()), tuple(self.bin_shape.tolist())
        return _noise_level(shape, sds, bins, correlation, tail)


@lru_cache(maxsize=256)
def _noise_level(
    shape: Shape,
    sds: tuple[float, ...],
    bins: BinShape,
    correlation: Correlation,
    tail: float,
) -> float:
    atoms = RoundAtoms(shape, (0, 0, 0), sds)
    middle = np.zeros([len(places) for places in atoms.places], np.float32)
    middle[tuple(n // 2 for n in middle.shape)] = 1
    atom = np.kron(atoms.adjoint(middle), np.ones(bins))
    return atom_level(atom / np.linalg.norm(atom), correlation, tail)
