"""The outcome of a check, and the sentences that report it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Shape
from napari_mind.core.notices import Notice, Remedy, percent
from napari_mind.noise.model import NoiseModel

# The word for an error that is more than this many times what noise can explain.
_SEVERITIES = {1: "slightly", 1.5: "clearly", 4: "badly"}
# If the mean squared difference is under this share of the noise's variance, the image was
# not denoised.
_UNTOUCHED = 0.05
# No denoiser changes the contrast by this factor, so such a result is in other units.
_RESCALED = 3


@dataclass(frozen=True)
class Verdict:
    """Whether a denoised image is compatible with its raw data. `check` returns one.

    Attributes
    ----------
    passed
        Whether the difference between the two images looks like noise everywhere.
    map
        The significance map. It is zero where the difference looks like noise, positive where
        the result is too dark for the raw data, and negative where it is too bright. A larger
        magnitude means a more significant difference.
    constraint_gap
        The largest coefficient of the difference, divided by the threshold, minus one. It is
        positive if the check failed.
    noise
        The noise model of each channel.
    summary
        The outcome in plain sentences.
    too_bright, too_dark
        The shares of the image, from 0 to 1, where the result is too bright and too dark.
    model_error
        With a PSF, the allowance that the test needed for an error in that PSF, as a share of
        the signal.
    """

    passed: bool
    map: Any
    constraint_gap: float
    noise: tuple[NoiseModel, ...]
    summary: str
    too_bright: float = 0.0
    too_dark: float = 0.0
    model_error: float = 0.0


def tally_of(significance: Array, start: Array) -> tuple[Array, ...]:
    """Return a core's numbers of too bright and too dark pixels, its peak, and where that is.

    The core's first pixel lies at `start`.
    """
    at = np.unravel_index(np.abs(significance).argmax(), significance.shape)
    counts = [np.count_nonzero(significance < 0), np.count_nonzero(significance > 0)]
    return np.array(counts), np.abs(significance[at]), start + at


@dataclass(frozen=True)
class Tally:
    """The shares of an image that are too bright and too dark, and its worst pixel."""

    too_bright: float
    too_dark: float
    worst: Shape

    @classmethod
    def of(cls, parts: Sequence[tuple[Array, ...]], pixels: int) -> "Tally":
        """Add up each tile's `tally_of`, in an image with this many pixels."""
        if not any(peak for _, peak, _ in parts):
            return cls(0.0, 0.0, ())
        counts, peaks, places = zip(*parts, strict=True)
        too_bright, too_dark = (np.sum(counts, axis=0) / pixels).tolist()
        return cls(too_bright, too_dark, tuple(places[np.argmax(peaks)].tolist()))

    def failure(self, gap: float, place: str) -> str:
        shares = {"bright": self.too_bright, "dark": self.too_dark}
        where = " and ".join(
            f"too {word} over {percent(share)}"
            for word, share in shares.items()
            if share
        )
        how = [word for least, word in _SEVERITIES.items() if 1 + gap > least][-1]
        return (
            f"Failed: the result is {where or 'wrong in a part'} of the image. At worst"
            f"{place}, it is {how} off: {1 + gap:.3g} times as far as noise can explain."
        )


def hint(
    raw: Sequence[Array], result: Sequence[Array], noise: NoiseModel, deconvolved: bool
) -> str:
    """Name a mistake that makes the check pointless, given the same crops of both images."""
    before, after = (
        np.concatenate([[], *map(np.ravel, planes)]) for planes in (raw, result)
    )
    known = np.isfinite(before) & np.isfinite(after)
    before, after = before[known], after[known]
    if not len(before) or not (variance := noise.uniform().variance(before).mean()):
        return ""
    if np.square(before - after).mean() < _UNTOUCHED * variance:
        return "nothing was removed: the result is the raw data, or nearly the same."
    shifted = abs(before.mean() - after.mean()) > max(
        math.sqrt(variance), deconvolved * before.std() / 2
    )
    together = np.cov(before, after, bias=True)
    alike = together[0, 1] > 0.5 * math.sqrt(together[0, 0] * together[1, 1])
    slope = together[0, 1] / together[1, 1] if alike and not deconvolved else 1
    if shifted or not 1 / _RESCALED < slope < _RESCALED:
        raw_span, result_span = (
            "{:.4g} to {:.4g}".format(*np.percentile(values, [0.1, 99.9]))
            for values in (before, after)
        )
        return Notice(
            f"the units differ: the raw data runs from {raw_span}, and the result from "
            f"{result_span}.",
            Remedy.RESCALE,
        )
    return ""
