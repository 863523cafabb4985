"""A point-spread function that is given as pixels: a bead's image, or a computed one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array, Region
from napari_mind.optics.shaping import sampled, trimmed, widths

# The share of the light that trimming may drop along an axis.
_LOST = 2e-4
# Voxel sizes within this share of each other are the same.
_SAME_SIZE = 0.02
# A smaller array is a kernel that was typed in, and has no room for a background.
_LEAST_EDGE = 11
# A bead's light is looked for up to this many of its widths to each side.
_WIDTHS = 14
# A computed kernel of odd size is left in place if its peak is this near the middle.
_OFF_CENTRE = 0.75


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

    @classmethod
    def of(cls, pixels: Any) -> "MeasuredPsf":
        """Clear pixels of background and noise, and centre, trim and normalise them."""
        given = np.asarray(pixels)
        if given.dtype.kind not in "buif" or not given.ndim:
            raise TypeError(
                "psf must be an array of real numbers, a file or a Microscope, not "
                f"{pixels!r:.60}."
            )
        values = given.astype(np.float64)
        if not np.isfinite(values).all():
            raise ValueError("The PSF has NaN or infinite pixels.")
        cleared = _without_background(values) if values.size else None
        spot = np.maximum(values if cleared is None else cleared, 0)
        if not spot.any():
            raise ValueError(
                "The PSF is empty: it shows no light above its background."
            )
        middle, centre = (np.array(spot.shape) - 1) / 2, _centre(spot)
        if cleared is None:
            near = np.abs(centre - middle) < _OFF_CENTRE
            centre = np.where(near & (middle % 1 == 0), middle, centre)
        kernel = trimmed(sampled(spot, centre.tolist(), [1] * spot.ndim), _LOST)
        return cls(kernel.astype(np.float32))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MeasuredPsf)
            and (self.name, self.spacing) == (other.name, other.spacing)
            and np.array_equal(self.values, other.values)
        )

    def describe(self) -> str:
        return f"the PSF in {self.name}" if self.name else "the given PSF"

    def kernel(self, letters: str, spacing: Mapping[str, float]) -> Array:
        """Return it on the voxels of an image whose blurred axes come in this order.

        The kernel's own axes are in the order ZYX.
        """
        values = self.values
        if values.ndim != len(letters):
            values = np.atleast_1d(values.squeeze())
        if values.ndim != len(letters):
            remedy = ", or work plane by plane (joint_axes='YX')" * (
                values.ndim == 2 and len(letters) == 3
            )
            raise ValueError(
                f"The PSF has {values.ndim} dimension{'s' * (values.ndim > 1)}, but the "
                f"image is blurred along {len(letters)} ({letters}). Give a PSF with "
                f"those axes{remedy}."
            )
        ordered = sorted(letters, key="TZYX".index)
        if not self.name:
            values = values.transpose([letters.index(a) for a in ordered])
        known = spacing.keys() & self.spacing.keys()
        ratios = [spacing[a] / self.spacing[a] if a in known else 1 for a in ordered]
        if all(abs(ratio - 1) < _SAME_SIZE for ratio in ratios):
            return values
        require_plausible(max(np.divide(values.shape, ratios)))
        return trimmed(sampled(values, [n // 2 for n in values.shape], ratios), _LOST)


def require_plausible(span: float) -> None:
    """Refuse a size in pixels that only a wrong unit explains."""
    if not 0.2 < span < 2000:
        raise ValueError(
            f"The PSF would span {span:.2g} of the image's pixels. Check the voxel "
            "size (spacing), which must be in micrometres."
        )


def _without_background(values: Array) -> Array | None:
    """Return the spot alone, or None if its frame shows neither offset nor noise."""
    sides = values.shape[-2:]
    if min(sides) < _LEAST_EDGE:
        return None
    outside = np.ones(sides, bool)
    outside[tuple(slice(n // 5, n - n // 5) for n in sides)] = False
    frame = values[..., outside]
    level, spread = float(np.median(frame)), float(frame.std())
    noise = float(np.diff(frame).std() / np.sqrt(2))
    counted = values.min() < -noise or (values == np.rint(values)).all()
    # The tails of a computed PSF vary by about their own height, and do so smoothly.
    if not (level > 3 * spread or (counted and noise > 0.7 * spread > 0)):
        return None
    # Far from the bead, an uneven background would outweigh its light.
    near = values[_near_the_spot(values - level)]
    if near.size < values.size and (cleared := _without_background(near)) is not None:
        return cleared
    values = values - np.minimum(frame, level + 3 * spread).mean()
    if not noise:
        return values
    impulse = np.pad(np.ones((1,) * values.ndim), 4)
    left = noise * np.linalg.norm(ndimage.gaussian_filter(impulse, 1))
    smooth = ndimage.gaussian_filter(values, 1, mode="constant")
    if smooth.max() < 7 * left:
        return np.zeros_like(values)
    parts, _ = ndimage.label(smooth > 3 * left)
    return values * (parts == parts.flat[smooth.argmax()])


def _near_the_spot(values: Array) -> Region:
    """Return the part of the image that a bead's light can reach."""
    smooth = np.maximum(ndimage.uniform_filter(values, 3), 1e-30)
    peak = np.unravel_index(smooth.argmax(), smooth.shape)[-2:]
    reach = math.ceil(_WIDTHS * max(widths(smooth)[-2:]))
    return (slice(None),) * (values.ndim - 2) + tuple(
        slice(max(at - reach, 0), at + reach + 1) if n > 3 * reach else slice(None)
        for at, n in zip(map(int, peak), values.shape[-2:], strict=True)
    )


def _centre(spot: Array) -> Array:
    """Return the centre of what rises above half the maximum, around that maximum."""
    top = np.maximum(spot - spot.max() / 2, 0)
    parts, _ = ndimage.label(top)
    centre = ndimage.center_of_mass(top, parts, parts.flat[spot.argmax()])
    return np.round(np.array(centre), 3)
