"""A microscope's optics as a user or a file gives them, and the PSF that they make."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

from napari_mind.core.arrays import Array
from napari_mind.core.notices import Notice, Remedy
from napari_mind.deconvolution.optics.diffraction import Cone
from napari_mind.deconvolution.optics.imaging import Imaging, voxels
from napari_mind.deconvolution.optics.measured import require_plausible
from napari_mind.deconvolution.optics.shaping import trim

KINDS = ("widefield", "confocal", "spinning-disk", "two-photon")
WITH_PINHOLE = ("confocal", "spinning-disk")
#: The numbers that describe the optics: each one's name, minimum and maximum. The limits
#: only catch typing errors and wrong units.
NUMBERS = {
    "numerical_aperture": ("numerical aperture", 0.02, 1.8),
    "wavelength": ("wavelength in nanometres", 200, 2500),
    "refractive_index": ("immersion medium's refractive index", 1, 2),
    "sample_index": ("sample's refractive index", 1, 2),
    "depth": ("depth in micrometres from the coverslip", 0, 2000),
    "pinhole": ("pinhole's diameter in Airy units", 0.05, 20),
}
# How to give each number that has no default.
_GIVEN_BY = {
    "numerical_aperture": Remedy.GIVE_APERTURE,
    "wavelength": Remedy.GIVE_WAVELENGTH,
    "refractive_index": Remedy.GIVE_INDEX,
}
#: The usual refractive index of each immersion medium, for green light.
IMMERSIONS = {
    "air": 1.0,
    "water": 1.333,
    "silicone": 1.406,
    "glycerol": 1.47,
    "oil": 1.515,
}
# A PSF's visible extent in FWHM, by which a voxel size in the wrong unit is recognised. It is a
# judgement.
_SPAN = 6
# `sampled` accepts pixels that are binned by this factor beyond the largest plausible. It is a
# judgement, which leaves room for the bins of the haze.
_BINNED = 8
# The compact kernel's largest radius in pixels, unless `_SPAN` FWHM are more, and the share of
# its sum that is trimmed along each axis. They limit the time.
_COMPACT, _LOST = {"Z": 16, "Y": 40, "X": 40}, 3e-3


@dataclass(frozen=True)
class Microscope:
    """Optics, from which the PSF is computed. Pass it as `psf`.

    What is left out is taken from the image's file or layer, for each channel. The voxel
    size comes from there too, or from `spacing`, in micrometres.

    Parameters
    ----------
    kind
        "widefield", "confocal", "spinning-disk" or "two-photon".
        Wide-field, unless it is given or the file says otherwise.
    wavelength
        In nanometres: of the emitted light, or for "two-photon" of the laser.
    refractive_index
        Of the immersion medium. Only a Z stack needs it.
    sample_index
        The sample's refractive index. It equals the immersion's unless it is given, and
        then there is no aberration.
    depth
        How far the structures lie from the coverslip, in micrometres. It is zero unless
        given. With another index than the immersion's, it causes spherical aberration.
        The planes of a stack are taken to lead away from the coverslip.
    pinhole
        The diameter in Airy units, for "confocal" and "spinning-disk". It is one unless
        it is given or the file says otherwise.

    Examples
    --------
    >>> Microscope("confocal", numerical_aperture=1.4, wavelength=520).describe()
    'a confocal PSF for NA 1.4 at 520 nm'
    """

    kind: str | None = None
    numerical_aperture: float | None = None
    wavelength: float | None = None
    refractive_index: float | None = None
    _: KW_ONLY
    sample_index: float | None = None
    depth: float | None = None
    pinhole: float | None = None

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
        if self.pinhole and self.kind not in (None, *WITH_PINHOLE):
            raise ValueError(
                f"A {self.kind} microscope has no pinhole. Leave it out, or use the kind "
                "'confocal' or 'spinning-disk'."
            )

    def given(self) -> dict[str, Any]:
        return {
            name: value for name, value in asdict(self).items() if value is not None
        }

    def completed(self, known: Mapping[str, Any], along_z: bool = True) -> "Microscope":
        """Fill in what is left out, from what a file says of a channel.

        Raises a ValueError if the kind is left to the file, and the file names one whose
        PSF cannot be computed. `along_z` says whether the PSF is for a Z stack.
        """
        kind = self.kind or known.get("kind")
        if kind == "TIRF" and not along_z:
            kind = "widefield"
        if kind not in (None, *KINDS):
            where = " for a Z stack" if kind == "TIRF" else ""
            raise ValueError(
                f"The file says that this is {kind} microscopy, whose PSF cannot be "
                f"computed{where}. Give a measured PSF, such "
                "as an image of beads. If the file is wrong, name the kind of microscope."
            )
        found = {**known, "wavelength": known.get(light_of(kind))}
        plausible: dict[str, Any] = {
            name: found[name]
            for name, (_, least, most) in NUMBERS.items()
            if found.get(name) is not None and least <= found[name] <= most
        }
        if kind not in WITH_PINHOLE:
            plausible.pop("pinhole", None)
        aperture = self.numerical_aperture or plausible.get("numerical_aperture", 0)
        if plausible.get("refractive_index", math.inf) <= aperture:
            del plausible["refractive_index"]
        plausible["kind"] = kind
        return Microscope(**plausible | self.given())

    def recorded(self, known: Mapping[str, Any]) -> dict[str, Any]:
        """Return what a file says of a channel, with these optics in place of its own."""
        found = {**known, **self.given(), "kind": self.kind or KINDS[0]}
        if wavelength := found.pop("wavelength", None):
            found[light_of(self.kind)] = wavelength
        # What the file gave and these optics lack was implausible, or did not apply.
        unused = NUMBERS.keys() - self.given().keys()
        return {name: value for name, value in found.items() if name not in unused}

    def describe(self) -> str:
        text = (
            f"a {self.kind or KINDS[0]} PSF for NA {self.numerical_aperture:g} at "
            f"{self.wavelength:g} nm"
        )
        if self.pinhole:
            text += f", with a pinhole of {self.pinhole:.3g} AU"
        if self.sample_index:
            text += f", {self.depth or 0:g} µm deep in a sample of index {self.sample_index:g}"
        return text

    def radii(
        self, letters: str, spacing: Mapping[str, float], shape: Sequence[int]
    ) -> tuple[int, ...]:
        """Return how many pixels the PSF reaches in an image of this shape.

        The shape and the result are in the order ZYX, and `spacing` is in micrometres.
        The haze of a stack reaches through all planes, and across them as far as the cone
        of light does, but no further than the image is wide.
        """
        imaging, sizes = self._imaging(letters, spacing)
        lengths = dict(zip(sizes, shape, strict=True))
        along, across = imaging.core()
        radii = {a: math.ceil(across / size) for a, size in sizes.items()}
        if "Z" in sizes:
            most = lengths["Z"] - 1
            planes = most if imaging.hazy else min(math.ceil(along / sizes["Z"]), most)
            cone = imaging.spread(planes * sizes["Z"]) * imaging.hazy + across
            for a, size in sizes.items():
                radii[a] = max(radii[a], min(math.ceil(cone / size), lengths[a] - 1))
            radii["Z"] = planes
        return tuple(radii.values())

    def sampled(
        self, letters: str, spacing: Mapping[str, float], radii: Sequence[int]
    ) -> Array:
        """Return the intensity per voxel, in a read-only array of shape 2 * radii + 1.

        The axes are in the order ZYX, and the middle is the PSF's axial peak. Intensity is
        integrated over each pixel's area, and planes are point samples. It is not
        normalised: its scale is the same for any spacing and radii, and a whole wide-field
        plane sums to one.
        """
        imaging, sizes = self._imaging(letters, spacing, _BINNED)
        axes = zip(sizes, sizes.values(), map(int, radii), strict=True)
        return voxels(imaging, tuple(axes))

    def kernel(self, letters: str, spacing: Mapping[str, float]) -> Array:
        """Return the PSF's core with a sum of one, on these axes in the order ZYX."""
        imaging, sizes = self._imaging(letters, spacing)
        (along, across), cone, radii = imaging.core(), imaging.cone, []
        for a, size in sizes.items():
            reach, fwhm = (
                (along, cone.axial_fwhm) if a == "Z" else (across, cone.lateral_fwhm)
            )
            radii.append(int(max(min(reach / size, _COMPACT[a]), _SPAN * fwhm / size)))
        return trim(self.sampled(letters, spacing, radii), _LOST)

    def _imaging(
        self, letters: str, spacing: Mapping[str, float], binned: int = 1
    ) -> tuple[Imaging, dict[str, float]]:
        """Return the full optics and the voxel sizes (ZYX), or say what is missing."""
        lacking = self._lacking(letters, spacing)
        if lacking or not self.numerical_aperture or not self.wavelength:
            these = "these values" if len(lacking) > 1 else "this value"
            cause = (
                f"The PSF cannot be computed without {these}, which the image does not "
                "record:"
            )
            raise ValueError(Notice(cause, *lacking))
        if self.pinhole and not self.kind:
            raise ValueError(
                "A pinhole is given, but the image does not record the kind of microscope. "
                "Use the kind 'confocal' or 'spinning-disk'."
            )
        index = self.refractive_index or _likely_index(self.numerical_aperture)
        cone = Cone(
            self.numerical_aperture,
            self.wavelength / 1000,
            index,
            self.sample_index or index,
            self.depth or 0,
        )
        sizes = {a: float(spacing[a]) for a in "ZYX" if a in letters}
        for a, size in sizes.items():
            span = _SPAN * (cone.axial_fwhm if a == "Z" else cone.lateral_fwhm) / size
            # Planes may lie far apart, but pixels do not.
            require_plausible(max(span, 1 if a == "Z" else min(span * binned, 1)))
        return Imaging(self.kind or KINDS[0], cone, self.pinhole or 1), sizes

    def _lacking(self, letters: str, spacing: Mapping[str, float]) -> list[Notice]:
        """Return a line for each missing value, which says where to give it."""
        lacking = {
            NUMBERS[name][0]: remedy
            for name, remedy in _GIVEN_BY.items()
            if not getattr(self, name)
            and (name != "refractive_index" or "Z" in letters)
        }
        if unknown := [a for a in letters if a not in spacing]:
            noun = f"voxel size along {', '.join(unknown)} in micrometres"
            lacking[noun] = Remedy.GIVE_VOXEL_SIZE
        return [
            Notice(f"\nGive the {noun}.", remedy) for noun, remedy in lacking.items()
        ]


