"""What a regularizer is."""

import math
from abc import ABC, abstractmethod
from typing import Self

from napari_mind.base.arrays import Array


class Regularizer(ABC):
    """A convex measure of roughness.

    Subclass it with `value` and `prox` to use your own. Both see the image in units
    of sigma, with its mean subtracted.
    """

    #: The reported objective is `value` times sigma to this power.
    degree = 1

    @abstractmethod
    def value(self, image: Array) -> float:
        """Return the roughness R(image)."""

    @abstractmethod
    def prox(self, image: Array, step: float) -> Array:
        """Return the u that minimises step * R(u) + |u - image|^2 / 2."""

    def with_weights(self, weights: tuple[float, ...]) -> Self:
        """Return the regularizer for differences weighted per axis (1 / spacing)."""
        return self

    def dual_value(self, subgradient: Array, linear: float, hint: Array) -> float:
        """Return a lower bound on t * linear - R*(t * subgradient), for some t >= 0.

        R* is the convex conjugate. `subgradient` sums to zero, and `hint` is the
        solver's dual variable. Without this method the bound is minus infinity.
        """
        return -math.inf
