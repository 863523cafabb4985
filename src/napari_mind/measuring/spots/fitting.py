"""Fits a background plane and some shapes to many patches at once, by Levenberg-Marquardt."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.measuring.spots.shapes import (
    AMPLITUDE,
    PARAMETERS,
    PRIORS,
    Kind,
    render,
)

#: The background has a level and two slopes. They come last among a patch's parameters.
BACKGROUND = 3
# The solver's constants were chosen by hand. A fit ends after `_ITERATIONS`, or once an update
# changes chi-squared by under `_CONVERGED`.
_ITERATIONS, _CONVERGED = 10, 0.2
# Marquardt's initial damping, and its factors after an accepted and after a rejected update.
_DAMPING, _AFTER_SUCCESS, _AFTER_FAILURE = 1e-3, 0.3, 20
# An update moves no parameter by more than this many standard deviations of its prior, because
# the linearised model does not hold further.
_TRUST_RADIUS = 2


@dataclass
class Patches:
    """Patches with their models. Each array has one row per patch."""

    values: Array
    #: One over each pixel's standard deviation, and zero where it has no measurement.
    weights: Array
    #: Each shape's `Kind`, as (patch, shape). The first shape is the spot that is tested.
    kinds: Array
    #: The parameters of each shape, and then those of the background.
    parameters: Array
    prior_means: Array
    prior_deviations: Array

    @classmethod
    def of(cls, values: Array, weights: Array, background: bool = True) -> "Patches":
        """Return patches whose model is a background alone, or nothing at all."""
        zeros = np.zeros((len(values), BACKGROUND))
        deviations = (
            zeros + PRIORS[Kind.SPOT if background else Kind.NOTHING, AMPLITUDE]
        )
        kinds = np.zeros((len(values), 0), int)
        values, weights = values.astype(np.float32), weights.astype(np.float32)
        return cls(
            values,
            np.ascontiguousarray(weights),
            kinds,
            zeros,
            zeros.copy(),
            deviations,
        )

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Array) -> "Patches":
        return Patches(*(getattr(self, f.name)[which] for f in fields(self)))

    def __setitem__(self, which: Array, other: "Patches") -> None:
        for f in fields(self):
            getattr(self, f.name)[which] = getattr(other, f.name)

    @property
    def shapes(self) -> Array:
        """The shapes' parameters, as (patch, shape, parameter)."""
        return self.parameters[:, :-BACKGROUND].reshape(*self.kinds.shape, PARAMETERS)

    def with_shape(self, kinds: Array, starts: Array) -> "Patches":
        def inserted(old: Array, new: Array) -> Array:
            return np.hstack([old[:, :-BACKGROUND], new, old[:, -BACKGROUND:]])

        return Patches(
            self.values,
            self.weights,
            np.column_stack([self.kinds, kinds]),
            inserted(self.parameters, starts),
            inserted(self.prior_means, starts),
            inserted(self.prior_deviations, PRIORS[kinds]),
        )

    def padded(self, count: int) -> "Patches":
        """Return a copy with this many shapes, by adding shapes of kind `NOTHING`."""
        patches, nothing = self[np.arange(len(self))], np.zeros((len(self), PARAMETERS))
        for _ in range(count - self.kinds.shape[1]):
            patches = patches.with_shape(np.full(len(self), Kind.NOTHING), nothing)
        return patches

    @property
    def others(self) -> Array:
        """The number of shapes in each patch besides the first."""
        return np.count_nonzero(self.kinds[:, 1:], axis=1)

    def groups(self) -> Iterator[tuple[Array, "Patches"]]:
        """Group the patches by their number of shapes. Yield each group's rows and patches.

        The patches that are yielded have no shapes of kind `NOTHING`, except as the first.
        """
        for count in np.unique(self.others):
            rows = np.flatnonzero(self.others == count)
            group = self[rows]
            real = group.kinds != Kind.NOTHING
            real[:, 0] = True
            columns = np.repeat(real, PARAMETERS, axis=1)
            columns = np.pad(columns, [(0, 0), (0, BACKGROUND)], constant_values=True)
            group.kinds = group.kinds[real].reshape(len(rows), -1)
            for name in ("parameters", "prior_means", "prior_deviations"):
                setattr(
                    group, name, getattr(group, name)[columns].reshape(len(rows), -1)
                )
            yield rows, group

    def linearised(self, points: Array) -> tuple[Array, Array]:
        """Return the weighted Jacobian as (patch, parameter, point), and the residual."""
        jacobian = np.zeros((*self.parameters.shape, points.shape[1]), np.float32)
        render(self.kinds, self.parameters, points, self.weights, jacobian)
        jacobian[:, -BACKGROUND] = self.weights
        jacobian[:, 1 - BACKGROUND :] = points * self.weights[:, None]
        linear = self.linear
        heights = self.parameters[:, linear].astype(np.float32)
        model = np.einsum("nk,nkp->np", heights, jacobian[:, linear])
        return jacobian, self.values * self.weights - model

    @property
    def linear(self) -> Array:
        """The columns of the amplitudes and of the background."""
        end = self.parameters.shape[1] - BACKGROUND
        return np.r_[AMPLITUDE:end:PARAMETERS, end : end + BACKGROUND]

    def information(self, jacobian: Array) -> Array:
        """Return the Gauss-Newton Hessian with the priors: the inverse of the covariance."""
        matrix = np.zeros(jacobian.shape[:2] + jacobian.shape[1:2])
        _products(jacobian, self.prior_deviations > PRIORS.min(), matrix)
        diagonal = np.einsum("nkk->nk", matrix)
        # The first term is about 8 times float32's epsilon, so rounding cannot make the
        # matrix singular.
        diagonal += 1e-6 * diagonal + self.prior_deviations**-2.0
        return matrix

    def cost(self, residual: Array) -> Array:
        """Return chi-squared, with the priors' terms."""
        prior_residual = (self.parameters - self.prior_means) / self.prior_deviations
        return np.square(residual).sum(axis=1, dtype=float) + np.square(
            prior_residual
        ).sum(axis=1)


