"""The PSF of each kind of microscope, from its illumination and its detection."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.deconvolution.optics.diffraction import Cone
from napari_mind.deconvolution.optics.rings import in_pixels, through_pinhole

# A laser has about this share of the emission's wavelength: 488 nm for 520 nm.
_STOKES = 0.94
# The share of a spinning disk that is open. A Yokogawa CSU-X1 has pinholes of 50
# micrometres that lie 250 apart, here taken to be on a hexagonal grid.
_OPEN = math.pi / (2 * math.sqrt(3)) * (50 / 250) ** 2
# A compact PSF's radius in FWHM. Across, that holds 98.8% of the Airy pattern. Along the
# axis, a confocal plane's total falls only as the square of the defocus. Such a box holds
# 98% of a confocal PSF and 99% of a two-photon one, and grows with an opened pinhole.
_ACROSS, _ALONG = 16, 12
# The axial peak is searched among this many planes, and then again around the best. That
# resolves 1 / 4096 of the distance searched to each side.
_SEARCHED = 129
# One Airy unit is the diameter of the Airy disc, whose radius is this many wavelengths / NA.
_AIRY_RADIUS = 0.61


@dataclass(frozen=True)
class Imaging:
    """A microscope whose parameters are all known. Lengths are in micrometres."""

    kind: str
    #: Of the emitted light, or of the laser for two-photon optics.
    cone: Cone
    #: The pinhole's diameter in Airy units.
    pinhole: float

    @property
    def hazy(self) -> bool:
        """Whether out-of-focus light reaches every plane, however far the focus is."""
        return self.kind in ("widefield", "spinning-disk")

    def core(self) -> tuple[float, float]:
        """Return how far the PSF reaches along and across the axis, without its haze."""
        nearest, furthest = self.cone.foci()
        opened = max(self.pinhole, 1) if self.kind == "confocal" else 1
        along = _ALONG * opened * self.cone.axial_fwhm + furthest - nearest
        return along, _ACROSS * opened * self.cone.lateral_fwhm

    def spread(self, defocus: float) -> float:
        """Return the radius of the cone of light this far from the focus."""
        nearest, furthest = self.cone.foci()
        return self.cone.slope * (defocus + furthest - nearest)

    def rings(self, focus: float, defocus: Array, reach: float) -> tuple[Array, Array]:
        """Return the PSF's mean in rings up to `reach`, and the radii between them."""
        cone = self.cone
        hole = self.pinhole * _AIRY_RADIUS * cone.wavelength / cone.numerical_aperture
        # Each pinhole of a disk has an opaque cell to itself.
        cell = hole / math.sqrt(_OPEN)
        margin = {"confocal": hole, "spinning-disk": cell}.get(self.kind, 0)
        edges = cone.ring_edges(reach + margin)
        emitted = cone.intensity(focus, defocus, edges)
        if self.kind == "widefield":
            return emitted, edges
        if self.kind == "two-photon":
            return emitted**2, edges
        laser = replace(cone, wavelength=_STOKES * cone.wavelength)
        exciting = laser.intensity(focus, defocus, edges)
        if self.kind == "confocal":
            return exciting * through_pinhole(emitted, edges, hole), edges
        # A camera records where the emission lands, whichever pinhole lit the point.
        # The turning disk smears the other pinholes into an even transmission.
        crosstalk = _OPEN * np.maximum(1 - through_pinhole(exciting, edges, cell), 0)
        return emitted * (through_pinhole(exciting, edges, hole) + crosstalk), edges


@lru_cache(maxsize=8)
def voxels(imaging: Imaging, axes: tuple[tuple[str, float, int], ...]) -> Array:
    """Return the PSF per voxel, given each axis's letter, voxel size and radius in pixels."""
    defocus: Array = np.zeros(1)
    sizes, radii = [], []
    for letter, size, radius in axes:
        if letter == "Z":
            defocus = size * np.arange(-radius, radius + 1)
        else:
            sizes.append(size)
            radii.append(radius)
    reach = math.hypot(*np.multiply(sizes, np.add(radii, 1)))
    intensity, edges = imaging.rings(_best_focus(imaging), defocus, reach)
    values = in_pixels(intensity, edges, sizes, radii)
    values = values.reshape([2 * radius + 1 for *_, radius in axes])
    values.flags.writeable = False  # It is shared through the cache.
    return values


@lru_cache(maxsize=32)
def _best_focus(imaging: Imaging) -> float:
    """Return the objective's position at which the PSF is brightest on the axis."""
    nearest, furthest = imaging.cone.foci()
    best = (nearest + furthest) / 2
    if nearest == furthest:
        return best
    span = furthest - best + imaging.cone.axial_fwhm
    for _ in range(2):
        defocus = np.linspace(-span, span, _SEARCHED)
        intensity, _edges = imaging.rings(best, defocus, 0)
        best += float(defocus[intensity[:, 0].argmax()])
        span = float(defocus[1] - defocus[0])
    return best
