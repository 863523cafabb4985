"""What a check found, and how that is said."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline.sentences import percent

#: How a summary says that the result has been scaled.
UNITS_DIFFER = "the units differ"
# From so many times what noise explains, an error is called by this word.
_SEVERITIES = {1: "slightly", 1.5: "clearly", 4: "badly"}
# A difference under this share of the noise's variance is no denoising.
_UNTOUCHED = 0.05
# No denoiser changes the contrast by this factor.
_RESCALED = 3


@dataclass(frozen=True)
class Verdict:
    """Whether a denoised image is compatible with its raw data.

    Attributes
    ----------
    passed
        Whether the difference between the two passes for noise everywhere.
    map
        Zero where it does. Positive where the result is too dark for the raw data, and
        negative where it is too bright. The magnitude grows with the evidence.
    constraint_gap
        The largest coefficient over the threshold, minus one: positive for a failure.
    noise
        The noise model of each channel.
    too_bright, too_dark
        The shares of the image that the map marks so.
    model_error
        With a PSF, the room that the test needed for its error, as a share of the signal.
    """

    passed: bool
    map: Any
    constraint_gap: float
    noise: tuple[NoiseModel, ...]
    summary: str
    too_bright: float = 0.0
    too_dark: float = 0.0
    model_error: float = 0.0


@dataclass(frozen=True)
class Tally:
    """The shares of an image that a part of its map marks, and the strongest mark."""

    too_bright: float = 0.0
    too_dark: float = 0.0
    strongest: float = 0.0
    worst: Shape = ()

    @classmethod
    def of(cls, pixels: int, region: Region, values: Array) -> "Tally":
        """Count the marks in a region of an image that has this many pixels."""
        at = np.unravel_index(np.abs(values).argmax(), values.shape)
        return cls(
            np.count_nonzero(values < 0) / pixels,
            np.count_nonzero(values > 0) / pixels,
            abs(float(values[at])),
            tuple(int(part.start + i) for part, i in zip(region, at, strict=True)),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return replace(
            other if other.strongest > self.strongest else self,
            too_bright=self.too_bright + other.too_bright,
            too_dark=self.too_dark + other.too_dark,
        )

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
    raw: Sequence[Array], result: Sequence[Array], noise: NoiseModel, sharpened: bool
) -> str:
    """Name the mistakes that make a check pointless, from the same crops of both images."""
    before, after = (
        np.concatenate([[], *map(np.ravel, planes)]) for planes in (raw, result)
    )
    known = np.isfinite(before) & np.isfinite(after)
    before, after = before[known], after[known]
    if not len(before) or not (variance := noise.uniform().variance(before).mean()):
        return ""
    if np.square(before - after).mean() < _UNTOUCHED * variance:
        return "nothing was removed: the result is the raw data, or nearly so"
    shifted = abs(before.mean() - after.mean()) > max(
        math.sqrt(variance), sharpened * before.std() / 2
    )
    together = np.cov(before, after, bias=True)
    alike = together[0, 1] > 0.5 * math.sqrt(together[0, 0] * together[1, 1])
    slope = together[0, 1] / together[1, 1] if alike and not sharpened else 1
    if shifted or not 1 / _RESCALED < slope < _RESCALED:
        spans = (
            "{:.4g} to {:.4g}".format(*np.percentile(v, [0.1, 99.9]))
            for v in (before, after)
        )
        return (
            "{}: the raw data runs from {}, and the result from {}. Scale the result back "
            "to the raw data's values, and check again"
        ).format(UNITS_DIFFER, *spans)
    return ""
