"""Removes the offsets that a camera adds to whole rows and columns.

The filter would keep them as streaks. Across the lines, the image is split into octaves. In
each, a line's offset is a weighted mean along it, in which a place counts less the more noise
and the more structure it has. So the empty background decides, and bright cells get no new
stripes. The mean is shrunk by its uncertainty, as in a Wiener filter.
"""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.estimation.denoiser.volume import NoisyVolume
from napari_mind.noise.blending import ramp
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
# A line belongs to the specimen as its mean rises over these multiples of an offset's spread.
_REAL = (3.5, 5.0)
# The filter that halves the resolution: a cubic B-spline.
_SPLINE = np.array([1, 4, 6, 4, 1]) / 16


def remove_line_offsets(
    data: Array, factor: Array | float, volume: NoisyVolume
) -> Array:
    """Return the data without the offsets of `volume.lines`."""
    if not volume.lines:
        return data
    level = ndimage.uniform_filter(data, LOCAL_EDGE, axes=(-2, -1))
    variance = factor * volume.law.variance(level)
    weights = ~volume.missing / np.maximum(variance, 1e-3 * variance.mean())
    for offset_variance, (*shared, along) in volume.lines:
        total = weights.sum(tuple(shared), keepdims=True)
        mean = (data * weights).sum(tuple(shared), keepdims=True)
        mean = np.divide(
            mean, total, out=data.mean(tuple(shared), keepdims=True), where=total > 0
        )
        data = data - line_offsets(mean, total, offset_variance, along)
    return data


def line_offsets(planes: Array, weights: Array, variance: float, along: int) -> Array:
    """Return the offset of each line that runs along one of the last two axes.

    `weights` are the pixels' inverse variances, and `variance` is that of an offset.
    """
    planes, weights = (np.swapaxes(values, along, -1) for values in (planes, weights))
    starts = np.arange(0, planes.shape[-1], _BIN)
    weights = np.maximum(weights, 1e-9 * weights.max())
    noise = 1 / np.add.reduceat(weights, starts, -1)
    smooth = np.add.reduceat(planes * weights, starts, -1) * noise
    offsets, response = np.zeros((*smooth.shape[:-1], 1)), np.ones(1)
    for octave in range(min(_OCTAVES, int(np.log2(smooth.shape[-2])) - 2)):
        kernel = np.zeros(4 * 2**octave + 1)
        kernel[:: 2**octave] = _SPLINE
        broader = np.convolve(response, kernel)
        band, response = np.pad(response, len(kernel) // 2) - broader, broader
        detail = smooth - (smooth := ndimage.correlate1d(smooth, kernel, -2))
        own = ndimage.correlate1d(noise, np.square(band), -2)
        offsets += _shared(detail, own, variance * np.square(band).sum(), 2**octave)
    return np.swapaxes(offsets, along, -1)


def _shared(detail: Array, noise: Array, variance: float, width: int) -> Array:
    """Return what the bins of each line share, in an octave whose lines have this width."""
    size, repeats = (_WIDTHS * width + 1, _BINS), max(_ELONGATION * width / _BIN, 1)
    mean = np.zeros(1)
    for _ in range(_ROUNDS):
        power = ndimage.uniform_filter(np.square(detail - mean), size, axes=(-2, -1))
        weights = 1 / (noise + repeats * np.maximum(power - noise, 0))
        error = 1 / weights.sum(axis=-1, keepdims=True)
        plain = (weights * detail).sum(axis=-1, keepdims=True) * error
        mean = plain * variance / (variance + error)
    spread = np.abs(plain) / np.sqrt(variance + error)
    spread = ndimage.maximum_filter1d(spread, 2 * width + 1, -2)
    return mean * (1 - ramp(spread, *_REAL))
