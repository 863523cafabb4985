"""The neural network that proposes spots, in a plane or in a stack.

It tells spots from fibres, edges, rings and texture, and parts close neighbours. Its layers
are dilated convolutions without a stride, and its inputs are scaled by their own neighbourhood.
So a proposal depends only on the pixels within `REACH`, wherever the image was cut. The weights
are symmetric, so a transposed image gives the transposed result.

`scripts/fitting/detector.py` trains the weights on simulated scenes.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage, special

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.simd.convolution import Convolution

# All these constants define the network, so a change to one of them needs new weights.

#: The dilation of each layer between the first and the last.
DILATIONS = (1, 2, 4, 6, 2, 1)
#: Beside its own plane, a stack's network sees the mean of each range of planes, on each side.
SLABS = ((1, 1), (2, 2), (3, 4), (5, 8))
#: The distance in pixels, along Z, Y and X, beyond which the image hardly affects a proposal.
REACH = (14, 36, 36)
# The edges in pixels of the windows that give the local floor, the noise and the local peak.
_FLOOR, _LEVEL, _PEAK = (1, 15, 15), (3, 5, 5), (9, 7, 7)


def weights_file(stacked: bool) -> Path:
    return Path(__file__).with_name("stack.npz" if stacked else "plane.npz")


def features(values: Array, variance: Callable[[Array], Array]) -> Array:
    """Return each pixel's height over the local floor in two units, as (Z, Y, X, unit).

    The first unit is the noise, and shows faint spots. The second is the nearest peak's height,
    so that all bright spots look alike. `variance` gives the noise at these intensities.
    """
    smooth = ndimage.gaussian_filter(values, 1, axes=(1, 2), truncate=3)
    floor = ndimage.uniform_filter(ndimage.minimum_filter(smooth, _FLOOR), (1, 9, 9))
    sigma = np.sqrt(variance(ndimage.uniform_filter(smooth, _LEVEL)))
    peak = ndimage.uniform_filter(ndimage.maximum_filter(smooth - floor, _PEAK), 5)
    heights = values - floor
    units = np.arcsinh(heights / (3 * sigma)), 2 * heights / (abs(peak) + 2 * sigma)
    return np.stack(units, axis=-1).clip(-8, 8).astype(np.float32)


def inputs_at(maps: Array, plane: int) -> Array:
    """Return the network's inputs for one plane of the `features`, as (Y, X, input)."""
    parts = [maps[plane]]
    if len(maps) > 1:
        for first, last in SLABS:
            for side in (-1, 1):
                planes = plane + side * np.arange(first, last + 1)
                parts.append(maps[planes.clip(0, len(maps) - 1)].mean(axis=0))
    return np.concatenate(parts, axis=-1)


def detect(maps: Array, monitor: Monitor) -> tuple[Array, Array]:
    """Return how likely each pixel is to be a spot's centre, and the size of such a spot.

    The size is the logarithm of the standard deviation in pixels, along Z and in the plane.
    """
    first, *hidden, last = _layers(len(maps) > 1)
    outputs = np.empty((*maps.shape[:3], 3), np.float32)
    for plane in range(len(maps)):
        monitor.checkpoint()
        values = first(inputs_at(maps, plane), 1, rectified=True)
        for layer, step in zip(hidden, DILATIONS, strict=True):
            # A dilated convolution is a plain one on each of the interleaved lattices.
            for y, x in np.ndindex(*np.minimum(values.shape[:2], step)):
                lattice = values[y::step, x::step]
                lattice += layer(lattice, 1, rectified=True)
        outputs[plane] = last(values, 0, rectified=False)
    return special.expit(outputs[..., 0]), outputs[..., 1:]


@cache
def _layers(stacked: bool) -> list[Convolution]:
    with np.load(weights_file(stacked)) as file:
        arrays = [file[name].astype(np.float32) for name in file.files]
    return list(map(Convolution.of, arrays[::2], arrays[1::2]))
