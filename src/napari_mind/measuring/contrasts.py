"""Atoms that compare a round or an elongated core with its surroundings.

A round atom is a difference of Gaussians: a core, minus a wider Gaussian in the same planes.
Where the border cuts the atom, the wider Gaussian is tilted to keep the core's centroid. So no
atom responds to a flat field or to a ramp, even at the border. A ridge atom is the mean of
round atoms along a line.

The constants were chosen by hand, and the threshold is calibrated for them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from napari_mind.core.arrays import Array, Region, Shape, norm
from napari_mind.multiscale.dictionaries.base import Atoms, Dictionary

#: The cores' standard deviations, in pixels. Volumes leave out the last. In a plane, a Gaussian
#: between two of these sizes has a correlation of 0.98 with each.
SDS = tuple(1.5**n for n in range(8))
#: The directions of ridges in a plane, as unit vectors along Y and X. A straight fibre misses
#: the ends of the nearest ridge by at most 1.6 pixels, about the ridge's standard deviation.
DIRECTIONS = np.array([(math.sin(a), math.cos(a)) for a in np.arange(8) * np.pi / 8])
#: The round band that ridges are made of.
THIN = 1
# The surroundings' standard deviation, as a multiple of the core's. The value is empirical.
_WIDER = 2.5
# The core and the surroundings end at this many of their own standard deviations, where they
# have 0.6% and 4% of their height. The values are empirical.
_CORE_END, _END = 3.2, 2.5
# Large atoms lie on a lattice whose spacing is their standard deviation over this, which saves
# time. The spot finder needs an atom at every bin for standard deviations up to 3.1, so this
# must be over 1.55. The value is empirical.
_SD_PER_STRIDE = 1.6
# In a corner or a tiny image, core and surroundings may nearly cancel. An atom is left out if
# it has under this share of its core's energy.
_LEAST_ENERGY = 1e-3
# Along Z and T, a core's standard deviation is at most this, which keeps the tiles' margins
# small. A margin is `_AXIAL_HALO` times as long, so it holds the whole core.
_DEEPEST, _AXIAL_HALO = SDS[3], 5
# A ridge is the mean of nine round atoms that lie 2 pixels apart. These are their offsets.
_LINES = np.rint(DIRECTIONS[:, None] * np.arange(-8, 9, 2)[:, None]).astype(int)
_LINE_RADIUS = int(_LINES.max())


def _radius(sd: float) -> int:
    return int(_END * _WIDER * sd)


def _stride(sd: float) -> int:
    return max(int(sd / _SD_PER_STRIDE), 1)


def apply_matrices(matrices: Sequence[sparse.csr_array], image: Array) -> Array:
    """Apply one matrix along each axis."""
    for matrix in reversed(matrices):
        rows = np.moveaxis(image, -1, 0)
        image = (matrix @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])
    return image


class RoundAtoms:
    """The round atoms of one size, on a lattice that all tiles of an image share."""

    def __init__(self, shape: Shape, origin: Shape, sds: Sequence[float]) -> None:
        """`sds` has the core's standard deviation along each axis."""
        self.sd, self._shape = sds[-1], shape
        self.strides = [1] * (len(shape) - 2) + [_stride(sd) for sd in sds[-2:]]
        self._axes = [
            _axis(n, min(-start % stride, n - 1), stride, sd, axis >= len(shape) - 2)
            for axis, (n, start, stride, sd) in enumerate(
                zip(shape, origin, self.strides, sds, strict=True)
            )
        ]
        self.places = [axis.places for axis in self._axes]
        self.core = [axis.core for axis in self._axes]
        self.around = [axis.around for axis in self._axes]

    @cached_property
    def norms(self) -> Array:
        own, around, shared = (
            reduce(np.multiply.outer, sums)
            for sums in zip(*(axis.products for axis in self._axes), strict=True)
        )
        energy = own + around - 2 * shared
        # An infinite norm leaves an atom out.
        energy = np.where(energy > _LEAST_ENERGY * own, energy, np.inf)
        return np.sqrt(energy).astype(np.float32)

    def contrast(self, image: Array) -> Array:
        return apply_matrices(self.core, image) - apply_matrices(self.around, image)

    def mean_variance(self, variance: Array) -> Array:
        """Return the pixels' variance that each atom sees, in its core or around it."""
        squares = [weights * weights for weights in self.core]
        core = apply_matrices(squares, variance) / apply_matrices(
            squares, np.ones_like(variance)
        )
        return np.maximum(core, apply_matrices(self.around, variance))

    def adjoint(self, values: Array) -> Array:
        core, around = (
            apply_matrices([m.T for m in matrices], values)
            for matrices in (self.core, self.around)
        )
        return core - around

    def at_pixels(self, values: Array) -> Array:
        """Interpolate linearly from the lattice to all pixels.

        This adds no tests: if noise is within the bounds of two atoms, it is within the
        interpolated bound of their weighted mean.
        """
        for axis, (places, n) in enumerate(zip(self.places, self._shape, strict=True)):
            if len(places) < n:
                at = np.interp(np.arange(n), places, np.arange(len(places)))
                low, high = (
                    values.take(f(at).astype(int), axis) for f in (np.floor, np.ceil)
                )
                share = (
                    (at % 1)
                    .astype(np.float32)
                    .reshape(-1, *[1] * (values.ndim - axis - 1))
                )
                values = low + share * (high - low)
        return values


