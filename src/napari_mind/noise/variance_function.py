"""Fits the variance as a function of the intensity.

It is one line, with the gain as its slope. The slope is shrunk to zero where the data
hardly show it, and the line is bent towards the measurements where it clearly misses them. So
a constant, a line and a curve pass smoothly into each other. docs/method-noise.md gives the
equations.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, ramp
from napari_mind.noise.blocks import MOST_OVERLAP, Blocks
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.groups import IntensityGroups, measure_groups
from napari_mind.noise.model import NoiseModel

# A gain or a bend counts as it rises over these numbers of standard errors.
_SIGNIFICANT = (3.3, 5)
# The same for the skewness, which the specimen disturbs less.
_SKEWED = (2.5, 4)
# A slope differs from the skewness by more than chance over these numbers of standard errors.
_SAME = (2, 3)
# A group that is further from the line than this many standard errors pulls no harder (Huber).
_HUBER = 1.5
# The line and its weights are fitted in turn, this many times. For the weights, a fitted
# variance is never lower than the measured one divided by the second number.
_REWEIGHTINGS, _LOWEST_FIT = 12, 2
# Clipping at the lowest value lowers a group's variance. Over these shares of clipped pixels,
# the weight of a group under the line falls to the last number.
_CLIPPED, _CLIPPED_WEIGHT = (0.005, 0.03), 0.05
# That needs noise at the lowest value: these shares of the group's. Photons alone leave none.
_REACHES_FLOOR = (0.1, 0.3)
# The curve is blended in over these relative errors of the line. They count beyond this many
# standard errors.
_MISFIT, _CHANCE_ERRORS = (0.085, 0.135), 1.5
# An error of the variance is harmless under that of this many photons per pixel.
_HARMLESS = 0.1
# In the misfit, groups with a smaller relative error than this have about the same weight.
_PRECISE = 0.05
# Small objects hold no flat block, so the variance may be too high in this share of the blocks,
# the brightest and the darkest. That is no reason for a curve.
_RARE = 0.08
# The ratio of the curve to the line changes by about this share from one group to the next.
_BEND = 0.15
# The skewness gives the gain to within this share, since detectors differ: an EMCCD's is 1.5
# times that of photon counts.
_SKEWNESS_ERROR = 0.3
# A block shows the noise's skewness if its coarse variance is under this multiple of the
# uniform noise's.
_FLAT = 2.0
# The variance is at least that of this many photons per pixel, and so never zero. The value is
# empirical.
_FEWEST_PHOTONS = 0.002


class _Line(NamedTuple):
    slope: float
    #: The standard error of the slope.
    error: float
    #: The point on the line at which the variance is known best.
    intensity: float
    variance: float

    def at(self, intensity: Array) -> Array:
        return self.variance + self.slope * (intensity - self.intensity)


def fit_variance(blocks: Blocks, correlation: Correlation, kind: str) -> NoiseModel:
    """Return the model of this kind for the variances of the flat blocks."""
    groups = measure_groups(blocks, correlation)
    if not len(groups.error):
        return NoiseModel()
    if kind == "gaussian":
        return NoiseModel(sigma=math.sqrt(_line(groups, 0.0).variance))
    # Pulses vary in height, so the variance of a block with few of them is not linear in its
    # mean. That is an error of about one photon per block.
    photon = max(_line(groups).slope, 0) ** 2 / blocks.pixels[0].size
    share = photon / (photon + groups.variance)
    groups = groups._replace(error=np.hypot(groups.error, share))
    free = _line(groups)
    least = float(groups.variance.min())
    skewed, certainty = _skewness(blocks, np.maximum(free.at(blocks.means), least))
    gain = max(free.slope, 0)
    if kind == "auto":
        better = _deviance(_line(groups, 0.0), groups) - _deviance(free, groups)
        gain *= ramp(math.sqrt(max(better, 0)), *_SIGNIFICANT)
    trust = 1 / (1 + (_SKEWNESS_ERROR * skewed / free.error) ** 2)
    both = free.slope + trust * (skewed - free.slope)
    if skewed * certainty > gain:
        gain = max(gain, certainty * both)
    elif both < gain:
        # Read noise dilutes the skewness. So that lowers a gain only as far as chance explains.
        chance = 1 - ramp((free.slope - skewed) / free.error, *_SAME)
        gain += certainty * chance * (both - gain)
    line = _line(groups, gain)
    model = _photon_noise(line, groups, skewed)
    if kind == "auto":
        model = _bent(model, groups)
    return replace(model, sigma=math.sqrt(model.variance(blocks.means).mean()))


def _line(groups: IntensityGroups, slope: float | None = None) -> _Line:
    """Fit a line by relative error, or only its height if the slope is given."""
    x, y, fitted = groups.intensity, groups.variance, groups.variance
    clipped = np.zeros(len(x))
    for _ in range(_REWEIGHTINGS):
        misses = (y / fitted - 1) / groups.error
        weights = 1 - (1 - _CLIPPED_WEIGHT) * clipped * (misses < 0)
        weights /= np.hypot(1, misses / _HUBER)
        weights /= np.square(groups.error * fitted / y.mean())
        centre, height = (float(np.average(v, weights=weights)) for v in (x, y))
        spread = float(weights @ np.square(x - centre))
        rise = float(weights @ ((x - centre) * (y - height)))
        line = _Line(
            slope if slope is not None else rise / spread if spread else 0.0,
            y.mean() / math.sqrt(spread) if spread else math.inf,
            centre,
            height,
        )
        fitted = np.maximum(line.at(x), y / _LOWEST_FIT)
        reaches = ramp(line.at(np.array(groups.floor)) / fitted, *_REACHES_FLOOR)
        clipped = reaches * ramp(groups.at_floor, *_CLIPPED)
    return line


def _deviance(line: _Line, groups: IntensityGroups) -> float:
    """Return chi-squared, for the logarithms of the variances."""
    fitted = line.at(groups.intensity)
    fitted = np.maximum(
        fitted, np.minimum(line.variance, groups.variance) / _LOWEST_FIT
    )
    return float(np.square(np.log(fitted / groups.variance) / groups.error).sum())


def _skewness(blocks: Blocks, expected: Array) -> tuple[float, float]:
    """Return the third moment of the noise over its variance, and how far that counts.

    Only shot noise is skewed, and its third moment is the gain times its variance.
    """
    pixels, expected = blocks.pixels, expected * blocks.factor
    if pixels.shape[1] == 1:
        near, count = pixels[..., 2:] + pixels[..., :-2], 2
        rises, cells = pixels[..., 1:-1], pixels.reshape(len(pixels), 1, -1, 4)
        coarse = 4 * cells.mean(axis=3).var(axis=(1, 2))
    else:
        near, count = pixels[:, 1:-1, 2:] + pixels[:, 1:-1, :-2], 4
        near += pixels[:, 2:, 1:-1] + pixels[:, :-2, 1:-1]
        rises, rows = pixels[:, 1:-1, 1:-1], pixels[:, ::2] + pixels[:, 1::2]
        coarse = (rows[..., ::2] + rows[..., 1::2]).var(axis=(1, 2)) / 4
    rises = (rises - near / count).reshape(len(pixels), -1)
    squares = np.square(rises)
    second = squares.mean(axis=1) / (1 + 1 / count)
    third = np.einsum("nk,nk->n", squares, rises) / rises.shape[1] / (1 - count**-2)
    weights = (coarse < _FLAT * expected) * np.square(expected.min() / expected)
    if not (total := weights @ (second * blocks.factor)):
        return 0.0, 0.0
    gain = float(weights @ third / total)
    scatter = weights * (third - gain * second * blocks.factor)
    error = math.sqrt(min(blocks.overlap, MOST_OVERLAP) * scatter @ scatter) / total
    return gain, float(ramp(gain / error, *_SKEWED)) if error else 0.0


def _photon_noise(line: _Line, groups: IntensityGroups, skewed: float) -> NoiseModel:
    """Split a line's height into the offset and the read noise, by the skewness."""
    if line.slope <= 0:
        return NoiseModel(sigma=math.sqrt(line.variance))
    darkest = float(line.at(groups.intensity.min()))
    read = min(line.variance * (1 - skewed / line.slope), darkest)
    read = max(read, _FEWEST_PHOTONS * line.slope**2)
    offset = line.intensity - (line.variance - read) / line.slope
    return NoiseModel(gain=line.slope, offset=offset, read_noise=math.sqrt(read))


