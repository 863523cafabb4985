"""Confidence intervals for a sum of noisy pixels, and for a difference of two means."""

from typing import NamedTuple

import numpy as np
from scipy import special

from napari_mind.core.arrays import Array


class Margins(NamedTuple):
    """How far an interval reaches below its estimate, and above it."""

    below: Array
    above: Array


def sum_margins(variance: Array, least: Array, gain: Array, alpha: float) -> Margins:
    """Return the score interval of a sum, corrected for the skewness of shot noise.

    If the true sum lies d above the measured one, the sum's variance is
    V(d) = max(variance + gain * d, least). The interval holds each d for which the
    measured sum lies between the alpha / 2 quantiles. By the Cornish-Fisher expansion,
    these lie gain * (z^2 - 1) / 6 +- z * sqrt(V(d)) from the true sum. For counts this is
    close to the mid-p Poisson interval, and without a gain it is the Gaussian one.
    """
    z = -special.ndtri(alpha / 2)
    skew = gain * (z**2 - 1) / 6
    centre = gain * z**2 / 2 - skew
    variance = np.maximum(variance, least)
    half = z * np.sqrt(np.maximum(variance - gain * skew + (gain * z / 2) ** 2, 0))
    dark = z * np.sqrt(least)
    return Margins(np.maximum(half - centre, dark), np.maximum(half + centre, dark))


def difference_margins(first: Margins, second: Margins, correlation: Array) -> Margins:
    """Return the interval of first - second, from the interval of each.

    This is the method of variance estimates recovery (MOVER). For Gaussian noise it is exact.
    """

    def combined(a: Array, b: Array) -> Array:
        return np.sqrt(np.maximum(a**2 + b**2 - 2 * correlation * a * b, 0))

    return Margins(
        combined(first.below, second.above), combined(first.above, second.below)
    )
