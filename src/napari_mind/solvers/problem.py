"""The MIND problem, in units of sigma."""

from dataclasses import dataclass

from napari_mind.base.arrays import Array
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
    """

    data: Array
    atoms: Atoms
    bounds: Array
    regularizer: AnyRegularizer
    weights: Array | None = None

    def weighted(self, image: Array) -> Array:
        return image if self.weights is None else image * self.weights
