"""Raises the pixels of a picture that are darker than any pixel of the data."""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array

# The edge, in pixels, of the area that pays for filling an undershoot.
_NEARBY = 17
# The edge of the area that a bright thing's ripples cover, and the most that it gains of them.
_RIPPLES, _MOST_BACK = 49, 0.05


def without_undershoot(picture: Array, darkest: float, first: Array) -> Array:
    """Fill what is darker than any pixel of the data, with light from nearby.

    Ripples come with it. What bumps have cut off them since the `first` picture is given
    back to the bright things that made them.
    """
    planes = picture.reshape(-1, *np.atleast_2d(picture).shape[-2:])
    if not (low := planes.min(axis=(1, 2)) < darkest).any():
        return picture

    def spread(values: Array, edge: int = _NEARBY) -> Array:
        return ndimage.uniform_filter(values, edge, axes=(1, 2))

    planes = planes.copy()
    light, lack = (
        np.maximum(planes[low] - darkest, 0),
        np.maximum(darkest - planes[low], 0),
    )
    share = spread(lack / np.maximum(spread(light), lack / _NEARBY**2 + 1e-300))
    if picture is not first:
        cut = spread(first.reshape(planes.shape)[low] - planes[low], _RIPPLES)
        bright = spread(np.square(light), _RIPPLES) + 1e-300
        back = spread(np.maximum(cut, 0) / bright, _RIPPLES)
        share -= np.minimum(back * light, _MOST_BACK)
    planes[low] = darkest + light * np.maximum(1 - share, 0)
    return planes.reshape(picture.shape)