def _likely_index(aperture: float) -> float:
    """Return the index of the immersion that objectives of this aperture mostly have.

    It serves a single plane, whose FWHM depends on it by a few percent.
    """
    # Dry objectives reach NA 0.95, and water objectives 1.27.
    medium = "air" if aperture <= 0.95 else "water" if aperture <= 1.27 else "oil"
    return max(IMMERSIONS[medium], aperture / 0.98)


def light_of(kind: str | None) -> str:
    """Return which of a file's two wavelengths shapes the PSF of this kind."""
    return "excitation" if kind == "two-photon" else "emission"


def microscopes(
    kinds: Sequence[str], numbers: Mapping[str, Sequence[float | None]]
) -> list[Microscope]:
    """Return one for each channel, from lists with one value for all or one for each.

    A kind that is none of `KINDS`, and a number that is None, are left to the file.
    """
    lists: dict[str, Sequence[Any]] = {
        "kind": [kind if kind in KINDS else None for kind in kinds],
        **numbers,
    }
    count = max(map(len, lists.values()))
    for name, values in lists.items():
        if len(values) not in (1, count):
            raise ValueError(
                f"There are {len(values)} values of the {name} for {count} channels. Give "
                "one for all, or one for each."
            )
    return [
        Microscope(**{name: values[n % len(values)] for name, values in lists.items()})
        for n in range(count)
    ]
