"""Splits a PSF that is too wide for a tile's halo into a near part and a far part.

A wide-field PSF sends as much light into each plane as into the focal one. Its far part
makes the haze. That part is smooth across a plane, so it can act on binned pixels.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Shape
from napari_mind.deconvolution.optics.measured import MeasuredPsf
from napari_mind.deconvolution.optics.microscope import Microscope
from napari_mind.deconvolution.optics.shaping import fwhm_of, trim

# The near part's lateral radius is this many FWHMs, within these limits in pixels. The least is
# six bins of four pixels, so that what is left for the far part is smooth on the binned grid.
# The largest radius limits the time. The values are empirical.
_LEAST_RADIUS, _RADIUS_FWHMS, _MOST_RADIUS = 24, 6, 48
# Along Z, the near part ends where the defocused disc has this share of that radius, within
# these limits in FWHMs and in planes. The limits are judgements.
_DISC, _DEPTH_FWHMS, _LEAST_DEPTH, _MOST_DEPTH = 0.35, 1.5, 4, 24
# A PSF that exceeds the near part by less than this factor is cheaper to use in one piece. It
# is a judgement about time.
_WORTH_SPLITTING = 1.3
# A computed PSF of up to this many voxels is computed whole, and trimmed by this share of its
# sum along each axis. Both limit time and memory.
_SMALL, _LOST = 2**21, 3e-3
# The binned stack has at most this many voxels, and its PSF at most this radius. That
# keeps the binned solve under 1.5 GB.
_BINNED_VOXELS, _BINNED_RADIUS = 2**22, 128


@dataclass(frozen=True, eq=False)
class FarPsf:
    """A whole PSF and its far part on binned pixels, in the order ZYX and in float32.

    Attributes
    ----------
    binning
        How many pixels along Y, and along X, make one bin.
    whole
        It has a sum of one, and `far` is on the same scale.
    near_share
        The share of the PSF's sum that is in the near part.
    """

    binning: int
    whole: Array
    far: Array
    near_share: float


class SplitPsf:
    """A PSF on the voxels of an image of some shape, both in the order ZYX."""

    def __init__(
        self,
        psf: MeasuredPsf | Microscope,
        letters: str,
        spacing: Mapping[str, float],
        shape: Shape,
    ) -> None:
        self._shape = shape
        self._sampled: Callable[[Shape, int], Array]
        if isinstance(psf, Microscope):
            self._radii = psf.radii(letters, spacing, shape)
            self._sampled = partial(_computed, psf, letters, spacing)
            if len(shape) == 3 and math.prod(2 * r + 1 for r in self._radii) > _SMALL:
                return
            values = trim(self._sampled(self._radii, 1), _LOST)
        else:
            values = psf.kernel(letters, spacing)
        self._radii = tuple(n // 2 for n in values.shape)
        self._sampled = partial(_binned, values)

    @cached_property
    def _reach(self) -> Shape | None:
        """The near part's radii, or None if the PSF is used in one piece."""
        if len(self._radii) < 3:
            return None
        most = (_MOST_DEPTH, _MOST_RADIUS, _MOST_RADIUS)
        probe = self._sampled(tuple(map(min, self._radii, most)), 1).astype(np.float64)
        axial, *lateral = fwhm_of(probe)
        radius = min(max(_RADIUS_FWHMS * max(lateral), _LEAST_RADIUS), _MOST_RADIUS)
        # An even disc's area is its sum squared, over its sum of squares.
        sums, squares = probe.sum((1, 2)), np.square(probe).sum((1, 2))
        small = sums**2 < squares * np.pi * (_DISC * radius) ** 2
        sharp = np.flatnonzero(small) - len(probe) // 2
        depth = max(
            np.abs(sharp).max(initial=0) + 1, _DEPTH_FWHMS * axial, _LEAST_DEPTH
        )
        reach = tuple(map(math.ceil, (min(depth, _MOST_DEPTH), radius, radius)))
        wider = [
            r > _WORTH_SPLITTING * n
            for r, n in zip(self._radii, (_MOST_DEPTH, *reach[1:]), strict=True)
        ]
        return reach if any(wider) else None

    @cached_property
    def _near(self) -> Array:
        if self._reach is None:
            return self._sampled(self._radii, 1)
        radii = tuple(
            min(r, n - 1) for r, n in zip(self._radii, self._reach, strict=True)
        )
        return self._sampled(radii, 1) * _window(radii, self._reach, 1)

    @property
    def near(self) -> Array:
        """The near part, which is all of a compact PSF, with a sum of one."""
        return self._near if self._reach is None else self._near / self._near.sum()

    @property
    def has_far_part(self) -> bool:
        return self._reach is not None

    @property
    def binning(self) -> int:
        """The edge of the bins that suit the far part, in pixels."""
        if self._reach is None:
            return 1
        least = math.ceil(math.sqrt(math.prod(self._shape) / _BINNED_VOXELS))
        return max(round(self._reach[1] / _RADIUS_FWHMS), least)

    def far(self, binning: int) -> FarPsf | None:
        if self._reach is None:
            return None
        # Light from further away than the stack is long never enters it.
        radii = tuple(
            min(
                -(-radius // stride),
                -(-n // stride) + -(-reach // stride),
                _BINNED_RADIUS,
            )
            for radius, n, reach, stride in zip(
                self._radii,
                self._shape,
                self._reach,
                (1, binning, binning),
                strict=True,
            )
        )
        far = self._sampled(radii, binning) * (1 - _window(radii, self._reach, binning))
        # The source may lie anywhere in its bin, and the image is summed over a bin too. So
        # the near part is convolved with a box twice.
        whole = far + _binned(_boxed(self._near, binning), radii, binning)
        total = whole.sum()
        whole, far = ((part / total).astype(np.float32) for part in (whole, far))
        return FarPsf(binning, whole, far, float(self._near.sum() / total))


def _computed(
    optics: Microscope,
    letters: str,
    spacing: Mapping[str, float],
    radii: Shape,
    binning: int,
) -> Array:
    wider = {a: size * (1 if a == "Z" else binning) for a, size in spacing.items()}
    return optics.sampled(letters, wider, radii)


def _boxed(values: Array, binning: int) -> Array:
    """Return the mean over a bin around each pixel, on a grid that is one bin wider."""
    box = (
        np.convolve(np.ones(binning), [0.5, 0.5] if binning % 2 == 0 else [1]) / binning
    )
    values = np.pad(values, [(0, 0), (binning,) * 2, (binning,) * 2])
    for axis in (1, 2):
        values = ndimage.convolve1d(values, box, axis, mode="constant")
    return values


def _binned(values: Array, radii: Shape, binning: int) -> Array:
    """Return a centred kernel's sum in each bin, cut or padded to these radii."""
    if binning > 1:
        values = binning**2 * _boxed(values, binning)
        first = [n // 2 % binning for n in values.shape]
        values = values[:, first[1] :: binning, first[2] :: binning]
    spare = [n // 2 - radius for n, radius in zip(values.shape, radii, strict=True)]
    kept = tuple(slice(s, -s) if s > 0 else slice(None) for s in spare)
    return np.pad(values[kept], [(max(-s, 0),) * 2 for s in spare])


def _window(radii: Shape, reach: Shape, binning: int) -> Array:
    """Return the taper of the near part, which is one in the middle and zero at its reach."""
    z, y, x = np.ogrid[tuple(slice(-radius, radius + 1) for radius in radii)]

    def fading(distance: Array) -> Array:
        return np.cos(np.pi / 2 * np.clip(2 * distance - 1, 0, 1)) ** 2

    return fading(np.abs(z) / reach[0]) * fading(binning * np.hypot(y, x) / reach[1])
