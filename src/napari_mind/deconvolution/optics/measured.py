"""A point-spread function that is given as pixels: an image of beads, or a kernel."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.core.memory import in_memory
from napari_mind.core.notices import Notice, Remedy, counted
from napari_mind.deconvolution.optics.beads.measuring import (
    EMPTY,
    listed_reasons,
    mean_bead,
)
from napari_mind.deconvolution.optics.kernels import is_kernel, unwrap
from napari_mind.deconvolution.optics.shaping import interpolated_fwhm, resample, trim

# The share of the kernel's sum that trimming may drop along an axis. It saves time, and is far
# below the error of any measured PSF.
_LOST = 2e-4
# Voxel sizes within this share of each other are the same. It is a judgement, which allows for
# rounded values.
_SAME_SIZE = 0.02
# A kernel of odd size is left in place if its peak is within this many pixels of the middle. It
# is a judgement, which avoids the blur of an interpolation.
_OFF_CENTRE = 0.75
# The plausible sizes of a PSF, in pixels. They are judgements, wide enough for any real
# sampling and narrow enough to catch nanometres or millimetres.
_LEAST_SPAN, _MOST_SPAN = 0.2, 2000


class KernelLike(Protocol):
    """Anything that `np.asarray` reads, such as an xarray or what `read` returns."""

    def __array__(self) -> Array: ...


#: The remedy for a PSF, or an image of beads, that is too large.
CROP = "Crop it to a few beads."


@dataclass(frozen=True, eq=False)
class MeasuredPsf:
    """A centred kernel in float32, odd in every length, with a sum of one."""

    values: Array = field(repr=False)
    #: The file's name, if it came from one. Its axes are then in the order ZYX.
    name: str = ""
    #: By axis letter, the voxel size in micrometres, where it is known.
    spacing: Mapping[str, float] = field(default_factory=dict)
    #: Where that file was, which a record does not keep.
    path: str = ""
    #: How many beads were averaged. It is zero for a kernel that was given ready.
    beads_used: int = 0
    #: By reason, how many spots were left out, which a record does not keep.
    rejections: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, pixels: Any) -> "MeasuredPsf":
        """Take a ready kernel as it is, or measure one in an image of one or more beads."""
        values = unwrap(_checked(pixels))
        if is_kernel(values) or np.squeeze(values).ndim > 3:
            return cls(_centred(np.maximum(values, 0)))
        return cls._averaged(values, any_shape=True)

    @classmethod
    def from_beads(cls, pixels: Any) -> "MeasuredPsf":
        """Average the isolated beads of a plane or a volume."""
        values = _checked(pixels)
        while values.ndim > 2 and len(values) == 1:
            values = values[0]
        if values.ndim not in (2, 3) or np.squeeze(values).ndim < 2:
            raise ValueError(
                f"An image of beads has the axes YX or ZYX, not the shape {values.shape}. "
                "For several channels, pass a file or an xarray that names its axes."
            )
        return cls._averaged(values, any_shape=False)

    @classmethod
    def _averaged(cls, values: Array, any_shape: bool) -> "MeasuredPsf":
        mean = mean_bead(values.squeeze(), any_shape)
        single = [axis for axis, n in enumerate(values.shape) if n == 1]
        kernel = np.expand_dims(_centred(mean.values), single)
        return cls(kernel, beads_used=mean.used, rejections=mean.rejected)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MeasuredPsf)
            and (self.name, self.spacing) == (other.name, other.spacing)
            and np.array_equal(self.values, other.values)
        )

    @property
    def beads_rejected(self) -> int:
        return sum(self.rejections.values())

    @property
    def fwhm(self) -> tuple[float, ...]:
        """The full width at half maximum along each axis, in pixels."""
        return tuple(interpolated_fwhm(self.values))

    @property
    def fwhm_micrometres(self) -> tuple[float | None, ...]:
        """The same in micrometres, with None for an axis whose voxel size is unknown."""
        return tuple(
            fwhm * self.spacing[letter] if letter in self.spacing else None
            for letter, fwhm in zip(self._letters, self.fwhm, strict=True)
        )

    @property
    def _letters(self) -> str:
        return "TZYX"[-self.values.ndim :]

    def describe(self) -> str:
        """Return a phrase that names it in a run's summary."""
        source = f"the PSF in {self.name}" if self.name else "the given PSF"
        if not self.beads_used:
            return source
        rejected = f", {self.beads_rejected} rejected" if self.rejections else ""
        return f"{source} ({self._beads} used{rejected}; FWHM {self._fwhm_text})"

    def summary(self) -> str:
        """Return sentences on the beads that were used and rejected, and on the FWHM."""
        width = f"The FWHM is {self._fwhm_text}."
        if not self.beads_used:
            return width
        reasons = f" ({listed_reasons(self.rejections)})" if self.rejections else ""
        return (
            f"Used {self._beads} and rejected {self.beads_rejected}{reasons}. {width}"
        )

    @property
    def _beads(self) -> str:
        return counted(self.beads_used, "bead")

    @property
    def _fwhm_text(self) -> str:
        rows = zip(self._letters, self.fwhm, self.fwhm_micrometres, strict=True)
        return ", ".join(
            f"{pixels:.2f} pixels{f' = {size:.3g} µm' if size else ''} along {letter}"
            for letter, pixels, size in rows
        )

    def kernel(self, letters: str, spacing: Mapping[str, float]) -> Array:
        """Return the kernel on the voxels of an image whose blurred axes come in this order.

        The kernel's own axes are in the order ZYX.
        """
        values = self.values
        if values.ndim != len(letters):
            values = np.atleast_1d(values.squeeze())
        if values.ndim != len(letters):
            cause = (
                f"The PSF has {counted(values.ndim, 'dimension')}, but the image is blurred "
                f"along {len(letters)} ({letters}). Give a PSF with those axes."
            )
            if values.ndim == 2 and len(letters) == 3:
                raise ValueError(Notice(cause, Remedy.PLANE_BY_PLANE))
            raise ValueError(cause)
        ordered = sorted(letters, key="TZYX".index)
        if not self.name:
            values = values.transpose([letters.index(a) for a in ordered])
        known = spacing.keys() & self.spacing.keys()
        ratios = [spacing[a] / self.spacing[a] if a in known else 1 for a in ordered]
        if all(abs(ratio - 1) < _SAME_SIZE for ratio in ratios):
            return values
        require_plausible(max(np.divide(values.shape, ratios)))
        return trim(resample(values, [n // 2 for n in values.shape], ratios), _LOST)


def require_plausible(span: float) -> None:
    """Refuse a size in pixels that only a wrong unit explains."""
    if not _LEAST_SPAN < span < _MOST_SPAN:
        raise ValueError(
            f"The PSF would span {span:.2g} of the image's pixels. Check the voxel "
            "size (spacing), which must be in micrometres."
        )


def _checked(pixels: Any) -> Array:
    given = in_memory(pixels, "The PSF", CROP)
    if given.dtype.kind not in "buif" or not given.ndim:
        raise TypeError(
            "psf must be an array of real numbers, a file or a Microscope, not "
            f"{pixels!r:.60}."
        )
    if not np.isfinite(given).all():
        raise ValueError("The PSF has NaN or infinite pixels.")
    if not given.size:
        raise ValueError(EMPTY)
    return given.astype(np.float64)


def _centred(spot: Array) -> Array:
    """Centre, trim and normalise a spot that is free of background."""
    if not spot.any():
        raise ValueError(EMPTY)
    middle, centre = (np.array(spot.shape) - 1) / 2, _centre(spot)
    near = np.abs(centre - middle) < _OFF_CENTRE
    centre = np.where(near & (middle % 1 == 0), middle, centre)
    kernel = trim(resample(spot, centre.tolist(), [1] * spot.ndim), _LOST)
    return kernel.astype(np.float32)


def _centre(spot: Array) -> Array:
    """Return the centre of what rises above half the maximum, around that maximum."""
    top = np.maximum(spot - spot.max() / 2, 0)
    parts, _ = ndimage.label(top, np.ones((3,) * top.ndim))
    centre = ndimage.center_of_mass(top, parts, parts.flat[spot.argmax()])
    return np.round(np.array(centre), 3)
