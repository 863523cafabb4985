"""Finds the bright spots of an image, and measures their centres, sizes and brightness."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from napari_mind.core.arrays import FWHM_PER_SD, Array, Region
from napari_mind.deconvolution.optics.shaping import fwhm_of

# A spot rises by this many standard deviations of the smoothed noise. Gaussian noise
# reaches 6 once in a billion voxels, and shot noise has a longer tail.
_SIGNIFICANT = 7
# A spot has at least this share of the brightest one's height. The first ring of an Airy
# pattern has 1.75%.
_FAINTEST = 0.03
# Near a spot, in its FWHM, a maximum under this share of its height is a ring or a side lobe.
# The values are empirical.
_LOBE_REACH, _LOBE_HEIGHT = 5, 0.2
# What is wider than this many pixels counts as background in the search. That leaves room
# for a bead that is sampled six times as finely as the Nyquist criterion asks.
_WIDEST = 49
# A hot pixel's neighbours have under this share of its height. A bead with a FWHM of one
# pixel gives them 6% when it is centred on a pixel, and 15% from 1.2 pixels on.
_HOT_NEIGHBOURS = 0.15
# The centroid's error shrinks by half or more in each round.
_ROUNDS = 8
# The least FWHM that is assumed, in voxels. The value is empirical.
_LEAST_FWHM = 1.5


@dataclass(frozen=True)
class BeadCandidates:
    """The spots of an image, with one row of each array for each spot."""

    #: In voxels, along every axis.
    centres: Array
    #: The mean intensity under a Gaussian window of the typical spot's size.
    brightness: Array
    #: The second moments under that window, as a matrix.
    moments: Array
    #: The typical spot's FWHM along each axis, in voxels.
    fwhm: Array
    #: The maximum projection of the smoothed image, above a rough background.
    projection: Array
    #: The standard deviation of the smoothed image's noise.
    projection_noise: float

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def lateral_fwhm(self) -> float:
        return float(self.fwhm[-2:].max())

    @property
    def pixels(self) -> tuple[Array, ...]:
        """The index of the spots in the projection."""
        return tuple(np.rint(self.centres[:, -2:]).astype(int).T)

    def distances(self) -> Array:
        """Return each pixel's lateral distance from the nearest spot."""
        empty = np.ones(self.projection.shape, bool)
        empty[self.pixels] = False
        return ndimage.distance_transform_edt(empty)


def depth_axes(image: Array) -> tuple[int, ...]:
    return tuple(range(image.ndim - 2))


def clipped_mean(values: Array) -> float:
    """Return the mean without outliers. Unlike a median, it resolves a fraction of a count."""
    low, high = np.quantile(values, [0.1, 0.9])
    # For Gaussian noise, these limits lie 3.8 standard deviations from the mean.
    usual = (values >= 2 * low - high) & (values <= 2 * high - low)
    return float(values[usual].mean(dtype=np.float64))


