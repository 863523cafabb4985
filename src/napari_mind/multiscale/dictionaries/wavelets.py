"""Tensor wavelets from PyWavelets.

The image is extended by zeros, not periodically. A wavelet that reaches past the
border is thereby cut there, and is normalised again.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pywt

from napari_mind.core.arrays import Array, Shape, along
from napari_mind.multiscale.dictionaries.base import Atoms, Dictionary

# The most levels, by the number of axes. Chosen by hand: the coarsest atoms lie 64, 32, 8 and 4
# pixels apart, because images with more axes are shorter along each.
_LEVELS = {1: 6, 2: 5, 3: 3, 4: 2}
# Dividing by a smaller norm could overflow float32, whose range ends at 3e38.
_LEAST_NORM = 1e-30


@dataclass(frozen=True)
class Wavelets(Dictionary):
    """A dictionary of orthogonal wavelets from PyWavelets.

    The transform is separable and decimated. It has up to 6 levels for one joint axis, 5 for
    two, 3 for three and 2 for four. A wavelet that reaches past the image's border is cut
    there, and is scaled to a norm of one again.

    Parameters
    ----------
    family
        The name of an orthogonal wavelet in PyWavelets, such as "sym6", "db2" or "haar".

    Raises
    ------
    ValueError
        If PyWavelets has no orthogonal wavelet of that name.

    Examples
    --------
    >>> Wavelets("haar").bind((16, 16)).band_shapes
    [(8, 8), (8, 8), (8, 8), (4, 4), (4, 4), (4, 4), (4, 4)]
    """

    family: str = "sym6"

    # Along an axis, this many pixels hold 98% of the energy of sym6 at its fifth level.
    reach = 64
    # It only limits memory. The analysis of a plane was measured to take 9.
    bytes_per_pixel = 40
    # The distance between the coarsest atoms in a plane.
    alignment = 32

    def __post_init__(self) -> None:
        known = self.family in pywt.wavelist(kind="discrete")
        if not known or not pywt.Wavelet(self.family).orthogonal:
            raise ValueError(
                f"{self.family!r} is not an orthogonal wavelet family. Use 'haar', or "
                "a member of db, sym or coif, such as 'sym6'."
            )

    def bind(self, shape: Shape, origin: Shape | None = None) -> Atoms:
        return _WaveletAtoms(shape, pywt.Wavelet(self.family))


class _WaveletAtoms(Atoms):
    def __init__(self, shape: Shape, wavelet: pywt.Wavelet) -> None:
        self._wavelet = wavelet
        self._details = [
            "".join(k) for k in itertools.product("ad", repeat=len(shape))
        ][1:]
        # The coarsest level keeps at least four coefficients along the longest axis.
        levels = max(min(_LEVELS[len(shape)], max(shape).bit_length() - 3), 1)
        #: The norms of each band's atoms, before they are normalised.
        self.norms: list[Array] = []
        cascade = {"a": np.ones(1)}
        for level in range(levels):
            cascade = {
                key: np.convolve(cascade["a"], np.kron(taps, np.eye(2**level)[0]))
                for key, taps in (("a", wavelet.dec_lo), ("d", wavelet.dec_hi))
            }
            sizes = [
                pywt.dwt_coeff_len(n, wavelet, "zero")
                for n in (self.norms[-1].shape if level else shape)
            ]
            approximation = ["a" * len(shape)] if level == levels - 1 else []
            for key in self._details + approximation:
                lines = [
                    along(
                        _cut_norms(cascade[k], n, 2 ** (level + 1))[:size],
                        axis,
                        len(shape),
                    )
                    for axis, (k, n, size) in enumerate(
                        zip(key, shape, sizes, strict=True)
                    )
                ]
                self.norms.append(np.asarray(math.prod(lines)))
        super().__init__(shape, [norms.shape for norms in self.norms])
        self._levels = levels

    def analyse(self, image: Array) -> Iterator[Array]:
        norms = iter(self.norms)
        for _ in range(self._levels):
            parts = pywt.dwtn(image, self._wavelet, "zero")
            image = parts["a" * image.ndim]
            for key in self._details:
                yield _divided(parts[key], next(norms))
        yield _divided(image, next(norms))

    def synthesise(self, bands: Iterable[Array]) -> Array:
        scaled = list(map(_divided, bands, self.norms))
        image = scaled.pop()
        for _ in range(self._levels):
            parts = {key: scaled.pop() for key in reversed(self._details)}
            image = pywt.idwtn(parts | {"a" * image.ndim: image}, self._wavelet, "zero")
            image = image[tuple(map(slice, scaled[-1].shape if scaled else self.shape))]
        return np.ascontiguousarray(image)


def _cut_norms(taps: Array, length: int, stride: int) -> Array:
    """Return the norm of the part of each shifted filter that lies inside the signal."""
    energy = np.convolve(np.ones(length), np.square(taps))[stride - 1 :: stride]
    return np.sqrt(np.pad(energy, (0, 1)))


def _divided(values: Array, norms: Array) -> Array:
    """Normalise. A long wavelet may only graze the image, and is then left out as zero."""
    return (values / np.where(norms > _LEAST_NORM, norms, np.inf)).astype(values.dtype)
