"""Sobolev seminorms of any order."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np

from napari_mind.core.arrays import Array, Shape, inner
from napari_mind.multiscale.regularizers import laplacian
from napari_mind.multiscale.regularizers.base import Regularizer


@dataclass(frozen=True)
class Sobolev(Regularizer):
    """A Sobolev seminorm as the measure of roughness, for `regularizer=`.

    The roughness is half the squared norm of (-Laplacian)^(order / 2) u, with reflecting
    borders. For order 1, that is half the sum of the squared forward differences. For order
    2, it is half the sum of the squared Laplacian.

    Parameters
    ----------
    order
        The order of the derivative. It need not be a whole number.
    weights
        For each axis, the weight of differences along it. A run sets them from the voxel size.

    Raises
    ------
    ValueError
        If the order is not positive and finite.
    """

    order: float = 1
    weights: tuple[float, ...] = field(default=(), repr=False)

    degree = 2

    def __post_init__(self) -> None:
        if not 0 < self.order < np.inf:
            raise ValueError(f"A Sobolev order must be positive, not {self.order}.")

    def with_weights(self, weights: tuple[float, ...]) -> Self:
        return replace(self, weights=weights)

    def spectrum(self, image: Array) -> Array:
        """Return the eigenvalues of the roughness's Hessian.

        Parameters
        ----------
        image
            Only its shape and its type are used.

        Returns
        -------
        ndarray
            One eigenvalue for each coefficient of the image's DCT.
        """
        return _spectrum(self, image.shape, image.dtype.name)

    def gradient(self, image: Array) -> Array:
        return laplacian.filtered(image, self.spectrum(image))

    def value(self, image: Array) -> float:
        return inner(image, self.gradient(image)) / 2

    def prox(self, image: Array, step: float) -> Array:
        return laplacian.filtered(image, 1 / (1 + step * self.spectrum(image)))

    def dual_value(self, subgradient: Array, linear: float, hint: Array) -> float:
        inverse = laplacian.pseudo_inverse(self.spectrum(subgradient))
        quadratic = inner(subgradient, laplacian.filtered(subgradient, inverse))
        return linear**2 / (2 * quadratic) if linear > 0 and quadratic > 0 else 0.0


@lru_cache(maxsize=4)
def _spectrum(sobolev: Sobolev, shape: Shape, dtype: str) -> Array:
    weights = sobolev.weights or (1.0,) * len(shape)
    return (laplacian.eigenvalues(shape, weights) ** sobolev.order).astype(dtype)
