"""The light around the focus of an objective, by vectorial diffraction theory.

This is the integral of Richards and Wolf over the pupil, for unpolarised light or freely
rotating dyes. Its phase is that of Gibson and Lanni for a point that lies at some depth in
a sample whose refractive index differs from the immersion's. Lengths are in micrometres.

The intensity has circular symmetry, so it is kept as its mean in thin rings (annuli) around
the axis: an array with a row for each plane and a column for each ring.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, special

from napari_mind.core.arrays import Array

# Rings per wavelength / NA near the axis. The finest fringes then span 16 rings.
_RINGS = 32
# Waves are summed for this many rings, or 94 FWHM, which hold 99.8% of a focused spot.
# Further out, rays are traced, and each ring's radius is `_GROWTH` times the last one's.
_WAVE_RINGS, _GROWTH = 48 * _RINGS, 1.005
# Planes whose defocus exceeds this phase, in radians, are left to rays altogether. That
# bounds the work. It is 200 micrometres at NA 1.2 in water.
_MOST_DEFOCUS = 2000
# Gauss-Legendre quadrature needs a node for every 4 radians of phase, and a few more.
# A panel of 32 nodes integrates a wave of 80 radians to better than 1e-8.
_NODES, _PANEL_PHASE = 32, 80
# The number of panels that sample the pupil for rays, and that are summed at once. It weighs
# accuracy against time and memory.
_PANELS = 64
# The FWHM of the Airy pattern is 0.51 wavelength / NA. Along the axis, the intensity follows a
# squared sinc, whose FWHM is 0.88 wavelength / (n - sqrt(n^2 - NA^2)).
_LATERAL_FWHM, _AXIAL_FWHM = 0.51, 0.88
# The share of the aperture whose rays count for the range of foci. It is a judgement, which
# only sets how far the PSF is computed and its peak is searched.
_FOCUSED_APERTURE = 0.95


@dataclass(frozen=True)
class Cone:
    """The cone of light of one wavelength between an objective and a point."""

    numerical_aperture: float
    wavelength: float
    immersion_index: float
    sample_index: float
    depth: float

    @property
    def aperture(self) -> float:
        """The aperture that is used: no ray in the sample exceeds the sample's index."""
        return min(self.numerical_aperture, self.sample_index)

    @property
    def lateral_fwhm(self) -> float:
        """The paraxial FWHM across the axis, without aberration."""
        return _LATERAL_FWHM * self.wavelength / self.aperture

    @property
    def axial_fwhm(self) -> float:
        """The theoretical FWHM along the axis, without aberration."""
        index = self.immersion_index
        return (
            _AXIAL_FWHM
            * self.wavelength
            / (index - math.sqrt(index**2 - self.aperture**2))
        )

    @property
    def slope(self) -> float:
        """How much the cone's radius grows for each micrometre of defocus."""
        return self.aperture / math.sqrt(self.immersion_index**2 - self.aperture**2)

    def foci(self) -> tuple[float, float]:
        """Return the nearest and the furthest focus position at which rays meet the axis.

        The outermost rays are left out, since at the critical angle they never do.
        """
        heights = np.array([0, _FOCUSED_APERTURE * self.aperture])
        immersion, sample = self._axial(heights)
        nearest, furthest = sorted(self.depth * immersion / sample)
        return float(nearest), float(furthest)

    def ring_edges(self, reach: float) -> Array:
        """Return the radii between rings, from zero to at least `reach`."""
        spacing = self.wavelength / self.aperture / _RINGS
        count = 2 * math.ceil(reach / spacing / 2) + 8
        near = spacing * np.arange(min(count, _WAVE_RINGS) + 1)
        more = math.ceil(math.log(max(count / _WAVE_RINGS, 1), _GROWTH))
        return np.concatenate([near, near[-1] * _GROWTH ** np.arange(1, more + 1)])

    def intensity(self, focus: float, defocus: Array, edges: Array) -> Array:
        """Return the rings' intensity, with the objective at `focus + defocus`.

        Positions count from the coverslip into the sample. The intensity integrates to one
        over each whole plane.
        """
        positions, near = focus + defocus, edges[: _WAVE_RINGS + 1]
        # The phase at the pupil's rim grows by 0.88 of a turn per axial FWHM.
        waves = (
            2 * np.pi * _AXIAL_FWHM * np.abs(defocus) / self.axial_fwhm < _MOST_DEFOCUS
        )
        outside = np.ones((len(positions), len(edges)))
        if len(near) < len(edges) or not waves.all():
            outside = self._outside_by_rays(positions, edges)
        if waves.any():
            exact = 1 - self._inside_by_waves(positions[waves], near)
            # The power beyond the last ring of the wave model is distributed as the rays
            # are. Any remainder is the diffraction tail, which falls off as the Airy
            # pattern's does.
            left, rays = np.maximum(exact[:, -1:], 0), outside[waves, len(near) - 1 :]
            rays *= np.minimum(left / np.maximum(rays[:, :1], 1e-12), 1)
            tail = (left - rays[:, :1]) * near[-1] / edges[len(near) :]
            outside[waves] = np.hstack([exact, rays[:, 1:] + tail])
        return np.maximum(-np.diff(outside), 0) / (np.pi * np.diff(edges**2))

    def _inside_by_waves(self, positions: Array, edges: Array) -> Array:
        """Return the share of each plane's power that lies within each radius."""
        number, radii = 2 * np.pi / self.wavelength, edges[::2]
        heights, weights = self._pupil(self._panels(positions, radii[-1]))
        immersion, sample = self._axial(heights)
        amplitudes = self._amplitudes(heights)
        fields = np.zeros((3, 2 * len(positions), len(radii)))
        for start in range(0, len(heights), _NODES * _PANELS):
            part = slice(start, start + _NODES * _PANELS)
            paths = self.depth * sample[part] - np.outer(positions, immersion[part])
            waves = np.vstack([np.cos(number * paths), np.sin(number * paths)])
            rings = _bessels(number * np.outer(heights[part], radii))
            for field, amplitude, ring in zip(fields, amplitudes, rings, strict=True):
                field += (waves * (amplitude * weights)[part]) @ ring
        squares = np.square(fields).reshape(6, len(positions), -1).sum(axis=0)
        # Parseval's theorem gives a whole plane's power from the pupil's.
        total = np.square(amplitudes).sum(axis=0) @ weights / number**2
        spline = interpolate.CubicSpline(radii, squares * radii / total, axis=1)
        return np.asarray(spline.antiderivative()(edges))

    def _outside_by_rays(self, positions: Array, edges: Array) -> Array:
        """Return the share of each plane's rays that land beyond each radius."""
        heights, weights = self._pupil(_PANELS)
        power = np.square(self._amplitudes(heights)).sum(axis=0) * weights
        shares = []
        for radii in self._landing(positions, heights):
            order = np.argsort(radii)
            inside = (np.cumsum(power[order]) - power[order] / 2) / power.sum()
            squares = np.append(0, radii[order] ** 2)
            shares.append(
                1 - np.interp(edges**2, squares, np.append(0, inside), right=1)
            )
        return np.array(shares)

    def _landing(self, positions: Array, heights: Array) -> Array:
        """Return how far from the axis each ray meets each plane."""
        immersion, sample = self._axial(heights)
        return np.abs(heights * (self.depth / sample - positions[:, None] / immersion))

    def _panels(self, positions: Array, reach: float) -> int:
        """Return how many quadrature panels resolve the integrand's fastest oscillation."""
        heights, _ = self._pupil(1)
        lower, widest = self._widest()
        ends = np.array([positions.min(), positions.max()])
        rate = (self._landing(ends, heights) + reach) * np.sqrt(lower**2 - heights**2)
        phase = 2 * np.pi / self.wavelength * rate.max() * widest
        return math.ceil(phase / _PANEL_PHASE) + 1

    def _widest(self) -> tuple[float, float]:
        """Return the lower of the two indices, and the widest angle in that medium."""
        lower = min(self.immersion_index, self.sample_index)
        return lower, math.asin(self.aperture / lower)

    def _pupil(self, panels: int) -> tuple[Array, Array]:
        """Return heights in the pupil, n sin(angle), and the area that each stands for.

        They are spaced by angle, in which the phase is smooth up to the critical angle.
        """
        lower, widest = self._widest()
        nodes, weights = special.roots_legendre(_NODES)
        angles = (
            np.add.outer(np.arange(panels), (nodes + 1) / 2).ravel() * widest / panels
        )
        heights = lower * np.sin(angles)
        increments = np.tile(weights, panels) / 2 * widest / panels
        return heights, heights * lower * np.cos(angles) * increments

    def _axial(self, heights: Array) -> tuple[Array, Array]:
        """Return n cos(angle) in the immersion and in the sample."""
        return (
            np.sqrt(self.immersion_index**2 - heights**2),
            np.sqrt(self.sample_index**2 - heights**2),
        )

    def _amplitudes(self, heights: Array) -> Array:
        """Return the amplitudes that go with the Bessel functions of order 0, 1 and 2.

        The pupil is lit evenly, as Gibson and Lanni have it. Behind a lossless objective
        its rim would be brighter, by one over the ray's cosine, but real ones lose light
        there: on two real wide-field stacks that model left 1.3 and 1.9 times the misfit.
        """
        immersion, sample = self._axial(heights)
        ratio = self.sample_index / self.immersion_index
        # Fresnel's coefficients of transmission, for the two polarisations.
        s_wave = 2 * immersion / (immersion + sample)
        p_wave = 2 * immersion / (immersion * ratio + sample / ratio)
        across, along = p_wave * np.array([sample, heights]) / self.sample_index
        orders = [s_wave + across, math.sqrt(2) * along, s_wave - across]
        return np.array(orders)


def _bessels(x: Array) -> tuple[Array, Array, Array]:
    """Return J0, J1 and J2. The recurrence is many times faster than SciPy's `jv`."""
    zeroth, first = special.j0(x), special.j1(x)
    return zeroth, first, np.divide(2 * first, x, np.ones_like(x), where=x > 0) - zeroth
