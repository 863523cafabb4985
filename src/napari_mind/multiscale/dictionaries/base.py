"""What a dictionary is, and what solvers may ask of one."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from napari_mind.core.arrays import Array, Shape, inner, norm
from napari_mind.noise.correlation import Correlation, SharedOffsets, atom_level


class Selection(Protocol):
    """A few atoms of a dictionary, as a linear map."""

    def analyse(self, image: Array) -> Array:
        """Return one coefficient per selected atom."""

    def synthesise(self, coefficients: Array) -> Array:
        """Return the weighted sum of the selected atoms, as a new array."""


class Atoms(ABC):
    """The atoms of a `Dictionary` for one image shape, as a linear transform.

    An atom is a test pattern with the image's shape and a Euclidean norm of one. Its
    coefficient is its inner product with the image. Atoms come in bands, and the atoms of a
    band are shifted copies of one pattern. They are numbered band after band, and in C order
    within a band.

    A subclass must implement `analyse` and `synthesise`. It may override `select`, `cell` and
    `boxes` to make the solvers faster.

    Parameters
    ----------
    shape
        The shape of the image.
    band_shapes
        The shape of each band's array of coefficients.

    Attributes
    ----------
    positive
        Whether all atoms are non-negative everywhere. The default is False.
    """

    #: Whether no atom has a negative value.
    positive = False

    def __init__(self, shape: Shape, band_shapes: Sequence[Shape]) -> None:
        self.shape = shape
        self.band_shapes = list(band_shapes)

    @abstractmethod
    def analyse(self, image: Array) -> Iterator[Array]:
        """Yield the coefficients band by band, so that they need not all be in memory.

        Parameters
        ----------
        image
            A floating-point array of the shape `shape`.

        Yields
        ------
        numpy.ndarray
            The inner products with one band's atoms, in that band's shape.
        """

    @abstractmethod
    def synthesise(self, bands: Iterable[Array]) -> Array:
        """Apply the adjoint of `analyse`, which is in general not its inverse.

        Parameters
        ----------
        bands
            A weight for each atom, in arrays of the shapes `band_shapes`.

        Returns
        -------
        numpy.ndarray
            The weighted sum of the atoms, of the shape `shape`.
        """

    def select(self, index: Array, dtype: np.dtype[Any]) -> Selection:
        """Return the transform that is restricted to some of the atoms.

        The default runs the whole transform, and keeps the selected coefficients.

        Parameters
        ----------
        index
            The atoms' numbers, in rising order.
        dtype
            The floating-point type of the images and the coefficients.

        Returns
        -------
        Selection
            An object whose `analyse(image)` returns a vector with one coefficient for each
            selected atom, and whose `synthesise(coefficients)` is the adjoint of that.
        """
        return _DenseSelection(self, index, dtype)

    def cell(self, band: int) -> Shape:
        """Return the shape of a block of positions whose atoms are strongly correlated.

        The default is a single position.
        """
        return (1,) * len(self.band_shapes[band])

    def boxes(self, index: Array) -> tuple[Array, Array] | None:
        """Return where the atoms with these numbers begin and end, if they are boxes.

        Both arrays have the shape (atoms, axes), and the ends are exclusive. The default is
        None, for atoms that are not boxes.
        """
        return None

    @cached_property
    def offsets(self) -> Array:
        """The number of each band's first atom, then the number of atoms."""
        return np.cumsum([0, *map(math.prod, self.band_shapes)])

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def split(self, index: Array) -> Iterator[tuple[int, slice, Array]]:
        """Split sorted numbers of atoms by band.

        For each band, this yields its number, its slice of `index`, and those atoms' flat
        positions within the band.
        """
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
    """A family of test patterns, called atoms, that can be made for any image shape.

    The MIND constraint bounds the inner product of the residual with every atom. To use atoms
    of your own, give their patterns to `Filters`, or write a subclass that implements `bind`.
    Pass an instance as the keyword `dictionary`.

    Attributes
    ----------
    dimensions
        The numbers of joint axes that the dictionary supports. The default is 1 to 4.
    reach
        The edge, in pixels, of a cube that holds an atom. Tiles overlap by at least this.
        The default is 32.
    alignment
        Tiles start at multiples of this many pixels, so that they share the atoms' lattice.
        The default is 1.
    bytes_per_pixel
        About the most memory that the analysis of a float32 image takes, for each pixel.
        The default is 24.
    """

    dimensions: tuple[int, ...] = (1, 2, 3, 4)
    reach = 32
    alignment = 1
    bytes_per_pixel = 24

    @abstractmethod
    def bind(self, shape: Shape, origin: Shape | None = None) -> Atoms:
        """Return the atoms for an image, or for a tile of one.

        Parameters
        ----------
        shape
            The shape of the image or the tile.
        origin
            Where the tile starts in the whole image, in pixels.

        Returns
        -------
        Atoms
            The atoms, each with a norm of one.
        """

    def identity(self, shape: Shape) -> str:
        """Return text that differs whenever the atoms for this shape differ.

        Calibrated thresholds are cached under this text. By default it is a hash of the
        coefficients of a fixed random image, so that an edited dictionary never gets a stale
        threshold.
        """
        digest = hashlib.sha256()
        probe = np.random.default_rng(0).standard_normal(shape, np.float32)
        for band in self.bind(shape).analyse(probe):
            digest.update(band.tobytes())
        return digest.hexdigest()

    def require_axes(self, count: int) -> None:
        """Raise a ValueError unless the dictionary supports this number of joint axes."""
        if count not in self.dimensions:
            raise ValueError(
                f"This dictionary ({type(self).__name__}) needs "
                f"{' or '.join(map(str, self.dimensions))} joint axes, not {count}. Use "
                "'cubes' or 'wavelets', or change the joint axes."
            )

    def verify(self, shape: Shape) -> None:
        """Check on a few random atoms what the guarantee needs of the dictionary.

        Raises
        ------
        ValueError
            If an atom's norm is not one, or `synthesise` is not the adjoint of `analyse`.
        """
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
        """Return a tile's margin in pixels, for this number of joint axes.

        Neighbouring tiles overlap by twice the margin, which holds any atom. Planes get a
        larger margin than volumes, because it costs them less and their seams show more.
        """
        return self.reach if ndim <= 2 else self.reach // 2

    def count(self, shape: Shape) -> int | None:
        """Return the number of atoms, or None if it cannot be known without making them."""
        return None


def band_levels(
    atoms: Atoms,
    correlation: Correlation,
    tail_excess: float,
    shared: SharedOffsets = (),
) -> Array:
    """Return each band's noise level, relative to that of white Gaussian noise.

    A pixel's `tail_excess` fades with an atom's size, as skewness does.
    """
    levels = np.ones(len(atoms.band_shapes))
    if not any(correlation) and not tail_excess and not shared:
        return levels
    for band, shape in enumerate(atoms.band_shapes):
        centre = np.ravel_multi_index([(n - 1) // 2 for n in shape], shape)
        atom = atoms.atom(int(atoms.offsets[band] + centre))
        if atom.any():
            levels[band] = atom_level(atom, correlation, tail_excess, shared)
    return levels
