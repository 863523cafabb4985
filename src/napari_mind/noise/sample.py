"""The planes that a noise model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_mind.core.arrays import Array

# Rows are two interlaced images if the power that alternates from row to row is this multiple
# of the power at a period of three rows. The value is empirical.
_COMBED = 1.5
# The power is measured in cells of this many rows, and this many cells are needed. The ratio
# then has a standard error of sqrt(4 / 400) = 0.1, so chance does not reach `_COMBED`.
_COMB_LENGTH, _FEWEST_CELLS = 8, 400


@dataclass(frozen=True)
class Sample:
    """Crops of one channel, in float64, and NaN where nothing is measured.

    Attributes
    ----------
    partners
        For a stack, each crop again in a nearby frame or plane. What the two share is
        not noise, however fine it is.
    factors
        Each crop's noise variance, as a multiple of the model's. One, unless given.
    """

    planes: Sequence[Array]
    partners: Sequence[Array] = ()
    factors: Sequence[float] = ()

    def differences(self) -> list[Array]:
        """Return planes with the noise of one plane, and without what partners share."""
        if not self.partners:
            return list(self.planes)
        pairs = zip(self.planes, self.partners, strict=True)
        return [(plane - partner) / np.sqrt(2) for plane, partner in pairs]

    def uncombed(self) -> "Sample":
        """Separate the even and the odd lines, if they alternate as in a bidirectional scan.

        Such lines give edges the shape of a comb. That fills the highest frequencies, where
        the noise is measured.
        """
        for axis in (0, 1):
            if _combing([np.moveaxis(p, axis, 0) for p in self.planes]) > _COMBED:
                return replace(
                    self,
                    planes=[_parted(plane, axis) for plane in self.planes],
                    partners=[_parted(plane, axis) for plane in self.partners],
                )
        return self


def _combing(planes: Sequence[Array]) -> float:
    """Return the power that alternates from row to row, over that at a period of three."""
    rows = np.arange(_COMB_LENGTH)
    waves = (
        np.cos(np.outer([np.pi, 2 * np.pi / 3], rows)) * np.hanning(len(rows) + 2)[1:-1]
    )
    waves -= waves.mean(axis=1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    power, count = np.zeros(2), 0
    for plane in planes:
        height, width = len(plane) // len(rows), plane.shape[1] // 4
        cells = plane[: height * len(rows), : 4 * width].reshape(
            height, len(rows), width, 4
        )
        found = np.einsum("wr,irj->wij", waves, cells.sum(axis=3))
        power += np.nansum(np.square(found), axis=(1, 2))
        count += height * width
    return power[0] / power[1] if count >= _FEWEST_CELLS and power[1] else 0.0


def _parted(plane: Array, axis: int) -> Array:
    """Put the even lines before the odd ones."""
    lines = np.arange(plane.shape[axis])
    return plane.take(np.concatenate([lines[::2], lines[1::2][::-1]]), axis)
