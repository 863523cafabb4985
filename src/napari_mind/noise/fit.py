"""Fits a noise model to a sample of planes.

It chooses the simplest model that explains the variance at each intensity: a constant, a line,
or a curve through the measurements. docs/method-noise.md gives the equations.
"""

import math
from dataclasses import replace

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.audit import UNEVEN
from napari_mind.noise.blocks import (
    FEWEST_BLOCKS,
    FINE_FREQUENCY,
    Blocks,
    pervasive_variance,
    strong_axes,
)
from napari_mind.noise.compression import was_jpeg
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.defects import heavy_tail
from napari_mind.noise.groups import FEWEST_GROUPS, Groups, measure_groups
from napari_mind.noise.level import difference_sigma
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample
from napari_mind.noise.shot_noise import shot_noise_curve
from napari_mind.noise.spectrum import (
    line_correlation,
    long_correlation,
    may_be_texture,
    neighbour_correlation,
    strong_correlation,
    weak_line_correlation,
)
from napari_mind.noise.stabiliser import stabiliser_for

# The scores in quotation marks are errors from `benchmarks/suites/noise.py`.

# With fewer pixels than this, the user is warned. Sigma then has an error of over 5%, even if
# the pixels are independent: 1 / sqrt(2 * 200).
_FEWEST_PIXELS = 200
# Noise under this share of the image's range is only the rounding of float32.
_LEAST_NOISE = 1e-6
# A model fits if its variance is wrong by under this share, beyond this many standard errors.
# Half of either gives one of ten sharp images a model that is not Gaussian. Double of either
# raises "detectors" by 1.3.
_MISFIT, _CHANCE_ERRORS = 0.1, 1.5
# A line replaces a constant if it lowers chi-squared by this much, which is 5 standard errors.
# Half or double changes "detectors" by 0.2 at most.
_CHI_SQUARED_DROP = 25
# In the robust fit of a line, a group that is this many standard errors away has half of the
# weight (Cauchy weights). Half or double changes "detectors" and "sharp" by 0.3 at most.
_CAUCHY_SCALE = 2.5
# The third central moment of n pixels is too low by the factor (n - 1)(n - 2) / n^2. A block
# has n = 64.
_THIRD_MOMENT_BIAS = 0.95
# If grain cannot be told from noise, this share of its finest detail is taken as noise. It is a
# judgement, halfway between all and nothing.
_GRAIN_SHARE = 0.5

# The next five are judgements. Half or double does not change "detectors".
# From this many groups on, the brightest one may be left out.
_MANY_GROUPS = 8
# A group is clipped if this share of its pixels has the lowest value.
_CLIPPED = 0.02
# The robust fit has this many iterations. For its weights, a fitted variance is never lower
# than the measured one divided by the second number.
_REWEIGHTINGS, _LOWEST_FIT = 6, 3
# The read noise is measured in this share of the blocks, the darkest.
_DARKEST_SHARE = 0.2
# A point of a curve moves towards its neighbours by its relative error over this, and at most
# halfway.
_SMOOTHING_ERROR = 0.05

# The rest decide whether the noise is uneven.
# A block disagrees with the model beyond this many standard errors. Half gives one false
# warning in 14 images.
_STRAY_ERRORS = 3.5
# In a flat block, at least this share of the finest detail is pervasive. White noise falls
# below it in under 1% of the blocks.
_PERVASIVE = 0.4
# The next three are judgements. Half or double does not change "wrong warnings".
# The user is warned if this share of the flat blocks disagrees with the model.
_STRAY_SHARE = 0.15
# A block is flat if its coarse variance is under this multiple of its fine one.
_FLAT = 2.0
# A block is not used if this share of its pixels has the lowest or the highest value.
_AT_EXTREMES = 0.1

_FEW = "there are too few pixels to measure it. Give its level (sigma), if you know it"
_GRAIN = (
    "its fine grain may be the specimen's texture or smooth noise, and one image cannot "
    "tell. It was kept. If it is noise, record several frames and denoise them as one "
    "stack"
)
_JPEG = (
    "it shows the blocks of JPEG compression, which has made its noise look like "
    "structure. Use the camera's own file"
)


def fit_noise(
    sample: Sample,
    letters: str,
    kind: str = "auto",
    filmed: bool = False,
    band_limited: bool = False,
) -> NoiseModel:
    """Fit a noise model to planes whose axes are `letters`.

    `filmed` says that the partners are later frames. `band_limited` says that the optics pass
    no detail at the scale of one pixel. Such detail can then show shot noise that the flat
    blocks do not. Plain denoising must not assume that, because a sharp image has real detail
    at that scale.
    """
    model = _fit_flat_blocks(sample, letters, kind, filmed)
    if band_limited and kind == "auto" and model.kind == "gaussian":
        return replace(model, curve=shot_noise_curve(sample.planes, model.sigma))
    return model


