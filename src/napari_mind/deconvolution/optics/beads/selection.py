"""Decides which spots are isolated beads, and whether an image shows beads at all."""

import math

import numpy as np
from scipy import ndimage, spatial

from napari_mind.core.arrays import Array
from napari_mind.deconvolution.optics.beads.spots import BeadCandidates, box_around

SATURATED = "saturated"
CUT = "cut by the border"
CROWDED = "too close to another"
CLUMPED = "clumped or misshapen"
# In FWHM, the least distance from a lateral border, and from the first and last plane. An Airy
# pattern's first bright ring lies at 1.6. The axial distance is a judgement.
_BORDER, _AXIAL_BORDER = 2, 0.75
# In FWHM, the least distance between beads. There, Airy rings are under 0.2% of the peak.
_NEAREST = 4
# A clump is wider than the median bead by this share, or by this many times the median
# bead's own difference. Two beads that lie 0.6 FWHM apart are 20% wider than one.
_WIDER, _SCATTERS = 0.15, 3
# Two beads that the optics cannot resolve are twice as bright as one. The median tells the
# brightness of one only among this many.
_BRIGHTER, _FEWEST_FOR_MEDIAN = 1.6, 3
# Spots are not beads if half of them differ from the typical FWHM by this share. In the
# public field of beads that figure is 3%, and the rest is room for noise.
_UNLIKE = 0.17
# An object that has room for a disc of this radius, in pixels, above half of its maximum is
# large enough for a cell. It must then fall off as a bead does. It is a judgement, and half or
# double changes no error.
_THICK = 6
# A pixel counts as bright from this many standard deviations of the smoothed noise. The rough
# background lies about 1.3 of them too low. The value is empirical.
_ABOVE_NOISE = 5
# A single object's outline lies at this share of its peak, above the rings and the haze. Unless
# it is a bead, it spans at most this many pixels, as a ring or a motion path does. Both are
# judgements.
_OUTLINE, _WIDEST_SHAPE = 0.15, 40
# A single object rises by this many standard deviations of the smoothed noise, so that a
# feature of a third of its height would show. Under that, a dim cell's brightest speck passes
# for a bead. It is a judgement.
_LEAST_SINGLE = 15
# Where a smaller share of the spots is isolated, they are a specimen's granules. Beads that
# are strewn at random are this crowded only at a mean distance of 2.5 FWHM.
_LEAST_ISOLATED = 0.15
# The area above 3/4 of the maximum, over the area above 1/4, is 0.21 for a Gaussian and
# 0.23 for an Airy pattern. It approaches 1 for an evenly filled object.
_FLAT_TOP = 0.36
# Spots are one object if pixels above this share of the peak join them. The value is empirical.
_JOINING = 0.1
# Bright pixels within this many FWHM of a spot belong to it. The value is empirical.
_SPOT_RADIUS = 1.5


def rejections(image: Array, spots: BeadCandidates, noisy: bool) -> Array:
    """Return for each spot why it is rejected, or "" for an isolated bead."""
    reasons = np.full(len(spots), "", object)
    tree = spatial.KDTree(spots.centres[:, -2:])
    nearest = tree.query(tree.data, [2])[0][:, 0]
    reasons[nearest < _NEAREST * spots.lateral_fwhm] = CROWDED
    margins = spots.fwhm * _BORDER
    margins[:-2] = spots.fwhm[:-2] * _AXIAL_BORDER
    room = np.minimum(spots.centres, np.subtract(image.shape, 1) - spots.centres) + 0.5
    reasons[(room < margins).any(axis=1)] = CUT
    reasons[_saturated(image, spots, noisy)] = SATURATED
    if len(isolated := np.flatnonzero(reasons == "")):
        reasons[
            isolated[_clumped(spots.moments[isolated], spots.brightness[isolated])]
        ] = CLUMPED
    return reasons


def is_one_object(spots: BeadCandidates) -> bool:
    """Tell whether all spots are parts of one thing, such as a ring or a pair of lobes."""
    floor = _ABOVE_NOISE * spots.projection_noise
    dark = spots.projection < max(_JOINING * spots.projection.max(), floor)
    dark[spots.pixels] = False
    joined = ndimage.distance_transform_edt(dark) <= spots.lateral_fwhm
    return len(set(ndimage.label(joined)[0][spots.pixels])) == 1


