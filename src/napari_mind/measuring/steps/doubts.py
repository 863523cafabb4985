"""Says when a count of steps may be too high or too low, and why."""

from dataclasses import dataclass

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.notices import Keyword, Notice, Remedy
from napari_mind.measuring.steps.noise import TraceNoise
from napari_mind.measuring.steps.plateaus import largest_jumps
from napari_mind.measuring.steps.smuce import Plateaus
from napari_mind.noise.sentences import noise_notice

# The standard errors at which the residuals show a step or a slope. Pure noise of 1,000
# samples, split at its best place, exceeds it in under 1% of simulated traces.
_SIGNIFICANT = 4.3
# In standard deviations of the noise. On simulated traces, the steps that the fit puts into
# slow noise are mostly lower than `_FAINT`. Steps above `_CLEAR_STEP` are found even between
# plateaus of ten samples.
_FAINT, _CLEAR_STEP = 2, 5
# Steps below this share of the typical height are suspect. Chosen by hand: fluorophores of one
# kind differ less than that, and a single step is still half of a double one.
_LOW = 1 / 3
# A suggested `min_step` is this multiple of the highest suspect step, or more. Rounding it to
# two digits changes it by at most 5%, so it stays above that step.
_ABOVE_SUSPECT = 1.1
# A hidden step needs this many samples on each side, or more after a filter. Chosen by hand, so
# that a single outlier does not count as a plateau.
_SHORTEST_SIDE = 4


