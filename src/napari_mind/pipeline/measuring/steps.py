"""Finds the steps in a trace: measures its noise, calibrates the test, and fits."""

import math
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special

from napari_mind.base import cache
from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel
from napari_mind.estimation.steps import fewest_steps
from napari_mind.noise.model import NoiseWarning

# Every length up to this is tested. Longer ones rise by that ratio, and so do the sizes
# that share a threshold.
_EVERY_LENGTH, _RATIO = 32, 2**0.25
# Enough draws for this many to exceed the threshold, unless they would take more samples
# than that in all. A union bound, which is safe but higher, serves then.
_EXCEEDING, _MOST_SAMPLES = 50, 2**28
# Differences beyond this many of their deviations are steps, not noise.
_OUTLYING = 3.5
_FEWEST_SAMPLES, _PIECE, _MOST_PIECES = 8, 64, 8


@dataclass(frozen=True)
class Steps:
    """The fewest steps that fit a trace. There are too many with a chance of at most alpha.

    Attributes
    ----------
    fit
        The trace without noise: constant between the changes.
    changes
        For each step, the index of the first sample after it.
    intervals
        For each step, the earliest and the latest such index that fit the data. If the
        number of steps is right, all hold their true steps with probability 1 - alpha.
    sigma
        The noise's level, given or measured.
    """

    fit: Array
    changes: Array
    intervals: Array
    sigma: float


def steps_in(
    trace: Array, alpha: float, sigma: float | None, min_step: float | None
) -> tuple[Steps, tuple[str, ...]]:
    sigma = sigma or _noise_level(trace)
    centre = float(np.median(trace))
    # A trace without noise must still be allowed the rounding of its sums.
    unit = max(sigma, 1e-7 * float(np.ptp(trace))) or 1.0
    levels, changes, intervals = fewest_steps(
        (trace - centre) / unit, *allowances_for(len(trace), alpha)
    )
    counts = np.diff(changes, prepend=0, append=len(trace))
    fit = np.repeat(centre + unit * levels, counts)
    return Steps(fit, changes, intervals, sigma), ()


def allowances_for(samples: int, alpha: float) -> tuple[Array, Array]:
    """Return the lengths that are tested, and how far noise may move the mean of each."""
    sizes = list(range(1, min(samples, _EVERY_LENGTH) + 1))
    while sizes[-1] < samples:
        sizes.append(math.ceil(sizes[-1] * _RATIO))
    lengths = np.array(sizes)
    # There are many short intervals, so each is allowed more.
    extra = np.sqrt(2 * (1 + np.log(lengths[-1] / lengths)))
    extra -= extra[-1]
    threshold = cache.cached(
        f"steps 1 {lengths[-1]} {alpha!r}", partial(_threshold, lengths, extra, alpha)
    )
    return lengths, (threshold + extra) / np.sqrt(lengths)


def _threshold(lengths: Array, extra: Array, alpha: float) -> float:
    samples = int(lengths[-1])
    draws = math.ceil(_EXCEEDING / min(alpha, 1 - alpha, 0.05))
    draws = max(draws, 2**24 // max(samples, 1024))
    if draws * max(samples, 2048) > _MOST_SAMPLES:
        counts = 2 * (samples + 1 - lengths)
        return optimize.brentq(
            lambda q: counts @ special.ndtr(-q - extra) - alpha, -9, 40
        )
    generator, sums = np.random.default_rng(0), np.zeros(samples + 1, np.float32)
    largest = np.empty(draws)
    for draw in range(draws):
        np.cumsum(generator.standard_normal(samples, np.float32), out=sums[1:])
        largest[draw] = _largest(sums, lengths, extra)
    # Two standard errors to the safe side.
    return float(
        np.quantile(largest, 1 - alpha + 2 * math.sqrt(alpha * (1 - alpha) / draws))
    )


@kernel
def _largest(sums: Array, lengths: Array, extra: Array) -> float:
    largest = -1e9
    for k in range(len(lengths)):
        later, root = sums[lengths[k] :], np.sqrt(lengths[k])
        # Counting is vectorised, and seldom finds anything.
        level, above = np.float32((largest + extra[k]) * root), 0
        for i in range(len(later)):
            above += abs(later[i] - sums[i]) > level
        if above:
            largest = np.abs(later - sums[: len(later)]).max() / root - extra[k]
    return largest


def _noise_level(trace: Array) -> float:
    """Measure it from neighbours' differences, where the trace is noisiest."""
    if len(trace) < _FEWEST_SAMPLES:
        raise ValueError(
            f"{len(trace)} samples are too few to measure the noise. Give sigma."
        )
    differences = np.diff(trace)
    count = min(max(len(differences) // _PIECE, 1), _MOST_PIECES)
    overall, loudest = (
        _spread(differences),
        max(map(_spread, np.array_split(differences, count))),
    )
    if loudest <= overall * (1 + 3.5 * math.sqrt(count / len(differences))):
        return overall
    warnings.warn(
        f"The noise changes along the trace, as photon noise does. Its highest level, "
        f"{loudest:.3g}, was used throughout, so small steps in quiet parts may be missed.",
        NoiseWarning,
        stacklevel=4,
    )
    return loudest


def _spread(differences: Array) -> float:
    sizes = np.abs(differences)
    deviation = float(np.quantile(sizes, 0.7)) or (np.mean(sizes > 0) > 0.1) * float(
        sizes.max()
    )
    for _ in range(4):
        deviation = math.sqrt(np.mean(np.square(sizes[sizes <= _OUTLYING * deviation])))
    return deviation / math.sqrt(2)
