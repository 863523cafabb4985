"""Removes the offsets that a camera adds to whole rows and columns.

The filter would keep them as streaks. Across the lines, the image is split into octaves. In
each, a line's offset is a weighted mean along it, in which a place counts less the more noise
and the more structure it has. So the empty background decides, and bright cells get no new
stripes. The mean is shrunk by its uncertainty, as in a Wiener filter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, ramp
from napari_mind.denoising.filter.volume import NoisyVolume
from napari_mind.noise.blocks import MEDIAN_SQUARE
from napari_mind.noise.sensor import LOCAL_EDGE

# Along a line, pixels are first averaged in bins of this length.
_BIN = 16
# The number of octaves. What is broader than the last belongs to the specimen.
_OCTAVES = 7
# Structure reaches about this many times as far along a line as across it.
_ELONGATION = 2.0
# The offsets and the structure are estimated in turn, this many times.
_ROUNDS = 3
# The structure's power is a mean over this many of an octave's widths, and this many bins.
_WIDTHS, _BINS = 6, 3
# A line belongs to the specimen as it rises over these multiples of what offsets give. Lines
# with these standard deviations, in pixels, are looked for.
_REAL, _REAL_WIDTHS = (3.5, 4.5), (0.7, 1.5, 3, 6, 12)
# An sCMOS sensor is read in two halves, with different offsets. So an offset may vary along its
# line as cosines with these numbers of half periods, if the finest octave shows them clearly:
# by these multiples of the noise, times the square root of the number of lines. Chance gives 4.
_WAVES, _WAVE_THRESHOLDS = (1, 2), (10, 16)
# Offsets under this share of the noise's variance in a line's mean cannot show, and are left.
_FAINTEST = 0.7
# The filter that halves the resolution: a cubic B-spline.
_SPLINE = np.array([1, 4, 6, 4, 1]) / 16


def remove_line_offsets(
    data: Array, factor: Array | float, volume: NoisyVolume
) -> Array:
    """Return the data without the offsets of `volume.lines`."""
    if not volume.lines:
        return data
    level = ndimage.uniform_filter(data, LOCAL_EDGE, axes=(-2, -1))
    variance = factor * volume.uniform_noise.variance(level)
    weights = ~volume.missing / np.maximum(variance, 1e-3 * variance.mean())
    for offset_variance, (*shared, along) in volume.lines:
        total = weights.sum(tuple(shared), keepdims=True)
        if offset_variance * total.sum(along).mean() < _FAINTEST:
            continue
        mean = (data * weights).sum(tuple(shared), keepdims=True)
        mean = np.divide(
            mean, total, out=data.mean(tuple(shared), keepdims=True), where=total > 0
        )
        data = data - line_offsets(mean, total, offset_variance, along)
    return data


def line_offsets(planes: Array, weights: Array, variance: float, along: int) -> Array:
    """Return the offsets of the lines that run along one of the last two axes.

    `weights` are the pixels' inverse variances, and `variance` is that of an offset.
    """
    planes, weights = (np.swapaxes(values, along, -1) for values in (planes, weights))
    starts = np.arange(0, planes.shape[-1], _BIN)
    weights = np.maximum(weights, 1e-9 * weights.max())
    noise = 1 / np.add.reduceat(weights, starts, -1)
    smooth = np.add.reduceat(planes * weights, starts, -1) * noise
    bins = (np.arange(len(starts)) + 0.5) / len(starts)
    profiles = [np.ones(1), *(2**0.5 * np.cos(k * np.pi * bins) for k in _WAVES)]
    shares, offsets, response = [1.0], np.zeros(smooth.shape), np.ones(1)
    for octave in range(min(_OCTAVES, int(np.log2(smooth.shape[-2])) - 2)):
        kernel = np.zeros(4 * 2**octave + 1)
        kernel[:: 2**octave] = _SPLINE
        broader = np.convolve(response, kernel)
        band, response = np.pad(response, len(kernel) // 2) - broader, broader
        detail = smooth - (smooth := ndimage.correlate1d(smooth, kernel, -2))
        own = ndimage.correlate1d(noise, np.square(band), -2)
        found = _Octave(detail, own, variance * np.square(band).sum(), 2**octave)
        if not octave:
            shares += [found.share_of(one) for one in profiles[1 : len(bins) // 2]]
        offsets += found.offsets(
            [one for one in zip(shares, profiles, strict=False) if one[0]]
        )
    offsets = _without_real_lines(offsets, variance)
    # The weights favour dark places, which would otherwise brighten the whole plane.
    offsets -= offsets.mean(axis=-2, keepdims=True)
    if any(shares[1:]):
        places = (np.arange(planes.shape[-1]) + 0.5) / _BIN - 0.5
        below = places.astype(int).clip(0, len(bins) - 2)
        offsets = offsets[..., below] + (places - below) * np.diff(offsets)[..., below]
    else:
        offsets = offsets[..., :1]
    return np.swapaxes(offsets, along, -1)


def _without_real_lines(offsets: Array, variance: float) -> Array:
    """Take out the lines, narrow and wide, that are too strong to be the camera's."""
    for width in _REAL_WIDTHS:
        reach = round(3 * width)
        kernel = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / width))
        kernel /= np.linalg.norm(kernel) * variance**0.5
        height = np.abs(
            ndimage.correlate1d(offsets.mean(-1, keepdims=True), kernel, -2)
        )
        real = ramp(ndimage.maximum_filter1d(height, len(kernel), -2), *_REAL)
        if real.any():
            offsets = offsets - real * ndimage.gaussian_filter1d(offsets, width / 3, -2)
    return offsets


