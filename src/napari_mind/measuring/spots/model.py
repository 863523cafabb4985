"""The Gaussian spots of a volume while they are being fitted, and the patch around each."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import spatial

from napari_mind.core.arrays import Array, Shape

#: A spot's parameters: its height, its position along Z, Y and X, and its two sizes. A size is
#: the logarithm of the SD over its first guess, along Z and within the plane.
HEIGHT, PLACE, SIZES = 0, slice(1, 4), slice(4, 6)
#: A patch reaches this many SDs along Z, Y and X. Further out, a spot has under 1% of its
#: height.
RADII = np.array([3.2, 4.2, 4.2])
#: The standard deviation of the prior on a size. It is about the error of the detector's guess:
#: in a plane, and otherwise. A stack's network is smaller, and a line has none.
SIZE_PRIOR, _LOOSE_SIZE_PRIOR = 0.14, 0.25
# The same for the position, in SDs. It only keeps a faint spot from drifting to a bright one.
_PLACE_PRIOR = 0.5
# So many neighbours are free in a patch, if they lie within this many times the sum of the two
# SDs. The others are subtracted as they stand. Both were chosen by hand.
_NEIGHBOURS, _OVERLAP = 3, 2.3
# Patches come in sizes that differ by this ratio, so that many can be fitted at once. A batch
# has about this many pixels, which bounds the memory.
_SIZE_RATIO, _BATCH_PIXELS = 1.25, 2**17


class SpotModel:
    """Each array has a row for each spot. Lengths are in bins.

    Attributes
    ----------
    priors
        The standard deviations of the priors around `start`, or zero for a fixed parameter.
    groups
        The spot's own row, and then those of its free neighbours, or -1 for none.
    misfit
        The variance of the spot's last residual that noise does not explain.
    """

    def __init__(self, shape: Shape, places: Array, sds: Array, fixed: int = 0) -> None:
        """The first `fixed` spots keep their places and sizes, as bleached ones must."""
        self.shape, self._first_sds, count = shape, sds, len(places)
        last = np.subtract(shape, 1)
        self.start = np.column_stack([np.zeros(count), places, np.zeros((count, 2))])
        self.parameters = self.start.copy()
        self.priors = np.full(self.start.shape, np.inf)
        self.priors[:, PLACE] = np.where(last > 0, _PLACE_PRIOR * sds, 0)
        self.size_prior = (
            SIZE_PRIOR if last[1:].all() and not last[0] else _LOOSE_SIZE_PRIOR
        )
        self.priors[:, SIZES] = np.where([last[0], last[1:].max()], self.size_prior, 0)
        self.priors[:fixed, HEIGHT + 1 :] = 0
        self.bins = np.rint(places).astype(int).clip(0, last)
        rounded = _SIZE_RATIO ** np.rint(np.log(sds) / np.log(_SIZE_RATIO))
        self.radii = np.minimum(np.ceil(RADII * rounded), last).astype(int)
        self.groups, self.misfit = _groups(places, sds), np.zeros(count)

    def only(self, kept: Array) -> "SpotModel":
        """Return the model with some of its spots, as far as they have been fitted."""
        model = SpotModel(self.shape, self.start[kept, PLACE], self._first_sds[kept])
        model.parameters, model.misfit = self.parameters[kept], self.misfit[kept]
        return model

    @cached_property
    def batches(self) -> list[Array]:
        """Rows whose patches have the same shape and the same number of neighbours."""
        kinds = np.column_stack([self.radii, (self.groups >= 0).sum(axis=1)])
        numbers, batches = np.unique(kinds, axis=0, return_inverse=True)[1].ravel(), []
        for number in np.unique(numbers):
            rows = np.flatnonzero(numbers == number)
            pixels = len(rows) * np.prod(2 * self.radii[rows[0]] + 1)
            batches += np.array_split(rows, min(1 + pixels // _BATCH_PIXELS, len(rows)))
        return batches

    def sds(self, rows: Array | slice, parameters: Array) -> Array:
        """Return these spots' SDs along Z, Y and X, if they have these parameters."""
        return self._first_sds[rows] * np.exp(parameters[:, SIZES][:, [0, 1, 1]])

    def after(self, rows: Array, moves: Array) -> Array:
        """Return these spots' parameters after an update.

        The linear model holds only nearby, and no spot may stray far from its start.
        """
        start, priors = self.start[rows], self.priors[rows]
        change = self.parameters[rows] + moves.clip(-priors, priors) - start
        return start + change.clip(-3 * priors, 3 * priors)

    def patches(self, rows: Array) -> tuple[list[Array], Array, Array]:
        """Return a batch's coordinates by axis, its flat indices, and which lie inside."""
        axes = [
            self.bins[rows, axis, None] + np.arange(-radius, radius + 1)
            for axis, radius in enumerate(self.radii[rows[0]])
        ]
        z, y, x = (at.clip(0, n - 1) for at, n in zip(axes, self.shape, strict=True))
        _, height, width = self.shape
        index = outer(np.add, [z * height * width, y * width, x])
        return (
            axes,
            index,
            outer(np.logical_and, [z == axes[0], y == axes[1], x == axes[2]]),
        )

    def offsets(self, rows: Array, axes: Sequence[Array]) -> list[Array]:
        """Return the distances of some coordinates from these spots, in SDs."""
        parameters = self.parameters[rows]
        places, sds = parameters[:, PLACE], self.sds(rows, parameters)
        return [
            ((at - places[:, [axis]]) / sds[:, [axis]]).astype(np.float32)
            for axis, at in enumerate(axes)
        ]

    def image(self) -> Array:
        """Return a volume of the spots alone."""
        image = np.zeros(self.shape)
        for rows in self.batches:
            axes, index, inside = self.patches(rows)
            heights = self.parameters[rows, HEIGHT, None]
            spots = heights * gaussians(self.offsets(rows, axes)) * inside
            np.add.at(image.ravel(), index.ravel(), spots.ravel())
        return image


def _groups(places: Array, sds: Array) -> Array:
    # The nearest few in pixels are ranked again in SDs.
    scaled = places / (2, 1, 1)
    _, near = spatial.KDTree(scaled).query(scaled, [*range(2, 3 * _NEIGHBOURS + 2)])
    found, near = near < len(places), near % len(places)
    offsets = (places[near] - places[:, None]) / (sds[near] + sds[:, None])
    apart = np.where(found, np.linalg.norm(offsets, axis=2), np.inf)
    order = apart.argsort(axis=1, kind="stable")[:, :_NEIGHBOURS]
    near = np.take_along_axis(np.where(apart < _OVERLAP, near, -1), order, axis=1)
    return np.column_stack([np.arange(len(places)), near])


def outer(operation: np.ufunc, axes: Sequence[Array]) -> Array:
    """Combine each patch's values along the three axes into one for each of its pixels."""
    z, y, x = axes
    rows = operation(z[:, :, None], y[:, None])
    return operation(rows[..., None], x[:, None, None]).reshape(len(x), -1)


def gaussians(offsets: Sequence[Array]) -> Array:
    """Return spots of height one, given the `offsets` of their patches."""
    return outer(np.multiply, [np.exp(-(along**2) / 2) for along in offsets])


def at_pixels(offsets: Sequence[Array]) -> list[Array]:
    """Return the `offsets` along each axis for every pixel of the patches."""
    z, y, x = offsets
    grids = np.broadcast_arrays(
        z[:, :, None, None], y[:, None, :, None], x[:, None, None]
    )
    return [grid.reshape(len(x), -1) for grid in grids]
