"""Stationary noise whose correlation is a product of one factor per axis."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from napari_mind.core.arrays import Array, norm

#: For each axis, the correlation at distances of 1, 2, ... pixels.
Correlation = tuple[tuple[float, ...], ...]
#: Further errors, each as its share of the variance and the axes that it is constant along.
SharedOffsets = tuple[tuple[float, tuple[int, ...]], ...]

# The filter that makes the correlation has this radius, in pixels, which is the longest
# distance that is fitted. It is designed on this many frequencies, about four times its length.
_KERNEL_RADIUS, _GRID = 8, 64
# An estimated spectrum may be negative in places. It is raised to at least this power, where
# white noise has 1. It is a judgement.
_QUIETEST = 0.01
# An atom is cut off where it is under this share of its peak. That only saves time.
_SUPPORT = 1e-4


def _kernel(lags: Sequence[float]) -> Array:
    """Return the symmetric filter that gives white noise this correlation."""
    waves = np.cos(2 * np.pi * np.outer(fft.rfftfreq(_GRID), range(1, len(lags) + 1)))
    half = fft.irfft(np.sqrt(np.maximum(1 + 2 * waves @ lags, _QUIETEST)))
    kernel = half[np.arange(-_KERNEL_RADIUS, _KERNEL_RADIUS + 1)]
    return kernel / np.linalg.norm(kernel)


def colour_noise(white: Array, correlation: Correlation) -> Array:
    """Filter white noise so that it has this correlation. The map is self-adjoint."""
    for axis, lags in enumerate(correlation):
        if lags:
            white = ndimage.correlate1d(white, _kernel(lags), axis, mode="wrap")
    return white


def power_spectrum(lags: Sequence[float], length: int) -> Array:
    """Return the noise's power at each frequency of an FFT, where white noise has one."""
    offsets = np.arange(-_KERNEL_RADIUS, _KERNEL_RADIUS + 1)
    waves = np.cos(2 * np.pi * np.outer(fft.fftfreq(length), offsets))
    return (
        np.square(np.einsum("fk,k", waves, _kernel(lags))) if lags else np.ones(length)
    )


def covariance(lags: Sequence[float], length: int) -> Array:
    """Return the covariance matrix of `length` pixels in a row."""
    column = np.zeros(length + 2 * _KERNEL_RADIUS + 1)
    kernel = _kernel(lags)
    column[: len(kernel)] = np.correlate(kernel, kernel, "full")[len(kernel) - 1 :]
    return column[np.abs(np.subtract.outer(range(length), range(length)))]


def atom_level(
    atom: Array,
    correlation: Correlation,
    tail_excess: float,
    shared: SharedOffsets = (),
) -> float:
    """Return the noise level of one atom of unit norm, relative to white Gaussian noise."""
    peak = np.abs(atom).max()
    support = tuple(
        slice(at.min(), at.max() + 1)
        for at in np.nonzero(np.abs(atom) > _SUPPORT * peak)
    )
    margins = [(_KERNEL_RADIUS if lags else 0,) * 2 for lags in correlation]
    spread = colour_noise(np.pad(atom[support], margins), correlation)
    more = sum(share * norm(atom[support].sum(axes)) ** 2 for share, axes in shared)
    return np.sqrt(norm(spread) ** 2 + more) * (1 + tail_excess * peak)