class _Axis(NamedTuple):
    places: Array
    core: sparse.csr_array
    around: sparse.csr_array
    #: For each place, the inner products: core with core, surroundings with surroundings,
    #: and core with surroundings.
    products: tuple[Array, ...]


@lru_cache(maxsize=256)
def _axis(length: int, first: int, stride: int, sd: float, lateral: bool) -> _Axis:
    """Return the round atoms' factors along one axis. They are cached for a movie's frames."""
    places = np.arange(first, length, stride)
    core, around = _profiles(length, places, sd)
    around = around if lateral else core
    pairs = (core, core), (around, around), (core, around)
    products = tuple((a * b).sum(axis=1, dtype=float) for a, b in pairs)
    return _Axis(places, core, around, products)


def _profiles(
    length: int, places: Array, sd: float
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the core's and the surroundings' weights along one axis, a row for each place."""
    offsets = np.arange(-_radius(sd), _radius(sd) + 1)
    pixels = places[:, None] + offsets
    core, around = (
        ((pixels >= 0) & (pixels < length))
        * np.maximum(np.exp(-0.5 * (offsets / w) ** 2) - math.exp(-0.5 * end**2), 0)
        for w, end in ((sd, _CORE_END), (_WIDER * sd, _END))
    )
    core, around = (w / w.sum(axis=1, keepdims=True) for w in (core, around))
    off = offsets - (around * offsets).sum(axis=1, keepdims=True)
    spread = np.maximum((around * off**2).sum(axis=1, keepdims=True), 1e-12)
    around *= 1 + off * (core * off).sum(axis=1, keepdims=True) / spread

    def matrix(weights: Array) -> sparse.csr_array:
        rows, taps = np.nonzero(weights)
        entries = (weights[rows, taps].astype(np.float32), (rows, pixels[rows, taps]))
        return sparse.csr_array(entries, shape=(len(places), length))

    return matrix(core), matrix(around)


class ContrastAtoms(Atoms):
    """A band for each size, then one for each direction of ridges, which avoid the border."""

    def __init__(self, shape: Shape, origin: Shape) -> None:
        leading, lateral = len(shape[:-2]), len(shape[-2:])
        self.rounds = [
            RoundAtoms(shape, origin, [min(sd, _DEEPEST)] * leading + [sd] * lateral)
            for sd in _sds(len(shape))
        ]
        margin = _radius(SDS[THIN]) + _LINE_RADIUS
        sides = [slice(margin, n - margin) for n in shape[-2:]]
        #: The pixels on which ridges are centred.
        self.interior: Region = (*map(slice, shape[:-2]), *sides)
        self.ridges = len(_LINES) * (len(shape) > 1 and min(shape[-2:]) > 2 * margin)
        lattices = [tuple(map(len, one.places)) for one in self.rounds]
        ridge = (*shape[:-2], *(side.stop - side.start for side in sides))
        super().__init__(shape, lattices + [ridge] * self.ridges)

    def _shifts(self, direction: int) -> Iterator[Region]:
        *leading, rows, columns = self.interior
        for down, across in _LINES[direction]:
            yield (
                *leading,
                slice(rows.start + down, rows.stop + down),
                slice(columns.start + across, columns.stop + across),
            )

    def along(self, direction: int, values: Array) -> Array:
        """Return the means of an image along the lines through the interior."""
        total = np.zeros(self.band_shapes[-1], values.dtype)
        for shifted in self._shifts(direction):
            total += values[shifted]
        return total / _LINES.shape[1]

    def ridge_norms(self, direction: int) -> Array:
        return (
            self._ridge_norm_ratios[direction] * self.rounds[THIN].norms[self.interior]
        )

    @cached_property
    def _ridge_norm_ratios(self) -> list[float]:
        """Each ridge's norm, over that of a round atom."""
        edge = 2 * self.interior[-1].start + 1
        rounds, ratios = RoundAtoms((edge, edge), (0, 0), [SDS[THIN]] * 2), []
        for line in _LINES + edge // 2:
            weights = np.zeros((edge, edge), np.float32)
            weights[tuple(line.T)] = 1 / len(line)
            ratios.append(
                norm(rounds.adjoint(weights))
                / float(rounds.norms[edge // 2, edge // 2])
            )
        return ratios

    def analyse(self, image: Array) -> Iterator[Array]:
        contrasts = [one.contrast(image) for one in self.rounds]
        for one, contrast in zip(self.rounds, contrasts, strict=True):
            yield contrast / one.norms
        for direction in range(self.ridges):
            yield self.along(direction, contrasts[THIN]) / self.ridge_norms(direction)

    def synthesise(self, bands: Iterable[Array]) -> Array:
        given = list(bands)
        weights = [
            band / one.norms for one, band in zip(self.rounds, given, strict=False)
        ]
        for direction, band in enumerate(given[len(self.rounds) :]):
            if band.any():
                part = band / (self.ridge_norms(direction) * _LINES.shape[1])
                for shifted in self._shifts(direction):
                    weights[THIN][shifted] += part
        parts = (
            r.adjoint(w) for r, w in zip(self.rounds, weights, strict=True) if w.any()
        )
        return sum(parts, np.zeros(self.shape, given[0].dtype))


def _sds(ndim: int) -> tuple[float, ...]:
    return SDS if ndim <= 2 else SDS[:-1]


class Contrasts(Dictionary):
    """The atoms of `evidence`. They ignore the mean, so they cannot serve to denoise."""

    # This holds the ridges and the small round atoms. The large ones are so few that it
    # makes no difference to the threshold if a Monte Carlo draw cuts them.
    reach = 2 * (_radius(SDS[THIN]) + _LINE_RADIUS) + 1

    def bind(self, shape: Shape, origin: Shape | None = None) -> ContrastAtoms:
        return ContrastAtoms(shape, origin or (0,) * len(shape))

    def halos(self, ndim: int) -> Shape:
        """Return, per axis, the margin with which a tile's atoms are the whole image's."""
        widest = _sds(ndim)[-1]
        lateral = _radius(widest) + 2 * _stride(widest)
        axial = math.ceil(_AXIAL_HALO * _DEEPEST)
        return ((axial,) * ndim + (lateral,) * min(ndim, 2))[-ndim:]
