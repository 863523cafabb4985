"""The one rule for pixels that carry no measurement, and for those that are saturated.

Padding, a dropped frame and a saturated area are all constant, and noise is not. So a constant
area is no measurement if the noise around it could not have left it constant. The dark areas
of an image with few photons pass that test, and so do the flat parts of a drawing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Region

# A constant area holds a window of one of these shapes. Each has 25 pixels, so even if
# neighbours are equal half of the time, the chance is 2^-24.
_WINDOWS = ((5, 5), (1, 25), (25, 1))
#: A pixel's validity depends on the pixels within about this distance in its plane.
REACH = 28
# A plane or a line is too constant if noise would have changed this many of its pixels. The
# chance that it changes none is then about exp(-20).
_EXPECTED_CHANGES = 20
# An area's surroundings are judged in a rim of this width in pixels, in a plane and on a line.
# The first pixel is left out, since interpolation mixes it with the padding.
_RIM, _LINE_RIM = 3, 12
# Noise surrounds an area if over this share of the neighbours in its rim differ, as they do
# from one photon per pixel on.
_NOISY_RIM = 0.6
# The specimen fades into an area if the next rim differs from it by this multiple of what the
# first does. A clipped background has about 2, and padding has 1.
_FADING = 1.4
# A value is foreign to an image if it lies this many typical steps between neighbours below
# this quantile of the other pixels. The quantile leaves room for an interpolated edge.
_JUMP, _DARK = 5, 0.05
# An invalid area needs a chance under the exponential of minus this. It is far beyond what
# independent pixels need, since compression leaves small constant patches.
_SURPRISE = 100
# An area grows over equal pixels by this many steps, into tips that are too thin for a window.
_TIPS = 4
# An image has noise if over this share of its uneven pixels are peaks or pits. White noise has
# 0.4, and a drawing has none.
_FEWEST_PEAKS = 0.005
# A value is saturated if it is this many times as common as the next lower value, or if it has
# this many pixels more than twice as many. Both are judgements. `_TIES` pixels may lie above
# it, as defects that a correction has raised.
_TIES, _MORE_TIES = 8, 20
# Missing pixels are filled from means over squares with this edge, in pixels. Such a mean has a
# fifth of the noise.
_FILL_EDGE = 5


class Invalid(NamedTuple):
    """Masks with the shape of the planes."""

    #: NaN, infinity, padding and dropped frames.
    missing: Array
    #: Constant areas of saturated pixels. They have no noise, but are known to be bright.
    plateaus: Array


def find_invalid(planes: Array, change_rate: float = 1.0) -> Invalid:
    """Mark the pixels without noise, in an array of (plane, row, column).

    `change_rate` is the `change_rate_of` the whole channel. It decides about blank planes.
    """
    missing, plateaus = ~np.isfinite(planes), np.zeros(planes.shape, bool)
    if missing.any():
        planes = np.where(missing, np.nan, planes)
    for plane, absent, plateau in zip(planes, missing, plateaus, strict=True):
        if absent.all():
            continue
        if _is_constant(plane[~absent] if absent.any() else plane):
            absent |= plane.size * change_rate >= _EXPECTED_CHANGES
            continue
        box = _inside_margins(plane)
        if plane[box].shape != plane.shape and shows_noise(plane[box]):
            inside = absent[box].copy()
            absent[...] = True
            absent[box] = inside
            plane, absent, plateau = plane[box], absent[box], plateau[box]
        constant = _constant_windows(plane) & ~absent
        if constant.any() and shows_noise(plane):
            absent |= _foreign(plane, constant)
            plateau[...] = constant & saturation_mask(plane, absent)
            if (constant := constant & ~plateau & ~absent).any():
                absent |= _amid_noise(plane, constant)
    return Invalid(missing, plateaus)


def saturation_mask(pixels: Array, missing: Array) -> Array:
    """Mark the pixels that the camera has clipped.

    They share the highest value, which is too common to be chance, or is the highest that a
    camera's bits can hold.
    """
    values = pixels[~missing] if missing.any() else pixels.ravel()
    if values.size:
        rank = max(values.size - 1 - _TIES, 0)
        for top in (values.max(), np.partition(values, rank)[rank]):
            if _is_limit(values, top):
                return (pixels >= top) & ~missing
    return np.zeros(pixels.shape, bool)


def _is_limit(values: Array, top: float) -> bool:
    if not (lower := values[values < top]).size:
        return False
    bits = np.log2(max(float(top), 0) + 1)
    ties = np.sum(values == top)
    if bits >= 8 and bits.is_integer() and (top == values.max() or ties > _TIES):
        return True
    # Noise leaves about as many pixels at the next value down.
    below = np.sum(lower == lower.max())
    return bool(ties >= min(_TIES * below, 2 * below + _MORE_TIES))


def change_rate_of(planes: Sequence[Array]) -> float:
    """Return the share of neighbours that differ, in planes with NaN for invalid pixels."""
    steps = np.concatenate([[], *(np.diff(plane[::4]) for plane in planes)], None)
    steps = steps[np.isfinite(steps)]
    return float(np.mean(steps != 0)) if steps.size else 0.0


def shows_noise(plane: Array) -> bool:
    """Tell whether a plane has peaks and pits, as any noise makes and a drawing does not."""
    # Pixels that were repeated to enlarge an image have their peaks at the second distance.
    for distance in (1, 2):
        axes = [axis for axis in (0, 1) if plane.shape[axis] > 2 * distance]
        if not axes:
            return distance == 1
        inner = tuple(
            slice(distance, -distance) if axis in axes else slice(None)
            for axis in (0, 1)
        )
        others = [np.roll(plane, s * distance, a)[inner] for a in axes for s in (1, -1)]
        low, high = np.minimum.reduce(others), np.maximum.reduce(others)
        peaks = (plane[inner] > high) | (plane[inner] < low)
        if peaks.sum() > _FEWEST_PEAKS * np.sum(peaks | (high > low)):
            return True
    return False


def _is_constant(values: Array) -> bool:
    return bool(values.min() == values.max())


def _inside_margins(plane: Array) -> Region:
    """Return what is left without the constant lines at the border that end abruptly."""
    box = []
    for lines in (plane, plane.T):
        first, last = _margin(lines), _margin(lines[::-1])
        box.append(slice(first, len(lines) - last))
    return tuple(box) if plane[tuple(box)].size else (slice(None),) * 2


def _margin(lines: Array) -> int:
    value = lines[0, 0]
    if (lines[0] != value).any():
        return 0
    changed = (lines != value) & np.isfinite(lines)
    width = int(changed.any(axis=1).argmax())
    return width if changed[width].sum() >= _EXPECTED_CHANGES else 0


def _foreign(plane: Array, constant: Array) -> Array:
    """Return the pixels of the lowest constant value, if it lies far below the image."""
    at_level = plane == (level := plane[constant].min())
    others = np.where(at_level, np.nan, plane)
    steps = np.abs(np.diff(others, axis=int(plane.shape[1] > 1)))
    if not (steps := steps[steps > 0]).size:
        return np.zeros_like(constant)
    gap = np.quantile(others[np.isfinite(others)], _DARK) - level
    return at_level & (gap > _JUMP * np.median(steps))


def _amid_noise(plane: Array, constant: Array) -> Array:
    """Return the constant areas that end abruptly in noise."""
    # Areas of different values that touch are cut apart.
    constant[1:] &= ~(constant[:-1] & (plane[1:] != plane[:-1]))
    constant[:, 1:] &= ~(constant[:, :-1] & (plane[:, 1:] != plane[:, :-1]))
    areas, count = ndimage.label(constant)
    levels = np.zeros(count + 1)
    levels[areas[constant]] = plane[constant]
    width = _RIM if min(plane.shape) > 1 else _LINE_RIM
    distance = ndimage.distance_transform_cdt(~constant) * np.isfinite(plane)
    at = np.nonzero((distance > 0) & (distance <= 2 * width))
    area, distance = ndimage.maximum_filter(areas, 4 * width + 1)[at], distance[at]
    values, rim = plane[at], (distance > 1) & (distance <= width)
    heights = np.abs(values - levels[area])

    def total(where: Array, terms: Array | None = None) -> Array:
        return np.bincount(area, where if terms is None else where * terms, count + 1)

    def log_height(where: Array) -> Array:
        logs = np.log(np.where(heights > 0, heights, 1))
        return total(where, logs) / total(where, heights > 0).clip(1)

    # Single photons in a dark area are holes without a rim, and count against it.
    size = np.maximum(total(rim), (width - 1) * total(distance == 1)).clip(1)
    changed = total(rim, values != np.roll(plane, (1, 1), (0, 1))[at]) / size
    fades = log_height(distance > width) - log_height(rim) > np.log(_FADING)
    sizes = np.bincount(areas[constant], None, count + 1)
    surprise = sizes * -np.log1p(-changed.clip(0, 0.99))
    found = (changed > _NOISY_RIM) & (surprise >= _SURPRISE)
    # Nothing fades into a single line, such as one that a scan has dropped.
    found &= (
        ~fades | (total(distance > width) == 0) | (total(distance == 1) > 0.9 * sizes)
    )
    # Where far larger areas of the same value are dark specimen, a gap between cells is too.
    kinds = np.unique(levels, return_inverse=True)[1]
    found &= 4 * sizes > np.bincount(kinds, sizes * ~found)[kinds]
    if not (invalid := found[areas] & constant).any():
        return invalid
    near = ndimage.maximum_filter(areas * invalid, 2 * _TIPS + 1)
    same = (plane == levels[near]) & (near > 0)
    return ndimage.binary_dilation(invalid, None, _TIPS, same)


def _constant_windows(plane: Array) -> Array:
    """Return the union of the constant windows."""
    across, down = plane[:, 1:] == plane[:, :-1], plane[1:] == plane[:-1]
    found = np.zeros(plane.shape, bool)
    for height, width in _WINDOWS:
        if height > plane.shape[0] or width > plane.shape[1]:
            continue
        corners = np.ones((1, 1), bool)
        if width > 1:
            corners = corners & _runs(_runs(across, width - 1, 1), height, 0)
        if height > 1:
            corners = corners & _runs(_runs(down, height - 1, 0), width, 1)
        if corners.any():
            margins = [(height - 1,) * 2, (width - 1,) * 2]
            found |= ~_runs(_runs(~np.pad(corners, margins), height, 0), width, 1)
    return found


def _runs(mask: Array, length: int, axis: int) -> Array:
    """Mark where `length` true values in a row begin."""
    mask, covered = np.swapaxes(mask, axis, -1), 1
    while covered < length:
        shift = min(covered, length - covered)
        mask = mask[..., shift:] & mask[..., :-shift]
        covered += shift
    return np.swapaxes(mask, axis, -1)


def measured_box(missing: Array) -> Region:
    """Return the smallest box that holds all measured pixels, or all pixels if none is."""
    if missing.all() or not missing.any():
        return tuple(slice(0, n) for n in missing.shape)
    return ndimage.find_objects((~missing).view(np.uint8))[0]


def fill_missing(volume: Array, missing: Array) -> Array:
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
