"""Outlier clipping, so that single detector events do not become dots in the picture."""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import compiled
from napari_mind.noise.defects import NEIGHBOUR_SHARE
from napari_mind.noise.model import NoiseModel

# An isolated pixel is clipped at this many sigma from its background, plus one photon.
_TALLEST = 3.5
# The clipped intensity is spread over a square of this edge, in pixels.
_SPREAD = 15


def clip_outliers(data: Array, factor: Array | float, law: NoiseModel) -> Array:
    """Clip the isolated pixels that noise with a long tail makes.

    The networks would take them for spots. If the noise cannot explain such a pixel, the
    MIND constraint restores it. `factor` is the variance as a multiple of the model's.
    """
    long_tailed = law.signal_dependent or law.tail
    if not long_tailed or data.ndim < 2 or min(data.shape[-2:]) <= 4:
        return data
    factor = np.broadcast_to(factor, data.shape)
    planes = data.reshape(-1, *data.shape[-2:])
    padded = np.pad(
        (planes - planes.flat[0]).astype(np.float32),
        ((0, 0), (2, 2), (2, 2)),
        "symmetric",
    )
    height = np.empty(planes.shape, np.float32)
    _lone_heights(padded, height)
    least = law.variance(np.quantile(planes[:, ::4, ::4].mean(axis=1), [0.02]))[0]
    at = np.flatnonzero(np.abs(height) > _TALLEST * np.sqrt(least))
    rise = height.ravel()[at]
    ground, factor = planes.ravel()[at] - rise, factor.flat[at]
    variance = law.variance(ground)
    step = np.sqrt(variance) + np.abs(rise)
    photon = np.maximum(law.variance(ground + step) - variance, 0) / step
    tallest = _TALLEST * np.sqrt(factor * variance)
    cut = np.zeros(planes.shape, np.float32)
    cut.flat[at] = rise - np.clip(rise, -tallest, tallest + factor * photon)
    cut -= ndimage.uniform_filter(cut, _SPREAD, axes=(1, 2))
    return data - cut.reshape(data.shape)


@compiled
def _lone_heights(padded: Array, height: Array) -> None:
    """Write each pixel's height over its ground, or zero if neighbours share in it."""
    for plane, y in np.ndindex(height.shape[:2]):
        rows, out = padded[plane], height[plane, y]
        top, above, here = rows[y], rows[y + 1], rows[y + 2]
        below, bottom = rows[y + 3], rows[y + 4]
        for x in range(len(out)):
            ground = top[x + 1] + top[x + 2] + top[x + 3] + above[x] + above[x + 4]
            ground += (
                bottom[x + 1] + bottom[x + 2] + bottom[x + 3] + below[x] + below[x + 4]
            )
            ground = (ground + here[x] + here[x + 4]) / np.float32(12)
            rise = here[x + 2] - ground
            sign = np.float32(1) if rise > 0 else np.float32(-1)
            a, b = sign * here[x + 1], sign * here[x + 3]
            c, d = sign * above[x + 2], sign * below[x + 2]
            second = max(min(max(a, b), max(c, d)), max(min(a, b), min(c, d)))
            alone = second - sign * ground < np.float32(NEIGHBOUR_SHARE) * abs(rise)
            out[x] = rise if alone else np.float32(0)
