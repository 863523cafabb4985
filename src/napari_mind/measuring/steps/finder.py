"""Finds the steps in a trace: measures its noise, calibrates the test, and fits."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special

from napari_mind.core import cache
from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.core.notices import Notice
from napari_mind.measuring.steps.doubts import CountChecks
from napari_mind.measuring.steps.noise import (
    TraceNoise,
    interiors,
    noise_on_plateaus,
    rough_noise,
    white_noise,
)
from napari_mind.measuring.steps.plateaus import (
    at_least,
    beyond_slow_noise,
    spread_over,
    without_transitions,
)
from napari_mind.measuring.steps.smuce import Plateaus, fewest_steps
from napari_mind.measuring.steps.staircases import with_staircases

# Intervals of every length up to `_EVERY_LENGTH` samples are tested, and longer ones at
# lengths that rise by `_RATIO`. Traces whose lengths round up to the same one share a
# threshold. Both were chosen by hand, and the threshold is calibrated for them.
_EVERY_LENGTH, _RATIO = 32, 2**0.25
# The Monte Carlo calibration makes enough draws for `_EXCEEDING` of them to exceed the
# threshold, which gives alpha to 14%. If that takes more than `_MOST_SAMPLES` samples in all,
# a union bound is used, which is safe but higher.
_EXCEEDING, _MOST_SAMPLES = 50, 2**28
# Short traces are cheap, so their calibration draws at least `_LEAST_SAMPLES` in all. A draw
# has a fixed cost, so it counts as at least `_SHORTEST_DRAW` samples there, and as twice that
# against `_MOST_SAMPLES`. Both only trade precision for time.
_LEAST_SAMPLES, _SHORTEST_DRAW = 2**24, 1024
# The pilot fit's thresholds: in its first iteration, and then for white and for correlated
# noise. About 1.3 would stand for an alpha of 0.05. These are lower, because a missed step
# looks like correlated noise, and then hides more steps. They were chosen on simulated traces:
# lower ones cut slow noise into steps, and higher ones lose fast blinking.
_FIRST, _WHITE, _CORRELATED = -0.7, 0.3, 1.0
# The conventional level. It is fixed, so that the measured noise does not depend on alpha.
_PILOT_ALPHA = 0.05
# White noise converges in three iterations. This limit only stops a fit that never does.
_MOST_ITERATIONS = 16
# Fewer samples leave a variance with under five degrees of freedom.
_FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class Steps:
    """The result of `find_steps`: the fewest steps (change points) that fit a trace.

    See [what is guaranteed](../guarantee.md#steps).

    Attributes
    ----------
    fit
        The fitted trace, with the length and the units of the input. It is constant between
        the change points. With `min_step`, each level is the mean of its plateau, which
        includes any drift and any steps that were too low to count.
    changes
        For each step, the index of the first sample after it. The shape is (steps,).
    intervals
        For each step, the earliest and the latest such index that fit the data, both
        included. The shape is (steps, 2). If the number of steps is right, all intervals
        together hold the true change points with a probability of 1 - alpha. That is
        approximate if the noise was measured.
    sigma
        The standard deviation of the noise, given or measured, in the trace's units. If it
        changes along the trace, this is its root mean square.
    """

    fit: Array
    changes: Array
    intervals: Array
    sigma: float


def steps_in(
    trace: Array, alpha: float, sigma: float | None, min_step: float | None
) -> tuple[Steps, list[Notice]]:
    """Return the steps of a finite trace, and any warnings."""
    samples = len(trace)
    if not sigma and samples < _FEWEST_SAMPLES:
        raise ValueError(
            f"{samples} samples are too few to measure the noise. Give sigma."
        )
    trace = np.asarray(trace, np.float64)
    centre, unit = float(np.median(trace)), float(np.ptp(trace))
    unit = max(unit, sigma or 0) or 1.0
    trace = (trace - centre) / unit
    allowances = allowances_for(samples, alpha)
    if sigma:
        noise = white_noise(samples, sigma / unit)
        pilot = proven = fewest_steps(trace, noise, *allowances)
        # With sigma alone, the caller has stated the whole model, which has no transitions.
        if min_step:
            proven = without_transitions(proven, 1)
    else:
        noise, pilot = _pilot_fit(trace)
        # A filter turns steps into ramps, which would spoil the plateaus' ends.
        kept = np.flatnonzero(interiors(samples, pilot.changes, noise.blur // 2) >= 0)
        proven = _fitted(trace, kept, noise, allowances, alpha)
    height = (min_step or 0) / unit
    counted = at_least(trace, proven, noise, height) if height else proven
    fit = counted.fit(samples)
    sigma = sigma or unit * noise.deviation(fit)
    return (
        Steps(centre + unit * fit, counted.changes, counted.intervals, sigma),
        CountChecks(trace, noise, unit, height, pilot, proven, counted).notices(),
    )


def _fitted(
    trace: Array,
    kept: Array,
    noise: TraceNoise,
    allowances: tuple[Array, Array],
    alpha: float,
) -> Plateaus:
    """Fit the `kept` samples under the fast noise, and drop what slow noise explains."""
    fast = replace(noise.fast, extra=noise.extra[kept])
    found = spread_over(fewest_steps(trace[kept], fast, *allowances), kept)
    found = without_transitions(found, noise.blur)
    found = with_staircases(trace, found, noise, alpha)
    return (
        beyond_slow_noise(trace, found, noise, alpha) if noise.has_slow_noise else found
    )


def _pilot_fit(trace: Array) -> tuple[TraceNoise, Plateaus]:
    """Alternate between fitting plateaus and measuring their noise, until a fit repeats.

    The first guess is white noise, so correlated noise is at first cut into many plateaus.
    Some of the correlation is still seen within those. The next fit therefore has fewer
    plateaus, in which more of the correlation is seen.
    """
    samples = len(trace)
    lengths = np.unique(np.geomspace(1, samples, 2 * samples.bit_length()).astype(int))
    penalties = np.sqrt(2 * (1 + np.log(samples / lengths)))
    noise, threshold, seen = rough_noise(trace), _FIRST, set()
    for _ in range(_MOST_ITERATIONS):
        allowances = lengths, (threshold + penalties) / np.sqrt(lengths)
        found = _fitted(trace, np.arange(samples), noise, allowances, _PILOT_ALPHA)
        changes = found.changes
        if (state := (changes.tobytes(), noise.blur)) in seen:
            break
        seen.add(state)
        noise = noise_on_plateaus(trace, changes, noise.blur) or noise
        threshold = _WHITE if noise.white else _CORRELATED
    return noise, found


def allowances_for(samples: int, alpha: float) -> tuple[Array, Array]:
    """Return the interval lengths that are tested, and the critical value for each mean."""
    sizes = list(range(1, min(samples, _EVERY_LENGTH) + 1))
    while sizes[-1] < samples:
        sizes.append(math.ceil(sizes[-1] * _RATIO))
    lengths = np.array(sizes)
    # This is SMUCE's scale penalty: short intervals are many, so their threshold is higher.
    extra = np.sqrt(2 * (1 + np.log(lengths[-1] / lengths)))
    extra -= extra[-1]
    threshold = cache.cached(
        f"steps 1 {lengths[-1]} {alpha!r}", partial(_threshold, lengths, extra, alpha)
    )
    return lengths, (threshold + extra) / np.sqrt(lengths)


def _threshold(lengths: Array, extra: Array, alpha: float) -> float:
    samples = int(lengths[-1])
    draws = math.ceil(_EXCEEDING / min(alpha, 1 - alpha, 0.05))
    draws = max(draws, _LEAST_SAMPLES // max(samples, _SHORTEST_DRAW))
    if draws * max(samples, 2 * _SHORTEST_DRAW) > _MOST_SAMPLES:
        counts = 2 * (samples + 1 - lengths)
        return optimize.brentq(
            lambda q: counts @ special.ndtr(-q - extra) - alpha, -9, 40
        )
    generator, sums = np.random.default_rng(0), np.zeros(samples + 1, np.float32)
    largest = np.empty(draws)
    for draw in range(draws):
        np.cumsum(generator.standard_normal(samples, np.float32), out=sums[1:])
        largest[draw] = _largest(sums, lengths, extra)
    # The quantile is raised by two Monte Carlo standard errors, to be on the safe side.
    return float(
        np.quantile(largest, 1 - alpha + 2 * math.sqrt(alpha * (1 - alpha) / draws))
    )


@compiled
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