class _Octave(NamedTuple):
    """One octave of binned lines."""

    detail: Array
    #: The variance of the noise in each bin, and that of a line's offset.
    noise: Array
    variance: float
    #: The width of the octave's lines, in pixels.
    width: int

    def offsets(self, profiles: Sequence[tuple[float, Array]]) -> Array:
        """Fit profiles to each line. Each has its share of an offset's variance."""
        parts = [np.zeros(1)] * len(profiles)
        for _ in range(_ROUNDS):
            weights = self._weights(self.detail - sum(parts))
            for n, (share, profile) in enumerate(profiles):
                rest = self.detail - sum(parts[:n] + parts[n + 1 :])
                plain, error = _fitted(rest, weights, profile)
                prior = share * self.variance
                parts[n] = prior / (prior + error) * plain * profile
        return sum(parts, np.zeros(1))

    def share_of(self, profile: Array) -> float:
        """Return the variance of a profile in the lines, as a share of an offset's."""
        rest = self.detail - self.offsets([(1.0, np.ones(1))])
        plain, error = _fitted(rest, 1 / self.noise, profile)
        # The same profile with alternating signs shows what noise alone gives.
        signs = (-1) ** np.arange(len(profile))
        beside, _ = _fitted(rest, 1 / self.noise, signs * profile)
        chance = max(np.median(beside**2 / error), MEDIAN_SQUARE)
        excess = np.median(plain**2 / error) / chance - 1
        clear = ramp(excess * np.sqrt(plain.size), *_WAVE_THRESHOLDS)
        return float(min(clear * excess * np.median(error) / self.variance, 1))

    def _weights(self, rest: Array) -> Array:
        """Return each bin's weight, given what the offsets leave of the detail."""
        size = (_WIDTHS * self.width + 1, _BINS)
        power = ndimage.uniform_filter(np.square(rest), size, axes=(-2, -1))
        repeats = max(_ELONGATION * self.width / _BIN, 1)
        return 1 / (self.noise + repeats * np.maximum(power - self.noise, 0))


def _fitted(values: Array, weights: Array, profile: Array) -> tuple[Array, Array]:
    """Return the multiple of a profile that fits each line best, and its variance."""
    error = 1 / (weights * np.square(profile)).sum(axis=-1, keepdims=True)
    return (weights * profile * values).sum(axis=-1, keepdims=True) * error, error