def _fit_flat_blocks(
    sample: Sample, letters: str, kind: str, filmed: bool
) -> NoiseModel:
    if not sample.planes:
        return NoiseModel()
    measured = np.concatenate([plane[np.isfinite(plane)] for plane in sample.planes])
    least = _LEAST_NOISE * np.ptp(measured)
    if (rough := difference_sigma(sample.differences())) <= least:
        return NoiseModel()
    compressed, sample = was_jpeg(sample.planes), sample.uncombed()
    every = Blocks.of(sample)
    blocks = every.without_hot_pixels() if len(every) else every
    if (
        len(blocks) < FEWEST_BLOCKS
        or not blocks.power[:, blocks.frequency > FINE_FREQUENCY].any()
    ):
        return NoiseModel(sigma=rough, doubt=_FEW * (measured.size < _FEWEST_PIXELS))
    model = white = _fit_variance(blocks, ((), ()), kind)
    if model.sigma <= least:
        return NoiseModel()
    correlation = _correlation(sample, blocks, white, kind)
    if any(correlation):
        model = _fit_variance(blocks, correlation, kind)
    grainy = all(strong_axes(correlation)) and may_be_texture(
        blocks, model, correlation
    )
    if grainy and not (filmed or compressed):
        return replace(_scaled(white, _GRAIN_SHARE), doubt=_GRAIN)
    axes = zip(letters[::-1], correlation[::-1], strict=False)
    return replace(
        model,
        correlation={letter: lags for letter, lags in axes if lags},
        tail=0 if sample.factors else heavy_tail(sample.planes, stabiliser_for(model)),
        doubt=_JPEG if compressed else _doubt(model, every, correlation),
    )


def _correlation(
    sample: Sample, blocks: Blocks, white: NoiseModel, kind: str
) -> Correlation:
    """Return the correlation of the noise. `white` is the model fitted without any."""
    correlation = strong_correlation(blocks, white)

    def weak(model: NoiseModel) -> Correlation:
        far = weak_line_correlation(sample, model)
        near = neighbour_correlation(blocks, model, any(correlation))
        return tuple(a or b for a, b in zip(far, near, strict=True))

    if not any(correlation):
        return weak(white)
    model, axes = _fit_variance(blocks, correlation, kind), strong_axes(correlation)
    if sum(axes) == 1:
        line = line_correlation(sample, model, axes.index(True))
        if not any(line):
            return line
        return tuple(a or b for a, b in zip(line, weak(model), strict=True))
    longer = long_correlation(sample, model)
    return tuple(a and b for a, b in zip(correlation, longer, strict=True))


def _scaled(model: NoiseModel, share: float) -> NoiseModel:
    """Return the model with this share of its variance."""
    return replace(
        model,
        sigma=model.sigma * math.sqrt(share),
        gain=model.gain * share,
        read_noise=model.read_noise * math.sqrt(share),
        curve=[(intensity, share * variance) for intensity, variance in model.curve],
    )


def _fit_variance(blocks: Blocks, correlation: Correlation, kind: str) -> NoiseModel:
    """Return the simplest model of this kind that fits the variances of the flat blocks."""
    groups = measure_groups(blocks, correlation)
    # Saturation and clipping only lower the variance, so it is safe to fit without them. But
    # photon counting gives zeros too, so the first attempt keeps the groups that have zeros.
    unsaturated = groups.unsaturated()
    unclipped = unsaturated.part(unsaturated.at_floor < _CLIPPED)
    enough = len(unclipped.error) >= FEWEST_GROUPS
    choices = [unsaturated, unclipped] if enough else [unsaturated]
    for chosen in choices:
        constant = NoiseModel(sigma=math.sqrt(_line(chosen, sloped=False)[1]))
        shot = _poisson_gaussian(chosen, blocks) if kind != "gaussian" else None
        sloped = shot and (
            kind == "poisson-gaussian"
            or _chi_squared(constant, chosen) - _chi_squared(shot, chosen)
            > _CHI_SQUARED_DROP
        )
        if not sloped and _misfit(constant, chosen) < _MISFIT:
            return constant
        if shot and _misfit(shot, _without_leaks(shot, chosen)) < _MISFIT:
            return shot
    if kind == "auto" and len(unsaturated.error) > 1:
        return _with_typical_sigma(NoiseModel(curve=_smoothed(unsaturated)), blocks)
    return shot or constant


def _without_leaks(law: NoiseModel, groups: Groups) -> Groups:
    """Leave out the brightest group if it lies above a line that many others share.

    Small bright objects contain no flat block, so their own detail is measured as noise.
    """
    leaks = groups.variance[-1] > law.variance(groups.intensity)[-1]
    count = len(groups.error)
    return groups.part(np.arange(count - (leaks and count >= _MANY_GROUPS)))


