"""Estimates the specimen where the camera has clipped its image.

A saturated pixel gives only a lower bound. The true intensity shows at the rim of the saturated
area, but Richardson-Lucy would take very long to carry it inwards, and would leave the rim too
bright.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.deconvolution.observation import Observation

# After this many rounds, a disc of 1.6 times the clipping level has 98% of its intensity, and
# one of six times has 64%. The value is empirical.
_ROUNDS = 3


def restore_saturated(
    observation: Observation,
    intensity: Array,
    improved: Callable[[Array, Array], Array],
) -> Array:
    """Raise each saturated area to the height of its rim, and solve around it again.

    `improved` takes a specimen and the pixels that may change, and iterates.
    """
    fwhm = np.where(
        np.array(observation.parameters.kernel.shape) > 1,
        observation.parameters.fwhm,
        0,
    )
    reach = [2 * int(np.ceil(along)) + 1 for along in fwhm]
    half = [edge // 4 * 2 + 1 for edge in reach]
    clipped = observation.blur.continued(observation.clipped) > 0
    inside = ndimage.minimum_filter(clipped, reach)
    if not inside.any():
        return intensity
    near = ndimage.maximum_filter(clipped, reach)
    areas, count = ndimage.label(clipped, _connections(fwhm))
    rims, numbers = areas * ~inside, np.arange(count + 1)
    for _ in range(_ROUNDS):
        # The rim overshoots while the inside is too low, so the rounds converge on the level.
        crest = ndimage.maximum_filter(
            ndimage.uniform_filter(intensity, half) * (rims > 0), reach
        )
        level = np.nan_to_num(ndimage.median(crest, rims, numbers)).astype(
            intensity.dtype
        )
        intensity = improved(
            np.where(
                inside,
                np.maximum(level[areas], observation.parameters.least_start),
                intensity,
            ),
            near,
        )
    return intensity


def _connections(fwhm: Array) -> Array:
    """Return which neighbours belong to one area: those along the axes that are blurred."""
    return np.pad(
        np.ones(np.where(fwhm, 3, 1)), [(int(not along),) * 2 for along in fwhm]
    )