def noise_level(image: Array) -> float:
    """Return the standard deviation of the background's noise."""
    rows = image.reshape(-1, image.shape[-1])
    differences = np.diff(rows[:: rows.size // 1_000_000 + 1], 2).ravel() / math.sqrt(6)
    usual = np.abs(differences) <= 3 * np.quantile(np.abs(differences), 0.8)
    return float(np.sqrt(np.mean(np.square(differences[usual]))))


def without_hot_pixels(image: Array, noise: float) -> Array:
    """Replace bright pixels whose lateral neighbours are dark by the mean of those."""
    ring = np.ones((1,) * (image.ndim - 2) + (3,) * min(image.ndim, 2), bool)
    ring.flat[ring.size // 2] = False
    around = ndimage.correlate(image, ring / ring.sum(), mode="mirror")
    highest = ndimage.maximum_filter(image, footprint=ring, mode="mirror")
    height = image - around
    hot = height > _SIGNIFICANT * noise
    hot &= highest - around < _HOT_NEIGHBOURS / 2 * height + 3 * noise
    hot &= around - _rough_background(image) < _HOT_NEIGHBOURS / 2 * height + 2 * noise
    return np.where(hot, around, image)


def find_spots(image: Array, noise: float) -> BeadCandidates | None:
    """Return the spots, or None if nothing rises above the noise."""
    above = image - _rough_background(image)
    smooth = ndimage.gaussian_filter(above, 1, mode="constant")
    projection = smooth.max(axis=depth_axes(image))
    projection -= max(np.quantile(projection, 0.1), 0)
    # A Gaussian of one voxel leaves this share of white noise along each axis.
    smooth_noise = noise * (4 * math.pi) ** (-image.ndim / 4)
    least = max(_SIGNIFICANT * smooth_noise, _FAINTEST * projection.max())
    if projection.max() <= least:
        return None
    peaks = np.array([np.unravel_index(smooth.argmax(), smooth.shape)])
    # The brightest spot may be a clump, so the size is measured again on all that it finds.
    for _ in range(2):
        fwhm = _typical_fwhm(smooth, peaks)
        if not len(found := _maxima(projection, fwhm[-2:].max(), least)):
            break
        columns = (smooth[..., *at] for at in found)
        depths = [np.unravel_index(one.argmax(), one.shape) for one in columns]
        peaks = np.array([(*z, *at) for z, at in zip(depths, found, strict=True)])
    fwhm = _typical_fwhm(smooth, peaks)
    # Under a narrower window than one voxel, a spot's place on the grid sways its moments.
    window = np.maximum(fwhm / FWHM_PER_SD, 1)
    measured = [_measured(above, peak, window) for peak in peaks]
    centres, brightness, moments = map(np.array, zip(*measured, strict=True))
    return BeadCandidates(centres, brightness, moments, fwhm, projection, smooth_noise)


def box_around(centre: Array, radii: Array, shape: tuple[int, ...]) -> Region:
    """Return the part of an image within these distances of a point's voxel."""
    return tuple(
        slice(max(round(at) - math.ceil(r), 0), min(round(at) + math.ceil(r) + 1, n))
        for at, r, n in zip(centre, radii, shape, strict=True)
    )


def _rough_background(image: Array) -> Array:
    mean = ndimage.gaussian_filter(image.mean(axis=depth_axes(image)), 2)
    return ndimage.uniform_filter(ndimage.grey_opening(mean, _WIDEST), _WIDEST // 3)


def _typical_fwhm(smooth: Array, peaks: Array) -> Array:
    """Return the median FWHM of the brighter half of the peaks, less the smoothing's."""
    heights, found = smooth[*peaks.T], []
    for peak in peaks[heights >= np.median(heights)]:
        lines = (smooth[*peak[:a], :, *peak[a + 1 :]] for a in range(smooth.ndim))
        # Other spots on a line may be brighter, and are cut down to under this one.
        top = smooth[*peak]
        lines = (
            np.where(np.arange(len(line)) == at, top, np.minimum(line, 0.999 * top))
            for line, at in zip(lines, peak, strict=True)
        )
        found.append([fwhm_of(line)[0] for line in lines])
    squares = np.square(np.median(found, axis=0)) - FWHM_PER_SD**2
    return np.sqrt(np.maximum(squares, _LEAST_FWHM**2))


def _maxima(projection: Array, fwhm: float, least: float) -> Array:
    """Return the maxima that stand out from their surroundings, apart from side lobes."""

    def highest_within(distance: float) -> Array:
        return ndimage.maximum_filter(projection, 2 * math.ceil(distance) + 1)

    surroundings = ndimage.grey_opening(projection, 2 * math.ceil(2 * fwhm) + 1)
    peaks = (projection == highest_within(fwhm / 2)) & (
        projection - surroundings > least
    )
    peaks &= projection > _LOBE_HEIGHT * highest_within(_LOBE_REACH * fwhm)
    # A flat top has several equal maxima, of which the first is taken.
    parts, _ = ndimage.label(peaks, np.ones((3,) * peaks.ndim))
    first = np.unique(parts[peaks], return_index=True)[1]
    return np.argwhere(peaks)[first]


def _measured(above: Array, peak: Array, sigmas: Array) -> tuple[Array, float, Array]:
    """Return a spot's centre, brightness and second moments, under a Gaussian window.

    The window is moved until it is centred on the centroid of what it shows, as in
    SExtractor (Bertin and Arnouts, Astron. Astrophys. Suppl. 117, 1996).
    """
    box = box_around(peak, 4 * sigmas, above.shape)
    places = np.mgrid[box].reshape(above.ndim, -1).T
    values, centre = above[box].ravel(), peak.astype(float)
    for _ in range(_ROUNDS):
        offsets = places - centre
        window = special.softmax(-np.square(offsets / sigmas).sum(axis=1) / 2)
        weighted = np.maximum(window * values, 0) + 1e-30
        centre = centre + weighted @ offsets / weighted.sum()
    moments = np.einsum("n,ni,nj->ij", weighted / weighted.sum(), offsets, offsets)
    return centre, float(weighted.sum()), moments