@dataclass(frozen=True)
class CountChecks:
    """Looks for signs of a wrong count in the stages of a fit.

    Attributes
    ----------
    unit
        The factor that converts a difference in `trace` to the user's units.
    min_step
        In the units of `trace`, or 0.
    pilot, proven, counted
        The pilot fit with its low threshold, the fit at alpha, and the fit with `min_step`.
    """

    trace: Array
    noise: TraceNoise
    unit: float
    min_step: float
    pilot: Plateaus
    proven: Plateaus
    counted: Plateaus

    def notices(self) -> list[Notice]:
        """Return the warnings. If several causes fit, only the most specific is named."""
        cause = (
            self._unproven()
            or self._low_steps()
            or self._slow_noise()
            or self._hidden()
        )
        return [noise_notice(text) for text in (self._outliers(), cause) if text]

    def _unproven(self) -> str | None:
        """Compare the numbers of steps of a typical height with the pilot fit's."""
        likely, proven = _heights(self.pilot), _heights(self.proven)
        if not (len(likely) and len(proven)):
            return None
        least = max(_LOW * _typical(likely), self.min_step)
        more = np.count_nonzero(likely >= least) - np.count_nonzero(proven >= least)
        # A blink is two steps. One missing step is left to `_hidden`, which errs less.
        if more < 2 or self._drifts():
            return None
        return Notice(
            f"There may be too few steps: about {more} more are likely, but are too faint or "
            "too brief to be significant in this noise.",
            Remedy.LARGER_ALPHA,
            "If the trace only fluctuates slowly there, count only large steps.",
            Remedy.SMALLEST_STEP,
        )

    def _outliers(self) -> str | None:
        single = np.flatnonzero(self.counted.lengths(len(self.trace)) == 1)
        if not (len(single) and len(self.counted.changes)):
            return None
        return (
            f"There may be too many steps: {len(single)} of the plateaus last only one "
            f"sample, the first at index {np.append(0, self.counted.changes)[single[0]]}. If "
            "these are outliers and not blinks, leave those samples out."
        )

    def _low_steps(self) -> str | None:
        """Look for low or gradual steps beside clear ones."""
        jumps = largest_jumps(self.trace, self.counted, self.noise)
        clear = jumps > _CLEAR_STEP * self._deviations()
        if not clear.any():
            return None
        low = jumps < _LOW * _typical(jumps[clear])
        # One low step in white noise is more likely real.
        if low.sum() <= self.noise.white:
            return None
        useful = max(jumps[~low].min() / 2, _ABOVE_SUSPECT * jumps[low].max())
        return Notice(
            f"There may be too many steps: {low.sum()} of the {len(jumps)} are gradual or "
            "much lower than the others, so they may be drift or slow noise. Give",
            self._as_keyword(useful),
            "to leave them out.",
            Remedy.SMALLEST_STEP,
        )

    def _slow_noise(self) -> str | None:
        """Look for slow noise, or for steps that cannot be told from it."""
        if self.min_step:
            return None
        heights = np.diff(self.counted.levels)
        faint = heights[np.abs(heights) < _FAINT * self._deviations()]
        both_ways = faint.min(initial=0) < 0 < faint.max(initial=0)
        if not (self.noise.has_slow_noise or both_ways or self._drifts()):
            return None
        useful = _CLEAR_STEP * self.noise.fast.deviation(
            self.counted.fit(len(self.trace))
        )
        return Notice(
            "The trace drifts or has slow noise, or has steps too faint to tell from those. "
            "There may be too many steps, if drift or slow noise was taken for steps, or too "
            "few, if faint steps were taken for noise. Give",
            self._as_keyword(useful),
            "to count only the steps that are far above the noise.",
            Remedy.SMALLEST_STEP,
        )

    def _hidden(self) -> str | None:
        score, place = self._best_split(self.min_step)
        if score < _SIGNIFICANT:
            return None
        return Notice(
            f"There may be too few steps: the level seems to change near index {place} too, "
            "but too little or too slowly to be a significant step in this noise.",
            Remedy.LARGER_ALPHA,
        )

    def _best_split(self, height: float) -> tuple[float, int]:
        """Return the largest CUSUM statistic for a jump of that height, and its place."""
        noise, samples, blur = self.noise, len(self.trace), self.noise.blur
        start, end = self._plateau_ends()
        at = np.arange(samples)
        at = at[np.minimum(at - start, end - at) >= _SHORTEST_SIDE * blur]
        if not len(at):
            return 0, 0
        sums = np.append(0, np.cumsum(self.trace))
        before, after = at - start[at], end[at] - at
        jumps = (sums[end[at]] - sums[at]) / after - (
            sums[at] - sums[start[at]]
        ) / before
        squares = noise.inflation(before) / before + noise.inflation(after) / after
        errors = np.sqrt(squares * noise.variance(self.proven.fit(samples))[at])
        tails = _SIGNIFICANT**2 * abs(noise.skew) * squares / 6
        scores = (np.abs(jumps) - tails) / errors * (np.abs(jumps) >= height)
        return scores.max(), at[scores.argmax()]

    def _drifts(self) -> bool:
        """Tell whether a slope common to all plateaus fits better than one more step."""
        start, end = self._plateau_ends()
        at, fit = np.arange(len(self.trace)), self.proven.fit(len(self.trace))
        times = (at - (start + end - 1) / 2) * ((start <= at) & (at < end))
        weights = times / self.noise.variance(fit)
        error = np.sqrt(weights @ times * self.noise.fast.allan[-1])
        threshold = max(_SIGNIFICANT, self._best_split(0)[0])
        return bool(abs(weights @ (self.trace - fit)) > threshold * error > 0)

    def _plateau_ends(self) -> tuple[Array, Array]:
        """Return the start and end of each sample's plateau, without the transitions."""
        changes, blur, samples = self.proven.changes, self.noise.blur, len(self.trace)
        ends = np.append(0, changes + blur), np.append(changes - blur, samples)
        start, end = np.repeat(ends, self.proven.lengths(samples), axis=1)
        return start, end

    def _deviations(self) -> Array:
        """Return the fast noise's standard deviation at each counted step."""
        noise, changes = self.noise.fast, self.counted.changes
        variance = noise.variance(self.counted.fit(len(self.trace))) * noise.inflation(
            1
        )
        return np.sqrt((variance[changes - 1] + variance[changes]) / 2)

    def _as_keyword(self, height: float) -> Keyword:
        """Suggest a smallest step, in the user's units and with two significant digits."""
        rounded = float(f"{self.unit * height:.2g}")
        return Keyword("min_step", f"{rounded:g}")


def _heights(found: Plateaus) -> Array:
    return np.abs(np.diff(found.levels))


def _typical(heights: Array) -> float:
    """Return the median, weighted by the heights, so that many low steps count little."""
    ordered = np.sort(heights)
    return ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
