"""The MIND problem, in units of sigma."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel
from napari_mind.dictionaries.base import Atoms
from napari_mind.regularizers import AnyRegularizer


@dataclass(frozen=True)
class Problem:
    """Minimise R(data + residual) while no coefficient of the residual is too large.

    Attributes
    ----------
    data
        The noisy image, C-contiguous. Its dtype is the solver's.
    bounds
        The largest coefficient allowed, per band.
    weights
        A factor per pixel on the residual before it is tested: 1 / sigma for a noise
        map, and zero where there is no measurement.
    leeway
        An image whose coefficients' magnitudes widen the bounds, atom by atom.
    """

    data: Array
    atoms: Atoms
    bounds: Array
    regularizer: AnyRegularizer
    weights: Array | None = None
    leeway: Array | None = None

    def weighted(self, image: Array) -> Array:
        return image if self.weights is None else image * self.weights

    def tested(self, residual: Array) -> Iterator[Array]:
        """Yield each band's coefficients, moved towards zero by their leeway."""
        bands = self.atoms.analyse(self.weighted(residual))
        if self.leeway is None:
            yield from bands
            return
        allowed = self.atoms.analyse(self.weighted(self.leeway))
        for values, room in zip(bands, allowed, strict=True):
            out = np.empty(values.shape, values.dtype)
            _towards_zero(values.ravel(), room.ravel(), out.ravel())
            yield out


@kernel
def _towards_zero(values: Array, room: Array, out: Array) -> None:
    for i in range(len(values)):
        out[i] = values[i] - min(max(values[i], -abs(room[i])), abs(room[i]))
