"""Tells a ready kernel from a camera's image, and unwraps one that is stored for an FFT.

Thresholds without a stated origin are judgements. The kernels and bead images in
`tests/optics/` check them.
"""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array

# A smaller array is a kernel that was typed in, and has no room for a background.
_LEAST_EDGE = 11
# A border of fewer pixels is too small to show whether there is noise.
_FEWEST_IN_BORDER = 24
# A constant array up to this many pixels wide is a box, and a wider one a blank image.
_WIDEST_BOX = 65
# Separate spots that span more pixels than this are beads, and not lobes of one kernel.
# Two spots must span twice as many, as a kernel may well have two lobes.
_WIDEST_LOBES = 24
# Unwrapping must cut the kernel's spatial variance by this factor. For a ring that
# touches the border, and so only looks wrapped, it is cut by 2.2.
_MORE_COMPACT = 4
# Under this share of the peak, a pixel counts as dark. An Airy pattern's rings do.
_DARK = 0.02
# A kernel without symmetry has fewer pixels than these above a tenth of its peak: if it is
# bright at the border, and otherwise. Gaussians with a FWHM of 15 and 40 have as many.
_LARGEST_CUT, _LARGEST = 600, 4000
# Above this share of the peak, a pixel counts as bright.
_BRIGHT = 0.1
# A border is noisy if the noise that its differences show is this share of its standard
# deviation, or if second differences are this many times the first ones. White noise gives 1
# and sqrt(3), and a smooth tail gives much less.
_ROUGH, _ROUGH_CURVATURE = 0.7, 1.5
# A border shows a camera offset if its median is this many times its standard deviation. On a
# background of zero, more separate pieces than the second number are noise.
_CLEAR_LEVEL, _MOST_PIECES = 3, 8
# If one axis is wrapped, another counts as wrapped from this smaller factor on.
_ALSO_WRAPPED = 1.5
# A symmetric kernel differs from its mirror image by under this share of its peak.
_ASYMMETRY = 0.01
# A kernel that fills its array has at most this many maxima that stand out by this share of its
# peak.
_MOST_HILLS, _HILL_HEIGHT = 3, 0.05


def is_kernel(values: Array) -> bool:
    """Tell whether an array is one clean kernel, without noise, background or beads."""
    if min(values.shape[-2:], default=0) < _LEAST_EDGE:
        return True
    if not np.ptp(values):
        return max(values.shape) <= _WIDEST_BOX
    projection = values.max(axis=tuple(range(values.ndim - 2)))
    if _has_background(values) or _has_separate_spots(projection):
        return False
    return _is_symmetric(projection) or not _is_a_picture(projection)


def unwrap(values: Array) -> Array:
    """Undo `np.fft.ifftshift` along the axes where the kernel wraps around the border."""
    has_border = min(values.shape[-2:]) >= _LEAST_EDGE
    intensity = values - (np.quantile(values, 0.25) if has_border else 0)
    if intensity.max() <= 0:
        return values
    intensity /= intensity.max()
    intensity[intensity < _DARK] = 0
    axes = [axis for axis, n in enumerate(values.shape) if n > 2]
    layers = {axis: np.moveaxis(intensity, axis, 0) for axis in axes}
    improvements = {axis: _improvement_in_compactness(layers[axis]) for axis in axes}
    wrapped = [axis for axis in axes if _wraps(layers[axis], improvements[axis])]
    if not wrapped:
        return values
    # The lobes of a wrapped kernel may leave the border dark along another axis.
    others = [
        axis
        for axis in axes
        if improvements[axis] > _ALSO_WRAPPED and axis not in wrapped
    ]
    return np.fft.fftshift(values, wrapped + others)


