"""Small blocks of a sample, seen through the DCT.

An optical image has next to no signal at the highest frequencies, and any image has
blocks with little. There the DCT coefficients measure the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_mind.base.arrays import Array
from napari_mind.noise.correlation import Correlation, covariance

_EDGE, _LENGTH = 8, 32
# Blocks overlap when that is needed to reach about this many.
_WANTED = 4000
# Where the coarse and the fine sets of coefficients begin, as shares of the top frequency.
_CUTS, _CORRELATED_CUTS = (0.16, 0.48, 0.66, 0.82), (0.05, 0.19, 0.35, 0.5)
STRONG_CORRELATION = 0.3


@cache
def dct_matrix(length: int) -> Array:
    return fft.dct(np.eye(length), axis=0, norm="ortho")


@lru_cache(maxsize=64)
def dct_variances(lags: tuple[float, ...], length: int) -> Array:
    """Return the variance of each DCT coefficient of noise with this correlation."""
    matrix = dct_matrix(length)
    return np.diag(matrix @ covariance(lags, length) @ matrix.T)


@dataclass(frozen=True)
class Blocks:
    """Blocks without a missing pixel, stacked on the first axis."""

    pixels: Array
    #: How many blocks hold each pixel, on average.
    overlap: float

    @classmethod
    def of(cls, planes: Sequence[Array], edge: int = _EDGE) -> "Blocks":
        shape = (edge, edge) if min(planes[0].shape) >= edge else (1, _LENGTH)
        disjoint = sum(plane.size for plane in planes) / np.prod(shape)
        steps = [max(n // 2, 1) if disjoint < _WANTED else n for n in shape]
        found = [
            sliding_window_view(plane, shape)[:: steps[0], :: steps[1]].reshape(
                -1, *shape
            )
            for plane in planes
            if plane.shape[1] >= shape[1]
        ]
        pixels = np.concatenate([np.empty((0, *shape)), *found])
        pixels = pixels[np.isfinite(pixels).all(axis=(1, 2))]
        return cls(pixels, float(np.prod(shape) / np.prod(steps)))

    def __len__(self) -> int:
        return len(self.pixels)

    @cached_property
    def means(self) -> Array:
        return self.pixels.mean(axis=(1, 2))

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The share of each block's pixels on the sample's lowest, and highest, value."""
        low, high = (
            self.pixels == end for end in (self.pixels.min(), self.pixels.max())
        )
        return low.mean(axis=(1, 2)), high.mean(axis=(1, 2))

    @property
    def sparse(self) -> Array:
        """Whether a block is mostly dark, with a few photons."""
        return self.extremes[0] > 0.25

    def without_hot_pixels(self) -> "Blocks":
        squares = np.square(self.pixels - self.means[:, None, None])
        hot = squares.max(axis=(1, 2)) > 0.5 * squares.sum(axis=(1, 2))
        return Blocks(self.pixels[~hot | self.sparse], self.overlap)

    @cached_property
    def power(self) -> Array:
        """The squared DCT coefficients."""
        centred = self.pixels - self.means[:, None, None]
        return np.square(fft.dctn(centred, axes=(1, 2), norm="ortho"))

    @cached_property
    def frequency(self) -> Array:
        """Each coefficient's frequency, where 1 is the highest along one axis."""
        height, width = self.pixels.shape[1:]
        return np.hypot(np.arange(height)[:, None] / height, np.arange(width) / width)

    def variances(self, correlation: Correlation) -> "Variances":
        """Return each block's pixel variance, as several sets of coefficients have it."""
        spectrum = np.outer(*map(dct_variances, correlation, self.pixels.shape[1:]))
        # Strongly correlated noise has itself no power at the highest frequencies.
        strong = any(lags and lags[0] > STRONG_CORRELATION for lags in correlation)
        lowest, *cuts = _CORRELATED_CUTS if strong else _CUTS
        top = self.frequency.max()
        sets = [self.frequency > cut * top for cut in cuts]
        sets.insert(0, (self.frequency > lowest * top) & ~sets[0])
        powers = [spectrum[chosen] for chosen in sets]
        weights = np.array(
            [s.ravel() / p.sum() for s, p in zip(sets, powers, strict=True)]
        )
        found = np.einsum("nk,sk->sn", self.power.reshape(len(self), -1), weights)
        if strong:
            # The model is least exact where the noise is faint: let flat blocks rescale it.
            levels = found[1:, found[0] <= np.quantile(found[0], 0.3)].mean(
                1, keepdims=True
            )
            found[1:] *= levels[0] / np.maximum(levels, 1e-300)
        freedom = [p.sum() ** 2 / np.square(p).sum() for p in powers[1:]]
        return Variances(found[0], found[1:], np.array(freedom), strong)


class Variances(NamedTuple):
    #: From middle frequencies. It betrays texture, and for pure noise is independent
    #: of the others.
    coarse: Array
    #: From ever higher frequencies, one row each: less biased, but less precise.
    fine: Array
    #: The number of coefficients that each row is worth.
    freedom: Array
    strongly_correlated: bool
