"""The matched filter, whose significant peaks are the places where a spot is fitted."""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import ROUNDING, Array
from napari_mind.measuring.contrasts import apply_matrices
from napari_mind.measuring.spots.binning import BinnedVolume

# The variance is evaluated this share of the way from the darker of core and surroundings to
# the brighter. By the third cumulant of the filter's response, the score has a Gaussian's tail
# at 0.55 for photon counts. An EMCCD's tail is heavier, so a higher value was chosen by hand.
_BRIGHTER = 0.7
# The heights of subtracted peaks are rescaled this many times. A drawn spot's response counts
# as at least this share of its height, which bounds the rescaling. Both were chosen by hand.
_HEIGHT_ITERATIONS, _LEAST_RESPONSE = 2, 0.15
# Spots are drawn to this many SDs, where a Gaussian has 4e-5 of its height.
_DRAWN_RADIUS = 4.5


def significance(volume: BinnedVolume) -> Array:
    """Return how far a spot's core lies above its surroundings, in standard errors.

    The variance is evaluated between the two intensities, which allows for skewed noise.
    """
    rounds = volume.filters
    level = np.float64(volume.values.mean())
    values = (volume.values - level).astype(np.float32)
    core, around = (
        apply_matrices(rounds.core, values),
        apply_matrices(rounds.around, values),
    )
    inner, outer = volume.variance(core + level), volume.variance(around + level)
    variance = np.minimum(inner, outer) + _BRIGHTER * np.abs(inner - outer)
    factor = volume.factor.flat[0]
    if np.ptp(volume.factor):
        factor = rounds.mean_variance(volume.factor)
    error = rounds.norms * volume.tail_inflation * np.sqrt(variance * factor)
    return (core - around) / (error + 2 * ROUNDING * np.abs(values).max())


def peaks(scores: Array, threshold: float) -> Array:
    """Return the bins of the local maxima above a threshold, one in each row."""
    above = scores > threshold
    if above.any():
        size = np.minimum(scores.shape, 3)
        above &= scores == ndimage.maximum_filter(scores, size, mode="nearest")
    return np.argwhere(above)


def without_peaks(volume: BinnedVolume, bins: Array) -> Array:
    """Subtract a spot of the expected size at each peak, without fitting a model.

    A parabola through the filter's response gives each spot's position within its bin.
    """
    rounds = volume.filters
    response = rounds.contrast(
        (volume.values - volume.values.mean()).astype(np.float32)
    )
    places, last = bins.astype(float), np.array(response.shape) - 1
    for axis, unit in enumerate(np.eye(3, dtype=int)):
        before, here, after = (
            response[*(bins + n * unit).clip(0, last).T] for n in (-1, 0, 1)
        )
        curvature = np.maximum(2 * here - before - after, 1e-30, dtype=float)
        places[:, axis] += np.clip((after - before) / (2 * curvature), -0.5, 0.5)
    sds = np.broadcast_to(volume.sds, places.shape)
    # Neighbours lower each other's responses. So the heights are rescaled until the drawn
    # spots give the same responses as the image.
    heights = wanted = response[*bins.T]
    for _ in range(_HEIGHT_ITERATIONS):
        image = drawn(volume, places, sds, heights).astype(np.float32)
        reached = rounds.contrast(image)[*bins.T]
        heights = wanted * (heights / np.maximum(reached, _LEAST_RESPONSE * heights))
    return volume.values - drawn(volume, places, sds, heights)


def drawn(volume: BinnedVolume, places: Array, sds: Array, heights: Array) -> Array:
    """Return an image of these Gaussian spots alone."""
    shape = volume.values.shape
    reach = np.ceil(_DRAWN_RADIUS * volume.sds * volume.long).astype(int)
    bins = volume.nearest(places)
    image, profiles = np.zeros(shape + 2 * reach), []
    for axis, n in enumerate(reach):
        at = bins[:, [axis]] + np.arange(-n, n + 1) - places[:, [axis]]
        profiles.append(np.exp(-((at / sds[:, [axis]]) ** 2) / 2))
    for corner, height, z, y, x in zip(bins, heights, *profiles, strict=True):
        box = tuple(map(slice, corner, corner + 2 * reach + 1))
        image[box] += height * z[:, None, None] * y[:, None] * x
    return image[tuple(map(slice, reach, reach + shape))]
