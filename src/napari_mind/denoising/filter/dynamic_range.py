"""Filters the background apart from what is thousands of times brighter than its noise.

The pyramid's filters have faint tails that reach over the whole plane. From a very bright bead,
those tails are stronger than the noise, which the filter then keeps as spots and ripples. So
the dark parts come from a second pass, in which the bright ones are compressed.
"""

from collections.abc import Callable

import numpy as np

from napari_mind.core.arrays import Array, ramp
from napari_mind.denoising.filter.volume import Variance
from napari_mind.noise.model import NoiseModel

# Heights are in sigma of the background, which is this quantile of the pixels.
_BACKGROUND = 0.25
# The second pass is blended in as the greatest height rises over this range. It doubles the
# time, and at 300 sigma it lowers the background's error by under a third.
_WIDE_RANGE = (1500, 3000)
# The compression is a logarithm from this height on. The value is empirical.
_KNEE = 20


def filtered_by_range(
    data: Array,
    variance: Variance,
    uniform_noise: NoiseModel,
    filtered: Callable[[Array, Variance], Array],
) -> Array:
    """Return what `filtered` makes of data with this variance, in one pass or two."""
    picture = filtered(data, variance)
    level = np.quantile(data.ravel()[::13], _BACKGROUND)
    # Without any background, one photon is the unit.
    sigma = max(float(np.mean(variance(np.full(1, level)))) ** 0.5, uniform_noise.gain)
    if not sigma or not (share := ramp((data.max() - level) / sigma, *_WIDE_RANGE)):
        return picture
    span = _KNEE * sigma

    def curved(values: Array, curve: Callable[[Array], Array]) -> Array:
        above = np.maximum(values - (level + span), 0)
        return values - above + span * curve(above / span)

    def compressed_variance(values: Array) -> Array:
        intensity = curved(values, np.expm1)
        return variance(intensity) / np.square(
            np.maximum((intensity - level) / span, 1)
        )

    dark = curved(filtered(curved(data, np.log1p), compressed_variance), np.expm1)
    share = share * (1 - ramp(np.maximum(dark, picture) - level, span, 2 * span))
    return np.where(share > 0, picture + share * (dark - picture), picture)
