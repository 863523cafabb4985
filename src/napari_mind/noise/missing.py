"""Pixels that carry no measurement: NaN, infinity, and areas without any noise."""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array

# Noise never leaves a window of these shapes constant. Each has 25 pixels, so even if
# neighbours are equal half of the time, the chance is 2^-24.
_WINDOWS = ((5, 5), (1, 25), (25, 1))
# Photon counts and coarsely quantised data are often constant by chance, so they need these
# larger windows. They are recognised by single pixels that differ from equal neighbours, if
# those are over this share of the pixels. Both are judgements.
_SPARSE_WINDOWS = ((32, 32), (4, 256), (256, 4))
_SPARSE_SHARE = 5e-4
# The highest value is saturated if it is this many times as common as the next lower value. It
# is a judgement.
_TIES = 8
# Missing pixels are filled from means over squares with this edge, in pixels. Such a mean has a
# fifth of the noise.
_FILL_EDGE = 5


def unmeasured(volume: Array) -> Array:
    """Mark non-finite pixels, and padded, saturated or empty areas of each plane."""
    planes = np.atleast_2d(volume)
    across = planes[..., 1:] == planes[..., :-1]
    down = planes[..., 1:, :] == planes[..., :-1, :]
    flat = _constant(planes, across, down, _WINDOWS)
    if flat.any():
        spikes = np.count_nonzero(_spikes(planes))
        if spikes > _SPARSE_SHARE * np.count_nonzero(~flat):
            flat = _constant(planes, across, down, _SPARSE_WINDOWS)
        flat |= across.all(axis=(-2, -1), keepdims=True) & down.all(
            (-2, -1), keepdims=True
        )
    return flat.reshape(volume.shape) | ~np.isfinite(volume)


def saturated(volume: Array, missing: Array) -> Array:
    """Mark the pixels that the camera has clipped, given those that are `unmeasured`.

    They share the largest value, which is too common to be chance, or is the largest that
    a camera's bits can hold.
    """
    top = np.max(volume, where=np.isfinite(volume), initial=np.min(volume[~missing]))
    at_top = volume == top
    bits = np.log2(max(float(top), 0) + 1)
    full = bits >= 8 and bits.is_integer()
    # Noise leaves about as many pixels at the next value down.
    lower = np.max(volume, where=volume < top, initial=np.min(volume[~missing]))
    common = at_top.sum() >= _TIES * np.maximum((volume == lower).sum(), 1)
    return at_top & (top > lower and (full or common))


def _spikes(planes: Array) -> Array:
    """Mark pixels that differ from their neighbours, which all agree."""
    rows = slice(1, -1) if planes.shape[-2] > 2 else slice(None)
    left = planes[..., rows, :-2]
    found = (left == planes[..., rows, 2:]) & (left != planes[..., rows, 1:-1])
    if planes.shape[-2] > 2:
        found &= (left == planes[..., :-2, 1:-1]) & (left == planes[..., 2:, 1:-1])
    return found


def _constant(
    planes: Array, across: Array, down: Array, windows: tuple[tuple[int, int], ...]
) -> Array:
    """Return the union of the constant windows of these shapes."""
    found = np.zeros(planes.shape, bool)
    for height, width in windows:
        if height > planes.shape[-2] or width > planes.shape[-1]:
            continue
        corners = np.ones((1, 1), bool)
        if width > 1:
            corners = corners & _runs(_runs(across, width - 1, -1), height, -2)
        if height > 1:
            corners = corners & _runs(_runs(down, height - 1, -2), width, -1)
        if corners.any():
            margins = [(0, 0)] * (planes.ndim - 2) + [
                (height - 1,) * 2,
                (width - 1,) * 2,
            ]
            found |= ~_runs(_runs(~np.pad(corners, margins), height, -2), width, -1)
    return found


def _runs(mask: Array, length: int, axis: int) -> Array:
    """Mark where `length` true values in a row begin."""
    mask, covered = np.swapaxes(mask, axis, -1), 1
    while covered < length:
        shift = min(covered, length - covered)
        mask = mask[..., shift:] & mask[..., :-shift]
        covered += shift
    return np.swapaxes(mask, axis, -1)


def filled(volume: Array, missing: Array) -> Array:
    """Replace missing pixels by the local mean at the nearest measured one."""
    if not missing.any():
        return volume
    present = (~missing).astype(volume.dtype)
    total = ndimage.uniform_filter(np.where(missing, 0, volume), _FILL_EDGE)
    mean = total / np.maximum(ndimage.uniform_filter(present, _FILL_EDGE), 1e-6)
    nearest = ndimage.distance_transform_edt(
        missing, return_distances=False, return_indices=True
    )
    return np.where(
        missing, ndimage.uniform_filter(mean[tuple(nearest)], _FILL_EDGE), volume
    )
