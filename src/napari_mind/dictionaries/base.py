"""What a dictionary is, and what solvers may ask of one."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from napari_mind.base.arrays import Array, Shape, inner, norm


class Selection(Protocol):
    """A few atoms of a dictionary, as a linear map."""

    def analyse(self, image: Array) -> Array:
        """Return one coefficient per selected atom."""

    def synthesise(self, coefficients: Array) -> Array:
        """Return the weighted sum of the selected atoms, as a new array."""


class Atoms(ABC):
    """A dictionary laid over one image shape.

    Atoms have unit norm and come in bands, each the shifts of one pattern. They are
    numbered band after band, in C order within a band.
    """

    #: Whether no atom has a negative value.
    positive = False

    def __init__(self, shape: Shape, band_shapes: Sequence[Shape]) -> None:
        self.shape = shape
        self.band_shapes = list(band_shapes)

    @abstractmethod
    def analyse(self, image: Array) -> Iterator[Array]:
        """Yield the coefficients band by band, so that they need not all be held."""

    @abstractmethod
    def synthesise(self, bands: Iterable[Array]) -> Array:
        """Apply the adjoint of `analyse`."""

    def select(self, index: Array, dtype: np.dtype[Any]) -> Selection:
        """Return the atoms with these sorted numbers."""
        return _DenseSelection(self, index, dtype)

    def cell(self, band: int) -> Shape:
        """Return the block of positions within which a band's atoms are much alike."""
        return (1,) * len(self.band_shapes[band])

    def boxes(self, index: Array) -> tuple[Array, Array] | None:
        """If the atoms are boxes, return where these begin and end, a row for each."""
        return None

    @cached_property
    def offsets(self) -> Array:
        """The number of each band's first atom, then the number of atoms."""
        return np.cumsum([0, *map(math.prod, self.band_shapes)])

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def split(self, index: Array) -> Iterator[tuple[int, slice, Array]]:
        """Yield each band with its part of sorted `index` and the positions in it."""
        ends = np.searchsorted(index, self.offsets)
        for band in range(len(self.band_shapes)):
            part = slice(ends[band], ends[band + 1])
            yield band, part, index[part] - self.offsets[band]

    def atom(self, number: int) -> Array:
        """Return one atom as an image."""
        one = np.ones(1, np.float32)
        return self.select(np.array([number]), one.dtype).synthesise(one)


class _DenseSelection:
    """Selects by running the whole transform."""

    def __init__(self, atoms: Atoms, index: Array, dtype: np.dtype[Any]) -> None:
        self._atoms = atoms
        self._parts = list(atoms.split(index))
        self._dtype = dtype

    def analyse(self, image: Array) -> Array:
        bands = zip(self._atoms.analyse(image), self._parts, strict=True)
        return np.concatenate([values.ravel()[at] for values, (_, _, at) in bands])

    def synthesise(self, coefficients: Array) -> Array:
        def bands() -> Iterator[Array]:
            for band, part, at in self._parts:
                values = np.zeros(self._atoms.band_shapes[band], self._dtype)
                values.ravel()[at] = coefficients[part]
                yield values

        return self._atoms.synthesise(bands())


class Dictionary(ABC):
    """A family of atoms that can be laid over any image shape."""

    #: The numbers of axes that the dictionary exists for.
    dimensions: tuple[int, ...] = (1, 2, 3, 4)
    #: The edge, in pixels, that holds an atom. Tiles overlap by at least this.
    reach = 32
    #: Tiles start at multiples of this, so that they share the atoms' lattice.
    alignment = 1
    #: About the most memory that one analysis takes, in float32.
    bytes_per_pixel = 24

    @abstractmethod
    def bind(self, shape: Shape, origin: Shape | None = None) -> Atoms:
        """Lay the dictionary over an image, or over a tile that starts at `origin`."""

    def identity(self, shape: Shape) -> str:
        """Return text that differs whenever the atoms for this shape differ.

        By default this is the response to a fixed probe, so that editing a dictionary
        can never bring back a stale threshold from the cache.
        """
        digest = hashlib.sha256()
        probe = np.random.default_rng(0).standard_normal(shape, np.float32)
        for band in self.bind(shape).analyse(probe):
            digest.update(band.tobytes())
        return digest.hexdigest()

    def require_axes(self, count: int) -> None:
        if count not in self.dimensions:
            raise ValueError(
                f"This dictionary ({type(self).__name__}) needs "
                f"{' or '.join(map(str, self.dimensions))} joint axes, not {count}. Use "
                "'cubes' or 'wavelets', or change joint_axes."
            )

    def verify(self, shape: Shape) -> None:
        """Refuse atoms without unit norm or exact adjoint: the guarantee needs both."""
        atoms, generator = self.bind(shape), np.random.default_rng(0)
        probe = generator.standard_normal(shape, np.float32)
        index = np.unique(generator.integers(len(atoms), size=4))
        found = atoms.select(index, probe.dtype).analyse(probe)
        for number, coefficient in zip(index, found, strict=True):
            atom = atoms.atom(number)
            if abs(inner(atom, probe) - coefficient) > 1e-2:
                raise ValueError(
                    "The dictionary's synthesise is not the adjoint of its analyse."
                )
            if atom.any() and abs(norm(atom) - 1) > 1e-2:
                raise ValueError(
                    f"The dictionary's atom {number} has norm {norm(atom):.3g}. Scale "
                    "every atom to norm 1."
                )

    def halo(self, ndim: int) -> int:
        """Return a tile's margin. Neighbours share twice this, which holds any atom.

        Planes can afford more than volumes, and hide their seams less well.
        """
        return self.reach if ndim <= 2 else self.reach // 2

    def count(self, shape: Shape) -> int | None:
        """Return the number of atoms, if that is cheap to know for a huge shape."""
        return None
