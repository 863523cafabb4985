"""Measures, moves and trims a point-spread function."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array


def fwhm_of(kernel: Array) -> list[float]:
    """Return the full width at half maximum along each axis, in pixels."""
    peak = list(map(int, np.unravel_index(kernel.argmax(), kernel.shape)))
    found = []
    for axis, at in enumerate(peak):
        line = np.pad(np.moveaxis(kernel, axis, -1)[*peak[:axis], *peak[axis + 1 :]], 1)
        total = 0.0
        for side in (line[at + 1 :], line[at + 1 :: -1]):
            end = int(np.argmax(side < side[0] / 2))
            total += end - (side[0] / 2 - side[end]) / (side[end - 1] - side[end])
        found.append(float(total))
    return found


def interpolated_fwhm(kernel: Array) -> list[float]:
    """Return the FWHM of a spline through the pixels. Linear interpolation overstates it."""
    peak = list(map(int, np.unravel_index(kernel.argmax(), kernel.shape)))
    lines = (
        np.moveaxis(kernel, axis, -1)[*peak[:axis], *peak[axis + 1 :]]
        for axis in range(kernel.ndim)
    )
    spacing = 0.1
    return [
        spacing * fwhm_of(resample(np.pad(line, 1), [at + 1], [spacing]))[0]
        for line, at in zip(lines, peak, strict=True)
    ]


def resample(
    values: Array, centre: Sequence[float], spacings: Sequence[float]
) -> Array:
    """Return the values on a grid with these spacings, whose middle lies on `centre`."""
    for axis, (middle, spacing) in enumerate(zip(centre, spacings, strict=True)):
        radius = int(max(middle, values.shape[axis] - 1 - middle) / spacing + 1e-6)
        places = middle + spacing * np.arange(-radius, radius + 1)
        weights = [
            ndimage.map_coordinates(one, [places], mode="grid-constant")
            for one in np.eye(values.shape[axis])
        ]
        values = np.moveaxis(np.tensordot(values, weights, (axis, 0)), -1, axis)
    return np.where(values > 1e-12 * values.max(), values, 0)


def trim(kernel: Array, lost: float) -> Array:
    """Drop the outer layers that hold this share of the sum per axis, and normalise."""
    for axis, n in enumerate(kernel.shape):
        profile = np.moveaxis(kernel, axis, 0).reshape(n, -1).sum(axis=1)
        outer = np.cumsum(profile + profile[::-1])[: n // 2]
        cut = int(np.count_nonzero(outer <= lost * profile.sum()))
        kernel = kernel.take(range(cut, n - cut), axis)
    return kernel / kernel.sum()
