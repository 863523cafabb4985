"""Raises the pixels of a picture that are darker than any pixel of the data.

Ringing beside a bright spot would otherwise give negative photon counts.
"""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array

# The intensity is taken from a square of this edge, in pixels. With 9 or 33, the PSNR changes
# by under 0.01 dB.
_NEARBY = 17


def without_undershoot(picture: Array, darkest: float) -> Array:
    """Raise pixels to `darkest`, and take the intensity for that from pixels nearby."""
    planes = picture.reshape(-1, *np.atleast_2d(picture).shape[-2:])
    if not (low := planes.min(axis=(1, 2)) < darkest).any():
        return picture

    def local_mean(values: Array) -> Array:
        return ndimage.uniform_filter(values, _NEARBY, axes=(1, 2))

    planes = planes.copy()
    above = np.maximum(planes[low] - darkest, 0)
    below = np.maximum(darkest - planes[low], 0)
    share = local_mean(
        below / np.maximum(local_mean(above), below / _NEARBY**2 + 1e-300)
    )
    planes[low] = darkest + above * np.maximum(1 - share, 0)
    return planes.reshape(picture.shape)