def _wraps(layers: Array, improvement: float) -> bool:
    """Tell whether the kernel runs out of the last layer and continues in the first."""
    count = len(layers)
    heights = layers.reshape(count, -1).max(axis=1)
    if not heights[1:-1].any() and (count % 2 or heights[0] != heights[-1]):
        # This is a double image that was typed without a margin.
        return False
    seam = np.minimum(layers[0], ndimage.maximum_filter(layers[-1:], 3)).max()
    middle = heights[(count - 1) // 2 : (count + 3) // 2].max()
    # A small kernel has no dark middle, but its symmetry about the first pixel shows.
    if heights[0] == 1 > heights[1] > 0 and np.allclose(layers[1:], layers[:0:-1]):
        return improvement > 1
    at_the_peak = seam > 0 and max(heights[0], heights[-1]) > max(1 / 2, 2 * middle)
    return bool(middle < seam / 10 or (at_the_peak and improvement > _MORE_COMPACT))


def _improvement_in_compactness(layers: Array) -> float:
    """Return by what factor unwrapping cuts the spatial variance of the bright pixels."""
    power = np.square(layers * (layers > _BRIGHT)).reshape(len(layers), -1).sum(axis=1)
    return _spread(power) / (_spread(np.fft.fftshift(power)) + 1e-12)


def _spread(weights: Array) -> float:
    """Return the variance of a position that has these weights."""
    places = np.arange(len(weights))
    centre = np.average(places, weights=weights)
    return float(np.average(np.square(places - centre), weights=weights))


def _border(values: Array) -> Array:
    """Return the outer fifth of each side, with a row for each plane."""
    sides = values.shape[-2:]
    outside = np.ones(sides, bool)
    outside[tuple(slice(n // 5, n - n // 5) for n in sides)] = False
    return values[..., outside]


def _has_background(values: Array) -> bool:
    """Tell whether the border shows a camera's offset or noise."""
    border = _border(values)
    level, spread = float(np.median(border)), float(border.std())
    noise = float(np.diff(border).std() / np.sqrt(2))
    # The tails of a computed PSF vary by about their own height, and do so smoothly.
    if level > _CLEAR_LEVEL * spread:
        # A kernel that was cut off tightly is still falling steeply at its border.
        return noise > _ROUGH * spread or spread < 0.1 * (values.max() - level)
    counted = values.min() < -noise or (values == np.rint(values)).all()
    if not level:
        # On a background of zero, noise forms many specks. A drawn line or ring is one piece.
        pieces = ndimage.label(values, np.ones((3,) * values.ndim))[1]
        return bool(counted and pieces > _MOST_PIECES and noise > _ROUGH * spread > 0)
    # Noise is never its own mirror image, and a few pixels cannot show it.
    if border.size < _FEWEST_IN_BORDER or np.allclose(values, np.flip(values), atol=0):
        return False
    # Beads or an uneven background add to the spread, but not to the median difference.
    first, second = (np.median(np.abs(np.diff(border, order))) for order in (1, 2))
    # For white noise, second differences are 1.7 times as large as first ones.
    rough = noise > _ROUGH * spread or second > _ROUGH_CURVATURE * first > 0
    return bool(rough and (counted or level > _DARK * values.max()))


def _has_separate_spots(projection: Array) -> bool:
    smooth = ndimage.uniform_filter(projection - np.median(projection), 3)
    # A faint trail joins the bright parts of a motion path, and an Airy pattern's rings.
    parts, _ = ndimage.label(smooth > _DARK * smooth.max(), np.ones((3,) * smooth.ndim))
    bright = np.unique(parts[smooth > _BRIGHT * smooth.max()])
    if len(bright) < 2:
        return False
    span = np.ptp(ndimage.center_of_mass(smooth, parts, bright), axis=0).max()
    return bool(span > _WIDEST_LOBES * (2 if len(bright) == 2 else 1))


def _is_symmetric(projection: Array) -> bool:
    """Tell whether an array is its own mirror image, within half a pixel of its middle."""
    cuts = (slice(None), slice(1, None), slice(-1))
    parts = (projection[(cut,) * projection.ndim] for cut in cuts)
    return any(
        np.abs(part - np.flip(part)).max() < _ASYMMETRY * part.max() for part in parts
    )


def _is_a_picture(projection: Array) -> bool:
    """Tell whether the bright area is larger, or has more peaks, than a kernel's."""
    heights = projection / (np.abs(projection).max() or 1)
    bright = heights > 1 / 3
    cut = bright.sum() > bright[(slice(1, -1),) * bright.ndim].sum()
    if np.sum(heights > _BRIGHT) > (_LARGEST_CUT if cut else _LARGEST):
        return True
    hills = 0
    for level in np.arange(_HILL_HEIGHT, 0.9, _HILL_HEIGHT):
        parts, _ = ndimage.label(heights > level, np.ones((3,) * heights.ndim))
        hills = max(hills, len(np.unique(parts[heights > level + _HILL_HEIGHT])))
    return bool(hills > _MOST_HILLS and np.mean(heights > _DARK) > 0.5)
