"""Recognises an image that was once saved as JPEG."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_mind.core.arrays import Array
from napari_mind.noise.blocks import dct_matrix

# JPEG's blocks have this edge, in pixels.
_EDGE = 8
# The largest edge of the crop that is tested only limits the time. The smallest edge, and the
# least number of blocks, are judgements.
_LARGEST_CROP, _SMALLEST_CROP, _FEWEST_BLOCKS = 200, 96, 100
# On JPEG's own grid, small coefficients are under this share of their size on other grids. The
# value is empirical.
_ROUNDED = 0.5
# A crop has only a few photons if over this share of its pixels has the lowest value.
_SPARSE = 0.3


def was_jpeg(planes: Sequence[Array]) -> bool:
    """Look for a grid of 8 x 8 blocks on which DCT coefficients were rounded to zero."""
    plane = planes[0]
    if min(plane.shape) < _SMALLEST_CROP:
        return False
    y, x = (max(n - _LARGEST_CROP, 0) // 2 for n in plane.shape)
    crop = plane[y : y + _LARGEST_CROP, x : x + _LARGEST_CROP]
    if np.mean(crop == np.nanmin(plane)) > _SPARSE:
        # Where photons are few, most coefficients are zero on any grid.
        return False
    # Mild compression shows in the finest coefficient, and strong in a coarser one.
    for wave in dct_matrix(_EDGE)[[7, 3]]:
        found = crop
        for axis in (0, 1):
            found = np.einsum(
                "yxk,k->yx", sliding_window_view(found, _EDGE, axis), wave
            )
        height, width = (n // _EDGE for n in found.shape)
        cells = found[: height * _EDGE, : width * _EDGE].reshape(
            height, _EDGE, width, _EDGE
        )
        sizes = np.abs(cells).transpose(1, 3, 0, 2).reshape(_EDGE**2, -1)
        sizes = sizes[:, np.isfinite(sizes).all(axis=0)]
        if (count := sizes.shape[1]) >= _FEWEST_BLOCKS:
            small = np.sort(np.partition(sizes, count // 3)[:, count // 3])
            if small[0] < _ROUNDED * np.median(small):
                return True
    return False
