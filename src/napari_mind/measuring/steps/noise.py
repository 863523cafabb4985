"""The noise of a trace: how it follows the level, its skew, and its autocorrelation.

All are measured inside plateaus, so that steps do not count as noise. The variance at the
shortest time scale comes from neighbours' differences, and is fitted as a linear function
of the level, as holds for photon counts and cameras. Autocorrelation is described by the
Allan variance, which compares the means of adjacent windows of 1, 2, 4, ... samples.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage, special

from napari_mind.core.arrays import Array

# The least variance, for a trace scaled to a range of one. It covers the rounding of sums.
_ROUNDING = 1e-14
# Stretches of this many samples are tested for extra noise. Their variance is known to about
# 20%. The value is empirical.
_STRETCH = 64
# The degrees of freedom of one difference, which shares a sample with each neighbour.
_FREEDOM = 2 / 3
# The chance that a test takes plain white noise for something else. Each such mistake costs
# power, so it is kept well below the usual alpha. The value is empirical.
_TEST_LEVEL = 0.01
# Variances that rest on only d degrees of freedom are raised by the factor 1 + this / d.
# That turns a normal quantile z into about Student's, if this is z² / 2. Here z is near 3.
_STUDENT = 4.5
# On a trace of n samples, variances are raised by the factor 1 + (this / n)². In simulations
# of 8 to 20 samples, that keeps false steps near 5%. Longer traces do not need it.
_SHORT = 7
# An Allan variance with fewer degrees of freedom than this is uncertain by more than half.
_LEAST_FREEDOM = 8
# From one window to the next, a running mean raises `allan` by 2.5 times or more at first.
# Once it rises by less than the first number, the rest of its rise is under 30%. A rise by
# the second number after that is slow noise, with room for the error of the measurement.
_FILTERED, _SLOW = 1.4, 2.5
# A running median of this many samples follows plateaus of 8, the shortest whose noise
# can be told from their neighbours'.
_WINDOW = 15

# The next four were chosen by hand. In the first estimate, a stretch gets extra noise if its
# variance is over this multiple of the whole trace's.
_LOCALLY_NOISY = 3
# The first estimate leaves out this many of the largest residuals, which may be outliers.
_OUTLIERS = 2
# A step is spread over at most this multiple of the filter's length that `allan` implies.
_BLUR_LIMIT = 1.5
# The number of multiplicative updates that fit the variance to the level.
_ITERATIONS = 30


@dataclass(frozen=True)
class TraceNoise:
    """At a level, a sample's variance is `extra + max(floor, intercept + slope * level)`.

    That is the variance at the shortest time scale. `inflation` scales it to any other.

    Attributes
    ----------
    extra
        For each sample, the variance that its level does not explain.
    skew
        The third cumulant over the variance. For photon counts it is the gain.
    allan
        For windows of 1, 2, 4, ... samples, the Allan variance over that of white noise
        with the same variance at the shortest time scale. Longer windows keep the last.
    """

    extra: Array
    floor: float
    intercept: float = 0.0
    slope: float = 0.0
    skew: float = 0.0
    allan: Array = field(default_factory=lambda: np.ones(1))

    def variance(self, fit: Array) -> Array:
        """Return each sample's variance at the shortest time scale, given its level."""
        return self.extra + np.maximum(self.floor, self.intercept + self.slope * fit)

    def inflation(self, lengths: Array | int) -> Array:
        """Return the variance of sums of so many samples, over that of white noise."""
        # For any stationary noise, F(L) = (allan(L) + F(2 L)) / 2.
        factors = self.allan.copy()
        for octave in range(len(factors) - 2, -1, -1):
            factors[octave] = (factors[octave] + factors[octave + 1]) / 2
        return np.interp(np.log2(lengths), np.arange(len(factors)), factors)

    def allan_at(self, lengths: Array | int) -> Array:
        """Return `allan` for windows of any lengths."""
        return np.interp(np.log2(lengths), np.arange(len(self.allan)), self.allan)

    def deviation(self, fit: Array) -> float:
        """Return the standard deviation of one sample, as the root mean square of all."""
        variance = float(self.variance(fit).mean() * self.inflation(1))
        return math.sqrt(variance) if variance > 4 * _ROUNDING else 0.0

    @property
    def white(self) -> bool:
        return len(self.allan) == 1

    @property
    def has_slow_noise(self) -> bool:
        """Whether there is drift or low-frequency noise, beyond what a filter explains."""
        return len(self.fast.allan) < len(self.allan)

    @property
    def fast(self) -> "TraceNoise":
        """This noise without its drift and low-frequency part."""
        levelling = np.flatnonzero(self.allan[1:] < _FILTERED * self.allan[:-1])
        if len(levelling) and self.allan[-1] > _SLOW * self.allan[levelling[0] + 1]:
            return replace(self, allan=self.allan[: levelling[0] + 2])
        return self

    @property
    def blur(self) -> int:
        """The number of samples over which a filter may have spread a step."""
        # After a running mean, `single` and the last ratio over it both equal its length.
        # A smoother filter raises the first far more than it widens a step.
        fast = self.fast
        single = float(fast.inflation(1))
        return round(min(single, _BLUR_LIMIT * fast.allan[-1] / single))


