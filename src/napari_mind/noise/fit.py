"""Fits a noise model to a sample of planes.

The simplest law that explains the variance at each intensity is chosen: a constant, a
line, or the curve through the measurements.
"""

import math
from dataclasses import replace

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.audit import UNEVEN
from napari_mind.noise.blocks import Blocks, pervasive_variance, strong_axes
from napari_mind.noise.compression import was_jpeg
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.defects import heavy_tail
from napari_mind.noise.groups import Groups, measure_groups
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

_FEWEST_BLOCKS, _FEWEST_PIXELS = 24, 200
# Noise under this share of the image's range is only the rounding of float32.
_LEAST_NOISE = 1e-6
# A law may miss the variance by this share, beyond what chance explains.
_MISFIT = 0.1
_MANY_GROUPS = 8
# The share of flat blocks whose variance may be far from the model's.
_STRAY_SHARE = 0.15
# In a flat block, at least this share of the finest detail is pervasive. White noise falls
# below it in under 1% of the blocks.
_PERVASIVE = 0.4
# A line must improve on a constant by this much, in squared standard errors.
_CHI_SQUARED_DROP = 25
# Where grain cannot be told from noise, even its finest part is partly the specimen's.
_GRAIN_SHARE = 0.5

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
        len(blocks) < _FEWEST_BLOCKS
        or not blocks.power[:, blocks.frequency > 0.6].any()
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
    groups = measure_groups(blocks, correlation)
    # Saturation and clipping only lower the variance, so a law fitted without them
    # is on the safe side. But zeros are also what photon counting gives.
    unsaturated = groups.part(groups.at_ceiling <= max(0.005, groups.at_ceiling.min()))
    unclipped = unsaturated.part(unsaturated.at_floor < 0.02)
    choices = [unsaturated, unclipped] if len(unclipped.error) >= 3 else [unsaturated]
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
    """Leave out the brightest group if it lies above a law that many others share.

    Small bright things have no flat block, so their own detail passes for noise.
    """
    leaks = groups.variance[-1] > law.variance(groups.intensity)[-1]
    count = len(groups.error)
    return groups.part(np.arange(count - (leaks and count >= _MANY_GROUPS)))


def _line(groups: Groups, sloped: bool) -> tuple[float, float]:
    """Fit slope and intercept by relative error, giving stray groups little say."""
    centre, span = groups.intensity.min(), np.ptp(groups.intensity) or 1
    design = np.column_stack(
        [(groups.intensity - centre) / span * sloped, groups.error * 0 + 1]
    )
    fitted, robust = groups.variance, 1.0
    error = groups.uncertainty
    for _ in range(6):
        weights = robust / (fitted * error)
        slope, height = np.linalg.lstsq(
            design * weights[:, None], groups.variance * weights
        )[0]
        fitted = np.maximum(design @ (slope, height), groups.variance / 3)
        robust = (1 + ((groups.variance / fitted - 1) / (2.5 * error)) ** 2) ** -0.5
    return slope / span, height - slope / span * centre


def _poisson_gaussian(groups: Groups, blocks: Blocks) -> NoiseModel | None:
    gain, intercept = _line(groups, sloped=True)
    if gain <= 0:
        return None
    # The line leaves offset and read noise entangled. Skewness parts them, because
    # only photons are skewed: their third moment is the gain times their variance.
    dark = blocks.means <= np.quantile(blocks.means, 0.2)
    deviations = blocks.pixels[dark] - blocks.pixels[dark].mean(
        axis=(1, 2), keepdims=True
    )
    deviations /= blocks.factor[dark, None, None] ** (2 / 3)
    variance = max(gain * blocks.means[dark].mean() + intercept, 0)
    darkest = max(gain * groups.intensity.min() + intercept, 0)
    third = np.mean(deviations**3) / 0.95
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
    excess = np.maximum(_log_ratios(model, groups) - 1.5 * groups.error, 0)
    return math.sqrt(np.mean(np.square(excess)))


def _smoothed(groups: Groups) -> list[tuple[float, float]]:
    """Average each variance with its neighbours' line, as far as it is uncertain."""
    x, variance = groups.intensity, groups.variance.copy()
    share = np.diff(x)[:-1] / np.maximum(x[2:] - x[:-2], 1e-300)
    between = variance[:-2] + share * (variance[2:] - variance[:-2])
    variance[1:-1] += np.minimum(groups.error[1:-1] / 0.05, 0.5) * (
        between - variance[1:-1]
    )
    rising = np.diff(x, prepend=-np.inf) > 0
    return list(zip(x[rising], variance[rising], strict=True))


def _doubt(model: NoiseModel, blocks: Blocks, correlation: Correlation) -> str:
    """Look for flat blocks whose noise is far from what the model says."""
    expected = np.maximum(model.variance(blocks.means), 1e-300)
    coarse, (fine, *_), (freedom, *_), _ = blocks.variances(correlation)
    flat = coarse < 2 * fine
    # A block of a few photons, or a clipped one, is no test of the model.
    flat &= sum(blocks.extremes) < 0.1
    # Hot pixels have a report of their own.
    flat &= ~blocks.with_bright_pixel
    if blocks.noise.shape[1] > 1:
        # Sharp edges and streaks, which a box or a motion blur leaves, are not flat. Where
        # nothing else is, the image has no raw noise to speak for the model.
        even = flat & (
            pervasive_variance(blocks.noise, correlation) > _PERVASIVE * fine
        )
        flat = even if even.sum() >= _FEWEST_BLOCKS else flat
    if flat.sum() < _FEWEST_BLOCKS:
        return ""
    ratio = fine[flat] / expected[flat]
    spread = 3.5 * math.sqrt(2 / freedom)
    stray = np.mean(np.abs(np.log(np.maximum(ratio, 1e-9))) > spread)
    if stray < _STRAY_SHARE:
        return ""
    return f"in {stray:.0%} of the flat areas {UNEVEN}"