def could_be_a_psf(spots: BeadCandidates) -> bool:
    """Tell a single bead, ring or motion path from a cell or a network of fibres."""
    heights = spots.projection / spots.projection.max()
    if spots.projection.max() < _LEAST_SINGLE * spots.projection_noise:
        return False
    floor = _ABOVE_NOISE * spots.projection_noise / spots.projection.max()
    bright = np.argwhere(heights > max(_OUTLINE, floor))
    if (bright == 0).any() or (bright == np.subtract(heights.shape, 1)).any():
        return False
    # A large object must leave most of the image to the background.
    if len(bright) > max(heights.size / 5, math.pi * (2 * _THICK) ** 2):
        return False
    # Above its outline, a bead spans under 2 FWHM, and somewhat more once it is smoothed.
    widest = max(_WIDEST_SHAPE, 3 * spots.fwhm[-2:].min() * (len(spots) == 1))
    peak = np.array(np.unravel_index(heights.argmax(), heights.shape))
    return bool(np.ptp(bright, axis=0).max() <= widest) and not _is_filled(spots, peak)


def could_be_beads(spots: BeadCandidates, reasons: Array) -> bool:
    """Tell whether the spots are alike, peaked, and nearly all that the image shows."""
    heights = spots.projection[spots.pixels]
    floor = _ABOVE_NOISE * spots.projection_noise
    bright = spots.projection > max(np.median(heights) / 3, floor)
    in_spots = spots.distances() <= _SPOT_RADIUS * spots.lateral_fwhm
    if np.sum(bright & ~in_spots) > np.sum(bright & in_spots) / 2:
        return False
    whole = reasons != CUT
    if whole.any() and np.median(_differences(spots.moments[whole])) > _UNLIKE:
        return False
    isolated = spots.centres[reasons == "", -2:]
    if 0 < len(isolated) < _LEAST_ISOLATED * len(spots):
        return False
    return sum(_is_filled(spots, centre) for centre in isolated) <= len(isolated) / 2


def _saturated(image: Array, spots: BeadCandidates, noisy: bool) -> Array:
    """Tell which spots reach a level at which the detector has clipped the image."""
    highest = image == (top := image.max())
    if noisy:
        # Chance gives the highest value to a few pixels at most.
        full_scale = top >= 255 and math.log2(top + 1).is_integer()
        clipped = int(highest.sum()) >= (2 if full_scale else 4)
    else:
        # Symmetry makes two pixels in a row equal, and a single object may be a box.
        three = highest[..., 2:] & highest[..., 1:-1] & highest[..., :-2]
        clipped = len(spots) > 1 and bool(three.any())
    boxes = (box_around(centre, spots.fwhm, image.shape) for centre in spots.centres)
    return np.array([clipped and highest[box].any() for box in boxes])


def _clumped(moments: Array, brightness: Array) -> Array:
    differences = _differences(moments)
    if len(moments) < _FEWEST_FOR_MEDIAN:
        sizes = np.linalg.eigvalsh(moments[:, -2:, -2:])[:, -1]
        return sizes > (1 + _WIDER) * sizes.min()
    misshapen = differences > max(_WIDER, _SCATTERS * np.median(differences))
    return misshapen | (brightness > _BRIGHTER * np.median(brightness[~misshapen]))


def _differences(moments: Array) -> Array:
    """Return by what share each spot's FWHM differs from the median's, at most.

    Under a window of the spot's own size, a second moment grows as the FWHM does.
    """
    # This is the second moment of one pixel.
    floor = 1 / 12 * np.eye(moments.shape[-1])
    sizes, axes = np.linalg.eigh(moments + floor)
    logarithms = np.einsum("nik,nk,njk->nij", axes, np.log(sizes), axes)
    differences = logarithms - np.median(logarithms, axis=0)
    return np.abs(np.linalg.eigvalsh(differences)).max(axis=1)


def _is_filled(spots: BeadCandidates, centre: Array) -> bool:
    """Tell whether the object at this place is large, with a flat or a mottled top."""
    reach = np.full(len(centre), 3 * spots.lateral_fwhm)
    box = box_around(centre, reach, spots.projection.shape)
    at = tuple(round(c) - part.start for c, part in zip(centre, box, strict=True))
    heights = spots.projection[box] / max(spots.projection[box][at], 1e-30)
    parts, _ = ndimage.label(heights > 1 / 4)
    heights = heights * (parts == parts[at])
    if ndimage.distance_transform_edt(np.pad(heights > 1 / 2, 1)).max() < _THICK:
        return False
    return bool(
        np.sum(heights > 3 / 4) > _FLAT_TOP ** (len(at) / 2) * np.sum(heights > 0)
    )
