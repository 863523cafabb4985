"""Regularizers as Newton's method needs them: with a gradient and a Hessian."""

from collections.abc import Callable

import numpy as np

from napari_mind.core.arrays import Array, inner
from napari_mind.core.compiled import compiled
from napari_mind.multiscale.regularizers import (
    AnyRegularizer,
    GradientRegularizer,
    Sobolev,
    laplacian,
)
from napari_mind.multiscale.regularizers.gradient import lengths
from napari_mind.multiscale.solvers.linear import Map

# Pixels that the compiled loop handles at a time, to stay in cache. It affects only the time.
_BLOCK = 1024


class _Quadratic:
    """A Sobolev term, which is smooth as it is."""

    def __init__(self, regularizer: Sobolev) -> None:
        self._regularizer = regularizer
        self.hessian = regularizer.gradient

    def linearise(self, image: Array) -> tuple[Array, Array]:
        """Move to this image; return the dual variable and the gradient."""
        self._gradient = self._regularizer.gradient(image)
        return self._gradient, self._gradient

    def preconditioner(self, shift: float) -> Map:
        response = 1 / (self._regularizer.spectrum(self._gradient) + shift)
        return lambda image: laplacian.filtered(image, response)

    def slope_along(self, direction: Array) -> Callable[[float], float]:
        start = inner(self._gradient, direction)
        rate = inner(self.hessian(direction), direction)
        return lambda length: start + length * rate

    def advance(self, length: float) -> None:
        """A quadratic has no state to carry along an update."""


class _Envelope:
    """The Moreau envelope of a gradient regularizer, centred on a dual field.

    The Hessian uses an independent estimate of the dual field, updated by the same
    linearisation (Hintermueller and Stadler, SIAM J. Sci. Comput. 28, 2006). It agrees
    with the true Hessian at the solution, and allows far longer updates before.
    """

    def __init__(
        self, regularizer: GradientRegularizer, centre: Array, stiffness: float
    ) -> None:
        self._regularizer = regularizer
        self._centre = centre
        self._stiffness = stiffness
        self._estimate = centre

    def linearise(self, image: Array) -> tuple[Array, Array]:
        regularizer, stiffness = self._regularizer, self._stiffness
        self._field = self._centre + stiffness * regularizer.gradient(image)
        shrink = 1 / (1 + stiffness * regularizer.softness)
        length = shrink * lengths(self._field)
        self._dual = regularizer.dual_prox(self._field, stiffness)
        self._normal = self._dual * (length > 1)
        self._curvature = stiffness * shrink / np.maximum(length, 1)
        return self._dual, regularizer.adjoint(self._dual)

    def hessian(self, change: Array) -> Array:
        field = self._regularizer.gradient(change)
        flat = (
            a.reshape(len(field), -1) for a in (field, self._normal, self._estimate)
        )
        _bend(*flat, self._curvature.ravel())
        return self._regularizer.adjoint(field)

    def preconditioner(self, shift: float) -> Map:
        """Return the inverse of the Hessian's diagonal."""
        diagonal = np.full_like(self._curvature, shift)
        for axis, weight in enumerate(self._regularizer.weights):
            along = 1 - self._normal[axis] * self._estimate[axis]
            edges = np.moveaxis(weight**2 * self._curvature * along, axis, 0)[:-1]
            np.moveaxis(diagonal, axis, 0)[:-1] += edges
            np.moveaxis(diagonal, axis, 0)[1:] += edges
        inverse = 1 / diagonal
        return lambda image: image * inverse

    def slope_along(self, direction: Array) -> Callable[[float], float]:
        self._change = change = self._regularizer.gradient(direction)

        def slope(length: float) -> float:
            field = self._field + (length * self._stiffness) * change
            return inner(self._regularizer.dual_prox(field, self._stiffness), change)

        return slope

    def advance(self, length: float) -> None:
        across = (self._normal * self._change).sum(axis=0)
        change = self._curvature * (self._change - self._estimate * across)
        self._estimate = self._regularizer.dual_prox(self._dual + length * change, 0)


def smoothed(
    regularizer: AnyRegularizer, dual: Array, stiffness: float
) -> _Quadratic | _Envelope:
    if isinstance(regularizer, GradientRegularizer):
        return _Envelope(regularizer, dual, stiffness)
    assert isinstance(regularizer, Sobolev)
    return _Quadratic(regularizer)


@compiled
def _bend(field: Array, normal: Array, estimate: Array, curvature: Array) -> None:
    """Multiply each vector by curvature * (I - (n e^T + e n^T) / 2), in place."""
    half = field.dtype.type(0.5)
    across, along = np.empty(_BLOCK, field.dtype), np.empty(_BLOCK, field.dtype)
    for start in range(0, field.shape[1], _BLOCK):
        part = slice(start, start + _BLOCK)
        scale = curvature[part]
        for i in range(len(scale)):
            across[i] = along[i] = 0
        for axis in range(len(field)):
            vector, n, e = field[axis, part], normal[axis, part], estimate[axis, part]
            for i in range(len(scale)):
                across[i] += half * n[i] * vector[i]
                along[i] += half * e[i] * vector[i]
        for axis in range(len(field)):
            vector, n, e = field[axis, part], normal[axis, part], estimate[axis, part]
            for i in range(len(scale)):
                vector[i] = scale[i] * (vector[i] - e[i] * across[i] - n[i] * along[i])
