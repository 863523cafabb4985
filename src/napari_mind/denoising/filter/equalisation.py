"""Variance equalisation, for a filter that assumes the same noise in neighbouring pixels."""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.denoising.filter.volume import NoisyVolume

# The edge of the local means, in pixels. The value is empirical.
_WINDOW = 5
# At least this share of a window counts as present, which keeps the variance finite. The value
# is empirical.
_LEAST_PRESENT = 0.25


def equalise_variance(volume: NoisyVolume) -> tuple[Array, Array | float]:
    """Return the data, and its noise variance as a smooth multiple of the model's.

    Each pixel's difference from the weighted local mean is scaled by its weight, which is
    the inverse of its variance. So the noisy pixels of an sCMOS sensor count less, and any
    wider mean of the result is a weighted mean of the data.
    """
    data = volume.measured
    factor: Array | float = 1.0
    if (own := volume.factor) is not None:
        axes = range(data.ndim)[-2:]
        weight = ndimage.uniform_filter(1 / own, _WINDOW, axes=axes)
        mean = ndimage.uniform_filter(data / own, _WINDOW, axes=axes) / weight
        data, factor = mean + (data - mean) / (own * weight), 1 / weight
    if volume.missing.any():
        # A filled pixel repeats its neighbours' noise, so a mean has fewer samples there.
        present = ndimage.uniform_filter(1.0 - volume.missing, _WINDOW)
        factor = factor / np.maximum(present, _LEAST_PRESENT)
    return data, factor
