"""The point-spread function of an ideal microscope, by scalar diffraction theory.

The pupil is lit evenly and has no aberration, so the result is a little narrower than
any real microscope's. That is the safe side: too narrow a PSF only sharpens less.
"""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from napari_mind.base.arrays import Array
from napari_mind.optics.measured import require_plausible
from napari_mind.optics.shaping import trimmed

KINDS = ("widefield", "confocal", "two-photon")
#: The numbers that describe the optics: what each is called, and its least and most.
NUMBERS = {
    "numerical_aperture": ("numerical aperture", 0.02, 1.8),
    "wavelength": ("wavelength in nanometres", 200, 2500),
    "refractive_index": ("immersion medium's refractive index", 1, 2),
}
# A confocal's laser has about this share of the emission's wavelength.
_STOKES = 0.94
# The kernel's radius across and along the axis: in widths of the PSF, and at most in
# pixels. A wide-field PSF never ends, and real ones differ most from theory far out. So it
# is faded, and the light from further away stays as haze.
_RADII = {"across": (16, 40), "along": (6, 16)}
_LEAST_WIDTHS, _LOST, _NODES = 6, 3e-3, 256


@dataclass(frozen=True)
class Microscope:
    """Optics, from which the PSF is computed. Pass it as `psf`.

    What is left out is taken from the image's file or layer, for each channel. The voxel
    size comes from there too, or from `spacing`, in micrometres.

    Parameters
    ----------
    kind
        "widefield", "confocal" (with a pinhole of one Airy unit) or "two-photon".
        Wide-field, unless it is given or the file says otherwise.
    wavelength
        In nanometres: of the emitted light, or for "two-photon" of the laser.
    refractive_index
        Of the immersion medium. Only a Z stack needs it.

    Examples
    --------
    >>> Microscope("confocal", numerical_aperture=1.4, wavelength=520).describe()
    'a confocal PSF for NA 1.4 at 520 nm'
    """

    kind: str | None = None
    numerical_aperture: float | None = None
    wavelength: float | None = None
    refractive_index: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in (None, *KINDS):
            raise ValueError(
                f"Unknown microscope {self.kind!r}. Use one of {', '.join(map(repr, KINDS))}."
            )
        for name, (noun, least, most) in NUMBERS.items():
            if (value := getattr(self, name)) is None:
                continue
            if not isinstance(value, numbers.Real):
                raise TypeError(f"The {noun} must be a number, not {value!r}.")
            if not least <= float(value) <= most:
                raise ValueError(
                    f"The {noun} must lie from {least} to {most}, not {value}."
                )
            object.__setattr__(self, name, float(value))
        aperture, index = self.numerical_aperture, self.refractive_index
        if aperture and index and aperture >= index:
            raise ValueError(
                f"A numerical aperture of {aperture:g} is impossible at a refractive index "
                f"of {index:g}: it must be smaller. Oil has 1.52, water 1.33 and air 1."
            )

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value}

    def completed(self, known: Mapping[str, Any]) -> "Microscope":
        """Fill in what is left out, from what a file says of a channel."""
        kind = self.kind or known.get("kind")
        light = known.get("excitation" if kind == "two-photon" else "emission")
        found = {**known, "wavelength": light}
        plausible: dict[str, Any] = {
            name: found[name]
            for name, (_, least, most) in NUMBERS.items()
            if least <= (found.get(name) or 0) <= most
        }
        return replace(Microscope(**plausible | self.given()), kind=kind)

    def describe(self) -> str:
        return (
            f"a {self.kind or KINDS[0]} PSF for NA {self.numerical_aperture:g} at "
            f"{self.wavelength:g} nm"
        )

    def kernel(self, letters: str, spacing: Mapping[str, float]) -> Array:
        """Return the PSF on these axes, in the order ZYX. `spacing` is in micrometres."""
        needed = list(NUMBERS)[: 3 if "Z" in letters else 2]
        lacking = [NUMBERS[name][0] for name in needed if not getattr(self, name)]
        if unknown := "".join(a for a in letters if a not in spacing):
            lacking.append(f"voxel size along {unknown} (spacing, in micrometres)")
        if lacking:
            raise ValueError(
                f"The PSF cannot be computed without the {' and the '.join(lacking)}, "
                "which the image does not record."
            )
        return _kernel(self, tuple((a, spacing[a]) for a in "ZYX" if a in letters))


def microscopes(kind: str, numbers: Mapping[str, Sequence[float]]) -> list[Microscope]:
    """Return one for each wavelength. A kind that is none of `KINDS` is left to the file."""
    given = {name: values for name, values in numbers.items() if values}
    return [
        Microscope(
            kind if kind in KINDS else None, **dict(zip(given, values, strict=True))
        )
        for values in itertools.product(*given.values())
    ]


@lru_cache(maxsize=16)
def _kernel(optics: Microscope, voxel: tuple[tuple[str, float], ...]) -> Array:
    aperture, light = optics.numerical_aperture or 1, (optics.wavelength or 1) / 1000
    index = optics.refractive_index or aperture
    sizes = {
        "across": 0.51 * light / aperture,
        "along": 0.88 * light / (index - math.sqrt(index**2 - aperture**2)),
    }
    places, fade = {}, np.ones(())
    for letter, step in voxel:
        way = "along" if letter == "Z" else "across"
        (most_widths, most_pixels), width = _RADII[way], sizes[way] / step
        # Planes may lie far apart, but pixels do not.
        require_plausible(max(6 * width, way == "along"))
        radius = max(min(most_widths * width, most_pixels), _LEAST_WIDTHS * width)
        places[letter] = step * np.arange(-int(radius), int(radius) + 1)
        fade = np.multiply.outer(fade, _taper(np.abs(places[letter]) / (step * radius)))
    depth, down, across = (places.get(a, np.zeros(1)) for a in "ZYX")
    radii, where = np.unique(np.hypot.outer(down, across), return_inverse=True)
    if optics.kind == "confocal":
        values = _focus(aperture, index, _STOKES * light, depth, radii)
        values *= _through_pinhole(aperture, index, light, depth, radii)
    else:
        power = 2 if optics.kind == "two-photon" else 1
        values = _focus(aperture, index, light, depth, radii) ** power
    return trimmed(values[:, where].reshape(fade.shape) * fade, _LOST)


def _taper(distance: Array) -> Array:
    """Bohman's window. Its spectrum is positive, so it makes no zeros in the PSF's."""
    return (1 - distance) * np.cos(np.pi * distance) + np.sin(np.pi * distance) / np.pi


def _focus(
    aperture: float, index: float, light: float, depth: Array, radii: Array
) -> Array:
    """Return the intensity by depth and radius: the Debye integral over the pupil."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    pupil, number = aperture * (nodes + 1) / 2, 2 * np.pi / light
    axial = np.sqrt(index**2 - pupil**2)
    waves = np.exp(1j * number * np.outer(depth, axial))
    rings = special.j0(number * np.outer(pupil, radii))
    return np.square(np.abs((waves * pupil * weights) @ rings))


def _through_pinhole(
    aperture: float, index: float, light: float, depth: Array, radii: Array
) -> Array:
    """Return the emitted light that passes a pinhole as wide as the Airy disc."""
    hole = 0.61 * light / aperture
    rings = np.arange(0.5, 40 * (radii.max() / hole + 1)) * hole / 40
    off, ring = np.meshgrid(np.maximum(radii, 1e-9), rings)
    inside = np.arccos(np.clip((off**2 + ring**2 - hole**2) / (2 * off * ring), -1, 1))
    return _focus(aperture, index, light, depth, rings) @ (ring * inside)
