"""Regularizers that penalise the length of the gradient: TV and Huber-TV."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_mind.core.arrays import Array, inner, strides_of
from napari_mind.multiscale.regularizers import gradient_loops as loops
from napari_mind.multiscale.regularizers import laplacian

# Rounds that bring the dual field nearer to its ball before it is scaled into it.
_REPAIR_ROUNDS = 2


@dataclass(frozen=True)
class GradientRegularizer:
    """The sum over pixels of f(gradient), by forward differences.

    f is the length, rounded off to a parabola below `softness` (in units of sigma).
    Its conjugate is softness * |p|^2 / 2 on the unit ball.
    Solvers dualise the gradient, so that no inner loop is needed for a prox.
    """

    softness: float
    weights: tuple[float, ...] = ()

    degree = 1

    def with_weights(self, weights: tuple[float, ...]) -> Self:
        return replace(self, weights=weights)

    def norm_squared(self, image: Array) -> float:
        """Return an upper bound on the gradient's squared operator norm."""
        axes = zip(self.weights, image.shape, strict=True)
        return 4 * sum(w * w for w, n in axes if n > 1) or 1.0

    def geometry(self, image: Array) -> tuple[Array, Array, Array]:
        """Return the axis lengths, strides and weights that the compiled loops take."""
        weights = np.array(self.weights, image.dtype)
        return np.array(image.shape), strides_of(image.shape), weights

    def gradient(self, image: Array) -> Array:
        """Return forward differences, stacked on a new first axis."""
        field = np.empty((image.ndim, *image.shape), image.dtype)
        loops.gradient(
            image.ravel(), field.reshape(image.ndim, -1), *self.geometry(image)
        )
        return field

    def adjoint(self, field: Array) -> Array:
        """Return the negative divergence of a field that is zero on the last samples."""
        image = np.zeros(field.shape[1:], field.dtype)
        _, strides, weights = self.geometry(image)
        loops.add_adjoint(
            field.reshape(len(field), -1), image.ravel(), strides, weights
        )
        return image

    def value(self, image: Array) -> float:
        return self.penalty(self.gradient(image))

    def penalty(self, field: Array) -> float:
        """Return the sum of f over a field of gradients."""
        length = lengths(field)
        if self.softness:
            soft = np.minimum(length, self.softness)
            length += soft * (soft / (2 * self.softness) - 1)
        return float(length.sum())

    def conjugate(self, dual: Array) -> float:
        """Return the sum of f* over a field that lies in the ball."""
        return self.softness * inner(dual, dual) / 2 if self.softness else 0.0

    def dual_prox(self, field: Array, step_size: float) -> Array:
        """Return the prox of step_size * f*."""
        field = field / (1 + step_size * self.softness)
        return field / np.maximum(1, lengths(field))

    def dual_value(self, subgradient: Array, linear: float, hint: Array) -> float:
        """See `Regularizer.dual_value`.

        A Poisson solve corrects the solver's field until its adjoint is exactly
        `subgradient`; scaling then brings it into the ball.
        """
        spectrum = laplacian.eigenvalues(subgradient.shape, self.weights)
        inverse = laplacian.pseudo_inverse(spectrum)
        field = hint.astype(np.float64)
        for _ in range(_REPAIR_ROUNDS):
            field = self.dual_prox(field, 0)
            mismatch = subgradient - self.adjoint(field)
            field += self.gradient(laplacian.filtered(mismatch, inverse))
        longest, quadratic = float(lengths(field).max()), self.conjugate(field)
        if linear <= 0 or longest == 0:
            return 0.0
        best = linear / (2 * quadratic) if quadratic else math.inf
        scale = min(1 / longest, best)
        return scale * linear - scale**2 * quadratic


def lengths(field: Array) -> Array:
    """Return the Euclidean length of a field at each pixel."""
    total = np.square(field[0])
    for component in field[1:]:
        total += np.square(component)
    return np.sqrt(total, out=total)
