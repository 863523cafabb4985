"""Fits many patches at once, each as a background plane, a spot and whatever else is there.

The spot comes first. Other shapes are added one at a time, as long as one of them is
significant (orthogonal least squares), and all are then refined by Levenberg-Marquardt.
"""

from dataclasses import dataclass, fields

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel
from napari_mind.estimation.spots.shapes import (
    AMPLITUDE,
    PARAMETERS,
    PRIORS,
    WIDTH,
    Catalogue,
    Kind,
    X,
    Y,
    render,
)

#: The background has a level and two slopes. They come last among a patch's parameters.
BACKGROUND = 3
# A shape is added from this many standard errors on. The best of the catalogue reaches
# that in about 1 of 100 patches of pure noise.
_SIGNIFICANT = 4.0
#: Two spots are told apart from this many widths on, which is a little under the
#: distance of two at which a dip appears between them (Sparrow's limit).
RESOLVED = 1.7
# At least this share of a new shape counts as different from those in the model.
_NEW = 0.03
_MOST_SHAPES, _ITERATIONS = 7, 10
# A fit has converged once a step lowers chi-squared by less than this.
_CONVERGED = 0.2


@dataclass
class Patches:
    """Patches with their models. Each array has one row per patch."""

    values: Array
    #: One over each pixel's standard deviation, and zero where it has no measurement.
    weights: Array
    #: As (patch, shape). The first shape is the spot in question.
    kinds: Array
    #: Those of each shape, and then the background's.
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
        """Return the inverse of the parameters' covariance, with their priors."""
        matrix = np.zeros(jacobian.shape[:2] + jacobian.shape[1:2])
        _products(jacobian, self.prior_deviations > PRIORS.min(), matrix)
        diagonal = np.einsum("nkk->nk", matrix)
        # The first term stands for float32's rounding, which could make it singular.
        diagonal += 1e-6 * diagonal + self.prior_deviations**-2.0
        return matrix

    def cost(self, residual: Array) -> Array:
        strain = (self.parameters - self.prior_means) / self.prior_deviations
        return np.square(residual).sum(axis=1, dtype=float) + np.square(strain).sum(
            axis=1
        )


def refine(patches: Patches, points: Array) -> Array:
    """Bring the parameters to their most probable values, and return chi-squared."""
    jacobian, residual = patches.linearised(points)
    cost, damping = patches.cost(residual), np.full(len(patches), 1e-3)
    active = np.arange(len(patches))
    for _ in range(_ITERATIONS):
        trial = patches[active]
        matrix = trial.information(jacobian)
        np.einsum("nkk->nk", matrix)[:] *= 1 + damping[active, None]
        pull = (trial.prior_means - trial.parameters) / trial.prior_deviations**2
        gradient = np.einsum("nkp,np->nk", jacobian, residual) + pull
        gradient *= trial.prior_deviations > PRIORS.min()
        step = np.linalg.solve(matrix, gradient[..., None])[..., 0]
        # A step beyond the prior's own width has left the range of the linear model.
        step /= np.maximum(np.abs(step / trial.prior_deviations).max(axis=1) / 2, 1)[
            :, None
        ]
        trial.parameters += step
        new_jacobian, new_residual = trial.linearised(points)
        gain = cost[active] - trial.cost(new_residual)
        better = gain > 0
        patches.parameters[active[better]] = trial.parameters[better]
        cost[active[better]] -= gain[better]
        jacobian[better], residual[better] = new_jacobian[better], new_residual[better]
        damping[active] *= np.where(better, 0.3, 20)
        going = np.abs(gain) > _CONVERGED
        active, jacobian, residual = active[going], jacobian[going], residual[going]
        if not len(active):
            break
    return cost