def _bent(model: NoiseModel, groups: IntensityGroups) -> NoiseModel:
    """Return a curve between the model and the measurements, if the model misses them."""
    x, error = groups.intensity, groups.error
    uniform_noise = np.maximum(model.variance(x), groups.variance / 10)
    ratios = np.log(groups.variance / uniform_noise)
    excused = np.where(
        ratios < 0,
        ramp(groups.at_floor, *_CLIPPED),
        np.abs(groups.rank - 0.5) > 0.5 - _RARE,
    )
    # Far below one photon per pixel, a wrong variance does no harm.
    harmless = _HARMLESS * model.gain**2
    misses = np.abs(np.log((groups.variance + harmless) / (uniform_noise + harmless)))
    excess = np.maximum(misses - _CHANCE_ERRORS * error, 0) * (1 - excused)
    if (rising := np.diff(x, prepend=-np.inf) > 0).sum() < 2:
        return model
    # Groups that lie within one sigma of each other, as a background's do, share one weight.
    weights = np.minimum(np.gradient(x) / np.sqrt(uniform_noise), 1)
    weights /= np.square(error) + _PRECISE**2
    misfit = math.sqrt(np.average(np.square(excess), weights=weights))
    clear = ramp(math.hypot(*(excess / error)), *_SIGNIFICANT)
    if not (share := clear * ramp(misfit, *_MISFIT)):
        return model
    steps = np.diff(np.eye(len(x)), axis=0) / _BEND
    smooth = np.linalg.solve(np.diag(error**-2) + steps.T @ steps, ratios / error**2)
    curve = np.column_stack([x, uniform_noise * np.exp(share * smooth)])
    return NoiseModel(curve=curve[rising].tolist())