def white_noise(samples: int, sigma: float) -> TraceNoise:
    return TraceNoise(np.zeros(samples), max(sigma**2, _ROUNDING))


def rough_noise(trace: Array) -> TraceNoise:
    """Estimate the noise before any step is known, by statistics that are robust to steps."""
    # The median of a squared standard normal variable is 0.455.
    squares = np.diff(trace, append=trace[-2]) ** 2 / (2 * 0.455)
    # With very few photons, most differences are zero, and so is their median. The mean
    # square of the residuals from the shortest running median then gives the noise.
    residuals = trace - ndimage.median_filter(trace, 3, mode="mirror")
    residuals[np.argsort(np.abs(residuals))[-_OUTLIERS:]] = 0
    floor = max(np.median(squares), np.mean(residuals**2), _ROUNDING)
    local = ndimage.median_filter(squares, _WINDOW, mode="mirror")
    extra = np.where(local > _LOCALLY_NOISY * floor, local - floor, 0)
    return TraceNoise(extra, floor, skew=_skew(residuals, floor + extra))


def noise_on_plateaus(trace: Array, changes: Array, blur: int) -> TraceNoise | None:
    """Measure the noise between change points. Return None if no plateau has two samples."""
    plateau = interiors(len(trace), changes, blur // 2 + 1)
    inside = plateau >= 0
    pairs = np.flatnonzero(inside[1:] & (plateau[1:] == plateau[:-1]))
    if not len(pairs):
        return None
    means = np.bincount(plateau[inside], trace[inside]) / np.bincount(plateau[inside])
    lengths = np.diff(changes, prepend=0, append=len(trace))
    fit = np.repeat(means, lengths)
    noise = _variance_function(np.diff(trace)[pairs] ** 2 / 2, pairs, fit, plateau)
    residuals, variance = (trace - fit) * inside, noise.variance(fit)
    noise = replace(noise, allan=_allan(residuals / np.sqrt(variance), plateau))
    skew = _skew(residuals, variance) / float(noise.inflation(1))
    # The skew of shot noise is at least the slope of its variance function.
    return replace(noise, skew=max(skew, noise.slope, key=abs))


def interiors(samples: int, changes: Array, reach: int) -> Array:
    """Number each sample by its plateau, or -1 if it is within reach of a change point.

    The middle third of a plateau always stays.
    """
    lengths = np.diff(changes, prepend=0, append=samples)
    plateau = np.repeat(np.arange(len(lengths)), lengths)
    position = np.arange(samples) - np.append(0, changes)[plateau]
    margin = np.minimum(reach, lengths // 3)[plateau]
    early = (position < margin) & (plateau > 0)
    late = (lengths[plateau] - position <= margin) & (plateau < len(changes))
    return np.where(early | late, -1, plateau)


def _variance_function(
    squares: Array, at: Array, fit: Array, plateau: Array
) -> TraceNoise:
    """Fit the variance to the halved squares of the differences at some samples."""
    _, starts, counts = np.unique(plateau[at], return_index=True, return_counts=True)
    variances = np.add.reduceat(squares, starts) / counts + _ROUNDING
    variances *= 1 + (_SHORT / len(fit)) ** 2
    variance_terms = _line(fit[at[starts]], variances, counts * _FREEDOM)
    noise = TraceNoise(np.zeros(len(fit)), *variance_terms)

    # A chi-squared test finds the stretches that are noisier than their level explains. The
    # excess variance is added there, and within one stretch on each side.
    expected, windows = noise.variance(fit), np.zeros((2, len(fit)))
    windows[0, at], windows[1, at] = 1, squares / expected[at]
    means = ndimage.uniform_filter1d(windows, _STRETCH, mode="constant")
    freedom, total = np.maximum(means * _STRETCH * _FREEDOM, 1)
    chances = special.chdtrc(freedom, total) * max(len(fit) / _STRETCH, 1)
    excess = np.where(chances < _TEST_LEVEL, total / freedom - 1, 0)
    return replace(
        noise, extra=expected * ndimage.maximum_filter1d(excess, 2 * _STRETCH)
    )


def _line(
    levels: Array, variances: Array, freedom: Array
) -> tuple[float, float, float]:
    """Return the variance's floor, intercept and slope. The slope must be significant."""
    pooled, span = np.average(variances, weights=freedom), np.ptp(levels)
    if span:
        # The maximum likelihood variances at the lowest and the highest level, by
        # multiplicative updates, which keep them positive.
        shares = np.array([levels.max() - levels, levels - levels.min()]) / span
        ends = np.full(2, pooled)
        for _ in range(_ITERATIONS):
            weights = shares * freedom / (ends @ shares)
            ends *= weights @ (variances / (ends @ shares)) / weights.sum(axis=1)
        fitted = ends @ shares
        likelihood_ratio = freedom @ (np.log(pooled / fitted) + 1 - variances / fitted)
        if likelihood_ratio > special.chdtri(1, _TEST_LEVEL):
            ends *= 1 + _STUDENT / (shares @ freedom + _STUDENT)
            slope = (ends[1] - ends[0]) / span
            return max(ends.min(), _ROUNDING), ends[0] - slope * levels.min(), slope
    return pooled, 0.0, 0.0


def _skew(residuals: Array, variance: Array) -> float:
    weights = (residuals / variance) ** 2
    return float(weights @ residuals / weights.sum()) if weights.any() else 0.0


def _allan(residuals: Array, plateau: Array) -> Array:
    """Return `TraceNoise.allan` for standardised residuals. It is [1] if they are white."""
    sums, variances, freedoms = np.append(0, np.cumsum(residuals)), [], []
    for octave in range(int(math.log2(len(residuals)))):
        size = 2**octave
        first, last = plateau[: 1 - 2 * size], plateau[2 * size - 1 :]
        at = np.flatnonzero((first >= 0) & (first == last))
        # Overlapping windows of white noise have about this many degrees of freedom.
        freedom = len(at) / (2 * size / 3 + 5 / (6 * size))
        if freedom < _LEAST_FREEDOM:
            break
        contrasts = sums[at + 2 * size] - 2 * sums[at + size] + sums[at]
        variances.append(np.mean(contrasts**2) / (2 * size))
        freedoms.append(freedom)
    if len(variances) < 2 or variances[0] < _ROUNDING:
        return np.ones(1)
    ratios, weights = np.array(variances) / variances[0], np.array(freedoms)
    # Each window is pooled with all longer ones, which are measured less well.
    freedom_on = np.cumsum(weights[::-1])[::-1]
    pooled = np.cumsum((weights * ratios)[::-1])[::-1] / freedom_on
    # Positive autocorrelation makes the ratios rise. F tests say how far they do.
    for octave in range(len(ratios) - 1):
        longer = slice(octave + 1, None)
        rises = pooled[longer] / ratios[: octave + 1].max()
        if (
            special.fdtrc(freedom_on[longer], weights[octave], rises).min()
            > _TEST_LEVEL
        ):
            if not octave:
                return np.ones(1)
            ratios = np.append(ratios[: octave + 1], pooled[octave + 1])
            weights = np.append(weights[: octave + 1], freedom_on[octave + 1])
            break
    else:
        # They still rise at the longest window, so one more is extrapolated at half the slope.
        ratios = np.append(ratios, ratios[-1] * math.sqrt(ratios[-1] / ratios[-2]))
        weights = np.append(weights, weights[-1])
    return np.maximum.accumulate(np.append(1, (ratios * (1 + _STUDENT / weights))[1:]))
