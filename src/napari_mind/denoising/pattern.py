"""Estimates the pattern that is fixed to the sensor, from a bounded number of planes.

Averaging planes leaves the pattern whole, and weakens the noise. In that mean image the
pattern of pixels is white noise, and is found by denoising. Any part of the specimen that is
equally fine, faint and still is removed with it.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, relative
from napari_mind.core.last_check import guarded
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.filtering import filter_volume
from napari_mind.denoising.filter.lines import line_offsets
from napari_mind.denoising.filter.volume import Extension
from napari_mind.noise.defects import REMOVABLE, isolated_pixels
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sampling import Sampler
from napari_mind.noise.sensor import LOCAL_EDGE
from napari_mind.noise.stabiliser import Stabiliser
from napari_mind.noise.validity import fill_missing
from napari_mind.running.grid import Grid

# The mean of 64 planes has an eighth of their noise. They are read in batches of 8.
_MOST_PLANES, _BATCH = 64, 8
# The mean image is denoised in tiles of this size in pixels, which only limits the memory.
_TILE, _HALO = 768, 32


def without_pattern(image: Prepared, monitor: Monitor) -> Prepared:
    """Return the image whose windows have the fixed pattern subtracted, if it has one."""
    channels = list(image.channels)
    for number, channel in enumerate(channels):
        if channel.noise.pattern:
            with guarded():
                pattern = _pattern(image.sampler(number, monitor), channel.noise)
            channels[number] = replace(channel, sensor=channel.sensor.without(pattern))
    return replace(image, channels=tuple(channels))


def _pattern(sampler: Sampler, model: NoiseModel) -> Array:
    """Return each pixel's offset, on the image's axes."""
    mean, count = _mean_plane(sampler)
    mean = fill_missing(mean, np.isnan(mean))
    pixels, *lines = model.pattern
    pattern = np.zeros_like(mean)
    uniform_noise = model.uniform()

    def variance(picture: Array) -> Array:
        return np.maximum(pixels**2 + uniform_noise.variance(picture) / count, 1e-300)

    weights = 1 / variance(ndimage.uniform_filter(mean, LOCAL_EDGE))
    for along, spread in enumerate(lines):
        if spread:
            pattern += line_offsets(mean - pattern, weights, spread**2, along)
    if pixels:
        even = mean - pattern
        deviation = np.sqrt(variance(ndimage.median_filter(even, 3)))
        isolated = isolated_pixels(even, Stabiliser(1.0), REMOVABLE, deviation)
        pattern[isolated.at] += even[isolated.at] - isolated.around
        even[isolated.at] = isolated.around
        grid = Grid(even.shape, (_TILE,) * 2, (_HALO,) * 2)
        for index in np.ndindex(*grid.counts):
            window, core = grid.window(index), grid.core(index)
            extension = Extension.of(even[window])
            planes = extension.planes(even[window], variance, ((), ()))
            picture = extension.cropped(filter_volume(planes, sampler.monitor).picture)
            picture = picture[relative(core, window)]
            pattern[core] += (even[core] - picture) * pixels**2 / variance(picture)
    return sampler.layout.from_planes(pattern.astype(np.float32))


def _mean_plane(sampler: Sampler) -> tuple[Array, int]:
    layout = sampler.layout
    size = tuple(n if a in layout.plane_axes else 1 for a, n in enumerate(layout.shape))
    regions = sampler.regions(size, _MOST_PLANES)
    total, count = np.zeros((2, *(size[axis] for axis in layout.plane_axes)))
    for first in range(0, len(regions), _BATCH):
        sampler.monitor.progress("measuring the fixed pattern", first, len(regions))
        for plane in sampler.read(regions[first : first + _BATCH]):
            total += np.nan_to_num(plane)
            count += np.isfinite(plane)
    return np.where(count, total / np.maximum(count, 1), np.nan), int(count.max())
