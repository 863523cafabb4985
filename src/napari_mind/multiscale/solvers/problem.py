"""The MIND problem, in units of sigma."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.multiscale.dictionaries.base import Atoms
from napari_mind.multiscale.regularizers import AnyRegularizer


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
    skew_tolerance
        An image whose coefficients' magnitudes widen the bounds, atom by atom.
    tolerance
        A positive image whose coefficients widen them further.
    """

    data: Array
    atoms: Atoms
    bounds: Array
    regularizer: AnyRegularizer
    weights: Array | None = None
    skew_tolerance: Array | None = None
    tolerance: Array | None = None

    def with_tolerance(self, tolerance: Array) -> "Problem":
        """Allow each pixel of a residual, which is this problem's data, so much error."""
        if self.atoms.positive:
            return replace(self, tolerance=tolerance)
        # An atom with both signs has no sum that says how much such errors can add.
        return replace(self, data=self.data - np.clip(self.data, -tolerance, tolerance))

    def widenings(self) -> list[Array]:
        return [
            image
            for image in (self.skew_tolerance, self.tolerance)
            if image is not None
        ]

    def weighted(self, image: Array) -> Array:
        return image if self.weights is None else image * self.weights

    def tested_coefficients(self, residual: Array) -> Iterator[Array]:
        """Yield each band's coefficients, moved towards zero by their tolerances."""
        bands = self.atoms.analyse(self.weighted(residual))
        allowed = [self.atoms.analyse(self.weighted(one)) for one in self.widenings()]
        for values, *widenings in zip(bands, *allowed, strict=True):
            for tolerance in widenings:
                out = np.empty(values.shape, values.dtype)
                _towards_zero(values.ravel(), tolerance.ravel(), out.ravel())
                values = out
            yield values


@compiled
def _towards_zero(values: Array, tolerance: Array, out: Array) -> None:
    for i in range(len(values)):
        out[i] = values[i] - min(max(values[i], -abs(tolerance[i])), abs(tolerance[i]))