def explained(
    patches: Patches, shapes: Catalogue, held: bool
) -> list[tuple[Array, Patches]]:
    """Add what each patch needs. Return groups of equally many shapes, with their rows.

    A spot that is `held` is measured even where there is none.
    """
    rows, cost = np.arange(len(patches)), refine(patches, shapes.points)
    barred = np.zeros((len(patches), len(shapes.kinds)), bool)
    groups = []
    while len(rows) and patches.kinds.shape[1] < _MOST_SHAPES:
        jacobian, residual = patches.linearised(shapes.points)
        covariance = np.linalg.inv(patches.information(jacobian))
        best = np.full(len(rows), -1)
        _choose(
            jacobian,
            residual,
            patches.weights,
            covariance,
            shapes.pictures,
            barred,
            best,
        )
        # There is no more to learn where the other shapes have left nothing of the spot.
        more = (best >= 0) & (
            held | (patches.parameters[:, AMPLITUDE] ** 2 > covariance[:, 0, 0])
        )
        groups.append((rows[~more], patches[~more]))
        rows, patches, cost = rows[more], patches[more], cost[more]
        best, barred = best[more], barred[more]
        if not len(rows):
            break
        grown = patches.with_shape(shapes.kinds[best], shapes.parameters[best])
        new_cost = refine(grown, shapes.points)
        failed = _unresolved(grown) | (cost - new_cost < _SIGNIFICANT**2 / 2)
        nothing = np.zeros((failed.sum(), PARAMETERS))
        grown[failed] = patches[failed].with_shape(nothing[:, 0].astype(int), nothing)
        barred[failed] |= _alike(shapes, best[failed])
        patches, cost = grown, np.where(failed, cost, new_cost)
    return [group for group in [*groups, (rows, patches)] if len(group[0])]


@kernel
def _products(jacobian: Array, free: Array, out: Array) -> None:
    """Write the inner products of each patch's free rows. BLAS would start threads for it."""
    for patch in range(len(jacobian)):
        for i in range(jacobian.shape[1]):
            for j in range(i + 1):
                if free[patch, i] and free[patch, j]:
                    total = np.float32(0)
                    for point in range(jacobian.shape[2]):
                        total += jacobian[patch, i, point] * jacobian[patch, j, point]
                    out[patch, i, j] = out[patch, j, i] = total


@kernel
def _choose(
    jacobian: Array,
    residual: Array,
    weights: Array,
    covariance: Array,
    pictures: Array,
    barred: Array,
    best: Array,
) -> None:
    """Write the shape that would be most significant in each patch's model, if any is."""
    rows, points = jacobian.shape[1:]
    weighted, overlap = np.zeros(points, np.float32), np.zeros(rows)
    for patch in range(len(jacobian)):
        highest = _SIGNIFICANT**2
        for shape in range(len(pictures)):
            match, energy = np.float32(0), np.float32(0)
            for point in range(points):
                weighted[point] = value = pictures[shape, point] * weights[patch, point]
                match += value * residual[patch, point]
                energy += value * value
            if barred[patch, shape] or match**2 <= highest * _NEW * energy:
                continue
            known = 0.0
            for i in range(rows):
                total = np.float32(0)
                for point in range(points):
                    total += jacobian[patch, i, point] * weighted[point]
                overlap[i] = total
                for j in range(i):
                    known += 2 * covariance[patch, i, j] * total * overlap[j]
                known += covariance[patch, i, i] * total * total
            score = match**2 / max(energy - known, _NEW * energy)
            if score > highest:
                highest, best[patch] = score, shape


def _unresolved(patches: Patches) -> Array:
    """Tell where another spot only mends the shape of the first one."""
    first, others = patches.shapes[:, :1], patches.shapes[:, 1:]
    apart = np.hypot(*(others - first)[..., [Y, X]].T).T
    width = np.exp(np.maximum(first[..., WIDTH], others[..., WIDTH]).clip(0, 1))
    return ((patches.kinds[:, 1:] == Kind.SPOT) & (apart < RESOLVED * width)).any(
        axis=1
    )


def _alike(shapes: Catalogue, chosen: Array) -> Array:
    """Mark the shapes that would fail as these did: of their kind, and about as far out."""
    distances = np.hypot(*shapes.parameters[:, [Y, X]].T)
    same = shapes.kinds == shapes.kinds[chosen, None]
    return same & (np.abs(distances - distances[chosen, None]) < 1.2)