def refine(patches: Patches, points: Array) -> Array:
    """Fit the parameters in place (maximum a posteriori), and return chi-squared."""
    jacobian, residual = patches.linearised(points)
    cost, damping = patches.cost(residual), np.full(len(patches), _DAMPING)
    active = np.arange(len(patches))
    for _ in range(_ITERATIONS):
        trial = patches[active]
        matrix = trial.information(jacobian)
        np.einsum("nkk->nk", matrix)[:] *= 1 + damping[active, None]
        prior_gradient = (
            trial.prior_means - trial.parameters
        ) / trial.prior_deviations**2
        gradient = np.einsum("nkp,np->nk", jacobian, residual) + prior_gradient
        gradient *= trial.prior_deviations > PRIORS.min()
        update = np.linalg.solve(matrix, gradient[..., None])[..., 0]
        largest = np.abs(update / trial.prior_deviations).max(axis=1, keepdims=True)
        update /= np.maximum(largest / _TRUST_RADIUS, 1)
        trial.parameters += update
        new_jacobian, new_residual = trial.linearised(points)
        improvement = cost[active] - trial.cost(new_residual)
        better = improvement > 0
        patches.parameters[active[better]] = trial.parameters[better]
        cost[active[better]] -= improvement[better]
        jacobian[better], residual[better] = new_jacobian[better], new_residual[better]
        damping[active] *= np.where(better, _AFTER_SUCCESS, _AFTER_FAILURE)
        going = np.abs(improvement) > _CONVERGED
        active, jacobian, residual = active[going], jacobian[going], residual[going]
        if not len(active):
            break
    return cost


@compiled
def _products(jacobian: Array, free: Array, out: Array) -> None:
    """Write the inner products of the Jacobian's rows, for the parameters that are free.

    This is a loop, because BLAS would start threads of its own.
    """
    for patch in range(len(jacobian)):
        for i in range(jacobian.shape[1]):
            for j in range(i + 1):
                if free[patch, i] and free[patch, j]:
                    total = np.float32(0)
                    for point in range(jacobian.shape[2]):
                        total += jacobian[patch, i, point] * jacobian[patch, j, point]
                    out[patch, i, j] = out[patch, j, i] = total