def _line(groups: Groups, sloped: bool) -> tuple[float, float]:
    """Fit a slope and an intercept by relative error. Outlying groups get low weights."""
    centre, span = groups.intensity.min(), np.ptp(groups.intensity) or 1
    design = np.column_stack(
        [(groups.intensity - centre) / span * sloped, groups.error * 0 + 1]
    )
    fitted, robust = groups.variance, 1.0
    error = groups.uncertainty
    for _ in range(_REWEIGHTINGS):
        weights = robust / (fitted * error)
        slope, height = np.linalg.lstsq(
            design * weights[:, None], groups.variance * weights
        )[0]
        fitted = np.maximum(design @ (slope, height), groups.variance / _LOWEST_FIT)
        misses = (groups.variance / fitted - 1) / (_CAUCHY_SCALE * error)
        robust = (1 + misses**2) ** -0.5
    return slope / span, height - slope / span * centre


def _poisson_gaussian(groups: Groups, blocks: Blocks) -> NoiseModel | None:
    """Return the model of shot noise and read noise, or None if the variance does not rise."""
    gain, intercept = _line(groups, sloped=True)
    if gain <= 0:
        return None
    # The line cannot separate the camera offset from the read noise. The skewness can, because
    # only shot noise is skewed. Its third moment is the gain times its variance.
    dark = blocks.means <= np.quantile(blocks.means, _DARKEST_SHARE)
    deviations = blocks.pixels[dark] - blocks.pixels[dark].mean(
        axis=(1, 2), keepdims=True
    )
    deviations /= blocks.factor[dark, None, None] ** (2 / 3)
    variance = max(gain * blocks.means[dark].mean() + intercept, 0)
    darkest = max(gain * groups.intensity.min() + intercept, 0)
    third = np.mean(deviations**3) / _THIRD_MOMENT_BIAS
    read = np.clip(variance - third / gain, 0, darkest) if variance > 0 else 0
    model = NoiseModel(
        gain=gain, offset=(read - intercept) / gain, read_noise=math.sqrt(read)
    )
    return _with_typical_sigma(model, blocks)


def _with_typical_sigma(model: NoiseModel, blocks: Blocks) -> NoiseModel:
    return replace(model, sigma=math.sqrt(model.variance(blocks.means).mean()))


def _log_ratios(model: NoiseModel, groups: Groups) -> Array:
    return np.abs(
        np.log(np.maximum(model.variance(groups.intensity) / groups.variance, 1e-3))
    )


def _chi_squared(model: NoiseModel, groups: Groups) -> float:
    return float(np.square(_log_ratios(model, groups) / groups.uncertainty).sum())


def _misfit(model: NoiseModel, groups: Groups) -> float:
    """Return the typical relative error of the variance that chance does not explain."""
    excess = np.maximum(_log_ratios(model, groups) - _CHANCE_ERRORS * groups.error, 0)
    return math.sqrt(np.mean(np.square(excess)))


def _smoothed(groups: Groups) -> list[tuple[float, float]]:
    """Move each variance towards the line between its neighbours, the more if uncertain."""
    x, variance = groups.intensity, groups.variance.copy()
    share = np.diff(x)[:-1] / np.maximum(x[2:] - x[:-2], 1e-300)
    between = variance[:-2] + share * (variance[2:] - variance[:-2])
    variance[1:-1] += np.minimum(groups.error[1:-1] / _SMOOTHING_ERROR, 0.5) * (
        between - variance[1:-1]
    )
    rising = np.diff(x, prepend=-np.inf) > 0
    return list(zip(x[rising], variance[rising], strict=True))


def _doubt(model: NoiseModel, blocks: Blocks, correlation: Correlation) -> str:
    """Return a warning if the noise of many flat blocks is far from the model."""
    expected = np.maximum(model.variance(blocks.means), 1e-300)
    coarse, (fine, *_), (freedom, *_), _ = blocks.variances(correlation)
    flat = coarse < _FLAT * fine
    # A block that has only a few photons, or is clipped, cannot test the model.
    flat &= sum(blocks.extremes) < _AT_EXTREMES
    # Hot pixels have a report of their own.
    flat &= ~blocks.with_bright_pixel
    if blocks.noise.shape[1] > 1:
        # Sharp edges and streaks, which a box or a motion blur leaves, are not flat. But
        # if no other block is flat, they are kept, since nothing then supports the model.
        even = flat & (
            pervasive_variance(blocks.noise, correlation) > _PERVASIVE * fine
        )
        flat = even if even.sum() >= FEWEST_BLOCKS else flat
    if flat.sum() < FEWEST_BLOCKS:
        return ""
    ratio = fine[flat] / expected[flat]
    spread = _STRAY_ERRORS * math.sqrt(2 / freedom)
    stray = np.mean(np.abs(np.log(np.maximum(ratio, 1e-9))) > spread)
    if stray < _STRAY_SHARE:
        return ""
    return f"in {stray:.0%} of the flat areas {UNEVEN}"
