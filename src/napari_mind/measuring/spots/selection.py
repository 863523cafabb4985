"""Decides which shapes each patch holds, and whether its spot is needed to explain it.

Shapes are added one at a time, as long as one of them is significant (orthogonal least
squares). That is done twice: with the spot, and without it for the null model. A crossing of
fibres looks like a spot at first, but the null model explains it at least as well.
"""

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.measuring.spots.fitting import BACKGROUND, Patches, refine
from napari_mind.measuring.spots.shapes import (
    AMPLITUDE,
    CORE,
    LOG_SD,
    PARAMETERS,
    PRIORS,
    Catalogue,
    Kind,
    X,
    Y,
)

#: Two spots are resolved from this many SDs on. That is a little under Sparrow's limit of two,
#: at which a dip appears between them.
RESOLVED = 1.7
#: A round object is no spot if it is wider or narrower than expected by more than this factor.
#: Chosen by hand.
WIDEST = 1.7
# A shape is added from this many standard errors on. The best of the catalogue reaches that in
# about 1 of 100 patches of pure noise. The value is empirical.
_SIGNIFICANT = 4.0
# When models are compared, each shape costs this much chi-squared. That is about how far the
# best of the catalogue lowers chi-squared in pure noise. The value is empirical.
_PENALTY = 12.0
# A dark spot or fibre costs this many times as much. They are rare in fluorescence, and a few
# of them can imitate any outline. Chosen by hand.
_DARK = 3.0
# A blob in a spot's place must be this many times as wide as a spot. Chosen by hand.
_BLOB = 2.3
# Any other shape may have at most this share of its energy in the spot's core, where the spot
# itself has 98%. Chosen by hand.
_CONFINED = 0.75
# At least this share of a new shape's energy counts as orthogonal to the model, which bounds
# its score. Chosen by hand.
_NEW = 0.03
# A model has at most this many shapes. Chosen by hand, to bound the time.
_MOST_SHAPES = 7
# The null model may try this many more shapes than the spot has around it. Chosen by hand.
_EXTRA_NULL_SHAPES = 3
# In SDs. The null model starts no spot within `RESOLVED` plus `_BARRED_MARGIN` of the tested
# one. After a shape has failed, none of its kind is tried whose distance from the middle is
# within `_ALIKE` of its own. Chosen by hand.
_BARRED_MARGIN, _ALIKE = 0.5, 1.2


def with_surroundings(patches: Patches, shapes: Catalogue) -> tuple[Patches, Array]:
    """Return the models with the shapes that they need, and their costs."""
    return _grown(patches, shapes, np.full(len(patches), _MOST_SHAPES))


def compared_with_null(patches: Patches, shapes: Catalogue) -> tuple[Patches, Array]:
    """Return the best models with a spot, and how far their cost is under the null model's."""
    best, cost = with_surroundings(patches, shapes)
    place = best.shapes[:, 0] * np.isin(range(PARAMETERS), (Y, X))
    empty = Patches.of(patches.values, patches.weights)
    empty.prior_deviations[:] = patches.prior_deviations[:, -BACKGROUND:]
    empty = empty.with_shape(np.full(len(patches), Kind.NOTHING), place)
    null, null_cost = _grown(
        empty, shapes, np.minimum(best.others + _EXTRA_NULL_SHAPES, _MOST_SHAPES)
    )
    # The null model may have found the true surroundings, so the spot is tried on those too.
    unsure = np.flatnonzero(best.others)
    for rows, group in null[unsure].groups():
        group.kinds[:, 0] = Kind.SPOT
        group.prior_deviations[:, :PARAMETERS] = PRIORS[Kind.SPOT]
        new_cost = refine(group, shapes.points) + _penalties(group)
        better = (new_cost < cost[unsure[rows]]) & ~_like_the_spot(group, shapes.points)
        improved = unsure[rows[better]]
        best[improved] = group[better].padded(_MOST_SHAPES)
        cost[improved] = new_cost[better]
    return best, null_cost - cost


