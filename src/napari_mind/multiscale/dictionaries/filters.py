"""Dictionaries made of a few patterns, each shifted over a lattice.

An atom that reaches past the image is cut there and normalised again, so nothing wraps
around. Whole bands are computed by FFT, one at a time. A selection is computed atom by
atom, which is far cheaper for the few thousand that a solver works on.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from napari_mind.core.arrays import Array, Shape
from napari_mind.core.compiled import compiled
from napari_mind.multiscale.dictionaries.base import Atoms, Dictionary, Selection

# Spectra and norms are cached if they fit in this many bytes, and are otherwise computed again
# each time. It only trades memory for time.
_KEPT_BYTES = 128 * 2**20
#: The edge, in pixels, of the periodic grid on which curvelets and shearlets are computed, by
#: the number of axes. Chosen by hand, to hold their largest atoms.
DESIGN_GRID = {2: 128, 3: 32}
# Along each axis, cropping removes at most this share of an atom's energy. Chosen by hand, to
# keep the atoms short. They are normalised afterwards, so the guarantee does not depend on it.
_LOST_ENERGY = 0.01


class Pattern(NamedTuple):
    """An atom's values, odd in every length, and its lattice's stride per axis."""

    values: Array
    strides: Shape


class Filters(Dictionary):
    """A dictionary of your own patterns, such as spots of the microscope's size.

    Each pattern gives an atom at every pixel. An atom that reaches past the image's border
    is cut there, and every atom is scaled to a norm of one.

    Parameters
    ----------
    patterns
        The patterns, each with as many axes as the image has joint axes: one, two or three.
        They may differ in shape, and their scale does not matter. An axis of even length
        gets a zero at its end, so that the pattern has a central pixel.

    Raises
    ------
    ValueError
        If there is no pattern, if the patterns differ in their number of axes or have more
        than three, or if one is all zero or not finite.

    Examples
    --------
    >>> boxes = Filters([np.ones((1, 1)), np.ones((3, 3))])
    >>> len(boxes.bind((10, 10)))
    200
    """

    def __init__(self, patterns: Iterable[ArrayLike]) -> None:
        arrays = [np.asarray(pattern, np.float64) for pattern in patterns]
        self.dimensions = tuple({array.ndim for array in arrays})
        if self.dimensions not in [(1,), (2,), (3,)]:
            raise ValueError("Give patterns that all have 1, all 2, or all 3 axes.")
        if not all(np.isfinite(array).all() and array.any() for array in arrays):
            raise ValueError("Every pattern must be finite, and not all zero.")
        self._patterns = [
            Pattern(np.pad(a, [(0, 1 - n % 2) for n in a.shape]), (1,) * a.ndim)
            for a in arrays
        ]
        self.reach = max(max(array.shape) for array in arrays)

    def bind(self, shape: Shape, origin: Shape | None = None) -> Atoms:
        return FilterBank(shape, self._patterns)


def compact(atom: Array) -> Array:
    """Crop an atom that is centred on the origin of a periodic grid.

    An atom whose mean was zero keeps a mean of zero.
    """
    oscillates = abs(atom.sum()) < 1e-3 * np.abs(atom).sum()
    energy, atom = np.square(atom), fft.fftshift(atom)
    for axis, n in enumerate(energy.shape):
        profile = energy.sum(axis=tuple(a for a in range(atom.ndim) if a != axis))
        held = np.bincount(np.minimum(np.arange(n), n - np.arange(n)), profile).cumsum()
        radius = min(
            int(np.searchsorted(held, (1 - _LOST_ENERGY) * held[-1])), n // 2 - 1
        )
        atom = atom.take(range(n // 2 - radius, n // 2 + radius + 1), axis)
    if oscillates:
        atom = atom - np.abs(atom) * (atom.sum() / np.abs(atom).sum())
    return atom


class FilterBank(Atoms):
    """Patterns centred on the lattice points of one image."""

    def __init__(self, shape: Shape, patterns: Sequence[Pattern]) -> None:
        self.patterns = [_within(pattern, shape) for pattern in patterns]
        super().__init__(
            shape,
            [
                tuple(
                    -(-n // stride) for n, stride in zip(shape, p.strides, strict=True)
                )
                for p in patterns
            ],
        )
        self.positive = all(pattern.values.min() >= 0 for pattern in patterns)
        # A float32 spectrum and its norms take 8 bytes a pixel. The other 4 allow for padding.
        self._keep = 12 * len(patterns) * math.prod(shape) < _KEPT_BYTES
        self._kept: dict[tuple[int, Any], tuple[Shape, Array, Array]] = {}

    def _band(self, band: int, dtype: np.dtype[Any]) -> tuple[Shape, Array, Array]:
        """Return a band's padded shape, its spectrum there, and 1 / its atoms' norms."""
        if (band, dtype) in self._kept:
            return self._kept[band, dtype]
        values, strides = self.patterns[band]
        padded = tuple(map(_padded_length, self.shape, values.shape, strides))
        placed = np.zeros(padded, dtype)
        placed[np.ix_(*(n // 2 - np.arange(n) for n in values.shape))] = values
        energy = np.square(values)
        for axis, (n, stride) in enumerate(zip(self.shape, strides, strict=True)):
            length = values.shape[axis]
            pixels = np.arange(0, n, stride)[:, None] + np.arange(length) - length // 2
            low, high = (pixels < 0).sum(axis=1), (pixels < n).sum(axis=1)
            running = np.insert(energy.cumsum(axis), 0, 0, axis)
            energy = running.take(high, axis) - running.take(low, axis)
        result = padded, fft.rfftn(placed), _inverse_root(energy).astype(dtype)
        if self._keep:
            self._kept[band, dtype] = result
        return result

    def analyse(self, image: Array) -> Iterator[Array]:
        spectra: dict[Shape, Array] = {}
        for band, (_, strides) in enumerate(self.patterns):
            padded, response, scales = self._band(band, image.dtype)
            if padded not in spectra:
                spectra = spectra if self._keep else {}
                spectra[padded] = fft.rfftn(image, padded)
            values = spectra[padded] * response
            for axis, stride in enumerate(strides[:-1]):
                if stride > 1:  # Sampling in space is folding in frequency.
                    sizes = (
                        *values.shape[:axis],
                        stride,
                        -1,
                        *values.shape[axis + 1 :],
                    )
                    values = values.reshape(sizes).mean(axis)
                values = fft.ifft(values, axis=axis, overwrite_x=True)
                values = values[(slice(None),) * axis + (slice(scales.shape[axis]),)]
            values = fft.irfft(values, padded[-1], overwrite_x=True)
            yield values[..., : self.shape[-1] : strides[-1]] * scales

    def synthesise(self, bands: Iterable[Array]) -> Array:
        def parts() -> Iterator[Array]:
            for band, values in enumerate(bands):
                padded, response, scales = self._band(band, values.dtype)
                spread = np.zeros(self.shape, values.dtype)
                lattice = tuple(
                    slice(None, None, s) for s in self.patterns[band].strides
                )
                spread[lattice] = values * scales
                part = fft.irfftn(fft.rfftn(spread, padded) * response.conj(), padded)
                yield part[tuple(map(slice, self.shape))]

        return np.asarray(sum(parts()))

    def cell(self, band: int) -> Shape:
        return self._cells[band]

    @cached_property
    def _cells(self) -> list[Shape]:
        """A cell spans about two standard deviations of the pattern's energy."""
        cells = []
        for values, strides in self.patterns:
            offsets = list(np.indices(values.shape))
            energy = np.square(values) / np.square(values).sum()
            spreads = [
                math.sqrt((energy * (at - n // 2) ** 2).sum())
                for at, n in zip(offsets, values.shape, strict=True)
            ]
            pairs = zip(spreads, strides, strict=True)
            cells.append(
                tuple(max(round(2 * spread / stride), 1) for spread, stride in pairs)
            )
        return cells

    def select(self, index: Array, dtype: np.dtype[Any]) -> Selection:
        return _PatternSelection(self, index, dtype)


def _within(pattern: Pattern, shape: Shape) -> Pattern:
    """Drop the part of a pattern that no position brings into the image."""
    margins = [
        max(m // 2 - n + 1, 0) for m, n in zip(pattern.values.shape, shape, strict=True)
    ]
    kept = tuple(slice(margin, -margin or None) for margin in margins)
    return pattern._replace(values=pattern.values[kept])


def _padded_length(length: int, pattern_length: int, stride: int) -> int:
    """Leave room for the pattern, in few distinct sizes that the stride divides."""
    unit = math.lcm(16 if length > 32 else 4, stride)
    return unit * fft.next_fast_len(
        -(-(length + pattern_length // 2) // unit), real=True
    )


def _inverse_root(energy: Array) -> Array:
    """An atom with nothing left inside the image stays zero."""
    return np.divide(
        1, np.sqrt(np.abs(energy)), np.zeros_like(energy), where=energy > 0
    )


class _PatternSelection:
    """Each atom is a row of `places`: where its values start, its shape, its corner."""

    def __init__(self, bank: FilterBank, index: Array, dtype: np.dtype[Any]) -> None:
        self._shape = bank.shape
        flat = 3 - len(bank.shape)
        places = np.zeros((len(index), 7), np.int64)
        used, start = [np.empty(0)], 0
        for band, part, at in bank.split(index):
            if len(at):
                values, strides = bank.patterns[band]
                centres = np.column_stack(np.unravel_index(at, bank.band_shapes[band]))
                places[part, :4] = (start, *(1,) * flat, *values.shape)
                places[part, 4 + flat :] = (
                    centres * strides - np.array(values.shape) // 2
                )
                used.append(values.ravel())
                start += values.size
        table = np.concatenate(used).astype(dtype)
        self._volume = (1,) * flat + bank.shape
        self._visit = partial(_visit_atoms, table, places)
        energy = np.zeros(len(index), dtype)
        _visit_atoms(
            np.square(table), places, np.ones(self._volume, dtype), energy, False
        )
        self._scales = _inverse_root(energy)

    def analyse(self, image: Array) -> Array:
        sums = np.empty_like(self._scales)
        self._visit(image.reshape(self._volume), sums, False)
        return sums * self._scales

    def synthesise(self, coefficients: Array) -> Array:
        image = np.zeros(self._volume, self._scales.dtype)
        self._visit(image, coefficients * self._scales, True)
        return image.reshape(self._shape)


@compiled
def _visit_atoms(
    table: Array, places: Array, image: Array, values: Array, paint: bool
) -> None:
    """Add each atom times its value to the image, or write its inner product."""
    flat = image.reshape(-1)
    for j in range(len(places)):
        value = values[j]
        if paint and value == 0:
            continue
        start = places[j, 0]
        depth = places[j, 1]
        height = places[j, 2]
        width = places[j, 3]
        z0, y0, x0 = places[j, 4], places[j, 5], places[j, 6]
        first = max(-x0, 0)
        count = np.uint64(min(width, image.shape[2] - x0) - first)
        total = table.dtype.type(0)
        for z in range(max(-z0, 0), min(depth, image.shape[0] - z0)):
            for y in range(max(-y0, 0), min(height, image.shape[1] - y0)):
                source = np.uint64(start + (z * height + y) * width + first)
                row = (z0 + z) * image.shape[1] + y0 + y
                target = np.uint64(row * image.shape[2] + x0 + first)
                if paint:
                    for x in range(count):
                        flat[target + x] += value * table[source + x]
                else:
                    for x in range(count):
                        total += flat[target + x] * table[source + x]
        if not paint:
            values[j] = total
