"""What a regularizer is."""

import math
from abc import ABC, abstractmethod
from typing import Self

from napari_mind.core.arrays import Array


class Regularizer(ABC):
    """The base class of the strict estimator's convex measures of roughness.

    To use your own, subclass it with `value` and `prox`, and pass an instance as
    `regularizer=`, with `refine=False`. Both methods get the image in units of sigma, with
    its mean subtracted.

    Attributes
    ----------
    degree
        The reported objective is `value` times sigma to this power.
    """

    degree = 1

    @abstractmethod
    def value(self, image: Array) -> float:
        """Measure the roughness of an image.

        Parameters
        ----------
        image
            The image, in units of sigma.

        Returns
        -------
        float
            The roughness R(image).
        """

    @abstractmethod
    def prox(self, image: Array, step: float) -> Array:
        """Apply the proximal operator of the roughness R.

        Parameters
        ----------
        image
            The image, in units of sigma.
        step
            The step size, which is positive.

        Returns
        -------
        ndarray
            The image u that minimises step * R(u) + |u - image|^2 / 2.
        """

    def with_weights(self, weights: tuple[float, ...]) -> Self:
        """Adapt the regularizer to voxels that differ in size between the axes.

        Parameters
        ----------
        weights
            For each axis, the weight of differences along it: the finest spacing, divided by
            the spacing of that axis.

        Returns
        -------
        Regularizer
            The weighted regularizer. By default the weights are ignored.
        """
        return self

    def dual_value(self, subgradient: Array, linear: float, hint: Array) -> float:
        """Return a value of the dual problem, for the solution's `lower_bound`.

        A subclass need not define this method. Without it, the bound is minus infinity.

        Parameters
        ----------
        subgradient
            An image that sums to zero.
        linear
            The linear term of the dual objective.
        hint
            The solver's dual variable.

        Returns
        -------
        float
            A lower bound on t * linear - R*(t * subgradient), for some t >= 0. R* is the
            convex conjugate of the roughness R.
        """
        return -math.inf