def _grown(patches: Patches, shapes: Catalogue, limits: Array) -> tuple[Patches, Array]:
    """Add shapes until none is significant, or a patch has tried as many as its limit."""
    patches = patches.padded(0)
    rows, cost = np.arange(len(patches)), refine(patches, shapes.points)
    grown, costs = patches.padded(_MOST_SHAPES), cost.copy()
    barred = np.zeros((len(patches), len(shapes.kinds)), bool)
    if not patches.kinds[:, 0].any():
        away = shapes.parameters[:, [Y, X]] - patches.shapes[:, :1, [Y, X]]
        barred = (shapes.kinds == Kind.SPOT) & (
            np.linalg.norm(away, axis=2) < RESOLVED + _BARRED_MARGIN
        )
    while len(rows):
        jacobian, residual = patches.linearised(shapes.points)
        covariance = np.linalg.inv(patches.information(jacobian))
        best = np.full(len(rows), -1)
        _choose(
            jacobian,
            residual,
            patches.weights,
            covariance,
            shapes.templates,
            barred,
            best,
        )
        more = best >= 0
        if not more.any():
            break
        rows, patches, cost = rows[more], patches[more], cost[more]
        best, barred = best[more], barred[more]
        trial = patches.with_shape(shapes.kinds[best], shapes.parameters[best])
        new_cost = refine(trial, shapes.points)
        failed = _like_the_spot(trial, shapes.points) | (cost - new_cost < _PENALTY)
        trial[failed] = patches[failed].padded(trial.kinds.shape[1])
        barred[failed] |= _alike(shapes, best[failed])
        cost = np.where(failed, cost, new_cost)
        grown[rows], costs[rows] = trial.padded(_MOST_SHAPES), cost
        more = limits[rows] > trial.kinds.shape[1]
        rows, patches, cost, barred = rows[more], trial[more], cost[more], barred[more]
    return grown, costs + _penalties(grown)


def _penalties(patches: Patches) -> Array:
    kinds, dark = patches.kinds[:, 1:], patches.shapes[:, 1:, AMPLITUDE] < 0
    factors = np.where(dark & (kinds != Kind.EDGE), _DARK, 1)
    return _PENALTY * (factors * (kinds != Kind.NOTHING)).sum(axis=1)


def _like_the_spot(patches: Patches, points: Array) -> Array:
    """Tell in which patches another shape only replaces the spot, or corrects its outline.

    Such a shape is a spot that is too near to be resolved, or any shape that lies mostly in
    the spot's core. Examples are a small blob, and the end of a fibre that leaves the image.
    """
    first, others = patches.shapes[:, :1], patches.shapes[:, 1:]
    apart = np.linalg.norm((others - first)[..., [Y, X]], axis=2)
    sd = np.maximum(first[..., LOG_SD], others[..., LOG_SD]).clip(0, np.log(WIDEST))
    spots = patches.kinds[:, 1:] == Kind.SPOT
    unresolved = spots & (apart < RESOLVED * np.exp(sd))
    templates = patches.linearised(points)[0][:, patches.linear[1:-BACKGROUND]]
    energy = np.square(templates / np.maximum(patches.weights, 1e-30)[:, None])
    near = np.linalg.norm(first[..., [Y, X]].mT - points, axis=1) < CORE
    within = np.einsum("nsp,np->ns", energy, near)
    confined = ~spots & (within > _CONFINED * energy.sum(axis=2))
    confined |= (
        (patches.kinds[:, 1:] == Kind.BLOB)
        & (others[..., LOG_SD] < np.log(_BLOB))
        & (apart < RESOLVED * _BLOB / 2)
    )
    return (unresolved | confined).any(axis=1)


def _alike(shapes: Catalogue, chosen: Array) -> Array:
    """Tell which shapes would fail as these did: of the same kind, and about as far out."""
    distances = np.hypot(*shapes.parameters[:, [Y, X]].T)
    same = shapes.kinds == shapes.kinds[chosen, None]
    return same & (np.abs(distances - distances[chosen, None]) < _ALIKE)


@compiled
def _choose(
    jacobian: Array,
    residual: Array,
    weights: Array,
    covariance: Array,
    templates: Array,
    barred: Array,
    best: Array,
) -> None:
    """Write the shape that would be most significant in each patch's model, if any is."""
    rows, points = jacobian.shape[1:]
    weighted, overlap = np.zeros(points, np.float32), np.zeros(rows)
    for patch in range(len(jacobian)):
        highest = _SIGNIFICANT**2
        for shape in range(len(templates)):
            match, energy = np.float32(0), np.float32(0)
            for point in range(points):
                weighted[point] = value = (
                    templates[shape, point] * weights[patch, point]
                )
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
            # As in the penalty, a bright shape is preferred to a dark one.
            score /= 1 if match > 0 else _DARK - 1
            if score > highest:
                highest, best[patch] = float(score), shape
