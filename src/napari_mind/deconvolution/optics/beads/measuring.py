"""The stages that turn an image of beads into one kernel."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import ROUNDING, Array
from napari_mind.deconvolution.optics.beads import selection
from napari_mind.deconvolution.optics.beads.averaging import Field
from napari_mind.deconvolution.optics.beads.background import (
    without_background,
    without_excess_haze,
)
from napari_mind.deconvolution.optics.beads.smoothing import significant_intensity
from napari_mind.deconvolution.optics.beads.spots import (
    BeadCandidates,
    find_spots,
    noise_level,
    without_hot_pixels,
)

EMPTY = "The PSF is empty: it shows no light above its background."
_NO_BEADS = (
    "The image is not a PSF: it shows neither a single spot nor separate beads of one "
    "size. Give an image of beads that are smaller than the resolution, or compute the "
    "PSF from the optics."
)


class MeanBead(NamedTuple):
    #: Centred and free of background, but neither trimmed nor normalised.
    values: Array
    used: int
    #: By reason, the number of spots that were left out.
    rejected: dict[str, int]


def mean_bead(pixels: Array, any_shape: bool) -> MeanBead:
    """Average the isolated beads of an image, or raise `ValueError` with the reason.

    With `any_shape`, an image of one object is taken whole, even if it has several lobes
    or reaches the border.
    """
    # In units of the image's range, no later product overflows float32.
    unit = np.ptp(pixels) or 1
    image = ((pixels - pixels.min()) / unit).astype(np.float32)
    noisy = (noise := noise_level(image)) > ROUNDING
    rounded = np.array_equal(pixels, np.rint(pixels))
    # Rounding to whole numbers adds a variance of 1 / 12.
    noise = max(noise, ROUNDING, rounded / math.sqrt(12) / unit)
    image = without_hot_pixels(image, noise)
    if (spots := find_spots(image, noise)) is None:
        raise ValueError(EMPTY)
    single = selection.is_one_object(spots)
    if single and not selection.could_be_a_psf(spots):
        raise ValueError(_NO_BEADS)
    reasons = selection.rejections(pixels, spots, noisy)
    if single and any_shape and selection.SATURATED not in reasons:
        chosen = _brightest(spots)
        reasons = np.array([""])
    elif single or selection.could_be_beads(spots, reasons):
        chosen = spots
    else:
        raise ValueError(_NO_BEADS)
    isolated, rejected = reasons == "", dict(Counter(filter(None, reasons.tolist())))
    if not isolated.any():
        raise ValueError(
            "The image has no isolated bead to measure a PSF on. Its spots are rejected: "
            f"{listed_reasons(rejected)}. Image a sparser field, with room around the "
            "beads and without saturation."
        )
    field = Field(without_background(image, spots, noise), chosen, isolated)
    values = significant_intensity(*field.average(noise))
    if not values.any():
        raise ValueError(EMPTY)
    if values.ndim == 3:
        values = without_excess_haze(values, spots.fwhm[0])
    return MeanBead(values, int(isolated.sum()), rejected)


def listed_reasons(rejected: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in sorted(rejected.items()))


def _brightest(spots: BeadCandidates) -> BeadCandidates:
    first = [int(spots.brightness.argmax())]
    return replace(
        spots,
        centres=spots.centres[first],
        brightness=spots.brightness[first],
        moments=spots.moments[first],
    )
