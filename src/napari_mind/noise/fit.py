"""Fits a noise model to a sample of planes.

The simplest law that explains the variance at each intensity is chosen: a constant, a
line, or the curve through the measurements.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import Blocks
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.groups import Groups, measure_groups
from napari_mind.noise.level import difference_sigma, patch_sigma
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.spectrum import long_correlation, short_correlation

METHODS = ("auto", "difference", "patch")

_FEWEST_BLOCKS, _FEWEST_PIXELS = 24, 200
# Noise under this share of the image's range is only the rounding of float32.
_LEAST_NOISE = 1e-6
# A law may miss the variance by this share, beyond what chance explains.
_MISFIT = 0.1
# The share of flat blocks whose variance may be far from the model's.
_STRAY_SHARE = 0.15
_SUSPECT_CORRELATION = 0.7
# A line must improve on a constant by this much, in squared standard errors.
_CLEARLY_BETTER = 25


def fit_noise(
    planes: Sequence[Array], letters: str, kind: str = "auto", method: str = "auto"
) -> NoiseModel:
    """Fit planes whose axes are `letters`, and whose unmeasured pixels are NaN."""
    if not planes:
        return NoiseModel()
    if method != "auto":
        sigma = patch_sigma(planes) if method == "patch" else difference_sigma(planes)
        return NoiseModel(sigma=sigma)
    measured = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    least = _LEAST_NOISE * np.ptp(measured)
    if (rough := difference_sigma(planes)) <= least:
        return NoiseModel()
    every = Blocks.of(planes)
    blocks = every.without_hot_pixels() if len(every) else every
    if (
        len(blocks) < _FEWEST_BLOCKS
        or not blocks.power[:, blocks.frequency > 0.6].any()
    ):
        few = measured.size < _FEWEST_PIXELS
        return NoiseModel(
            sigma=rough, doubt="there are too few pixels to measure it" * few
        )
    model = _fit_law(blocks, ((), ()), kind)
    if model.sigma <= least:
        return NoiseModel()
    correlation, strong = short_correlation(blocks, model)
    if strong:
        longer = long_correlation(planes, _fit_law(blocks, correlation, kind))
        correlation = tuple(a and b for a, b in zip(correlation, longer, strict=True))
    if strong or any(correlation):
        model = _fit_law(blocks, correlation, kind)
    axes = zip(letters[::-1], correlation[::-1], strict=False)
    model = replace(model, correlation={letter: lags for letter, lags in axes if lags})
    return replace(model, doubt=_doubt(model, every, correlation))


def _fit_law(blocks: Blocks, correlation: Correlation, kind: str) -> NoiseModel:
    groups = measure_groups(blocks, correlation)
    # Saturation and clipping only lower the variance, so a law fitted without them
    # is on the safe side. But zeros are also what photon counting gives.
    unsaturated = groups.part(groups.at_ceiling <= max(0.005, groups.at_ceiling.min()))
    unclipped = unsaturated.part(unsaturated.at_floor < 0.02)
    choices = [unsaturated, unclipped] if len(unclipped.error) >= 3 else [unsaturated]
    for chosen in choices:
        constant = NoiseModel(sigma=math.sqrt(_line(chosen, sloped=False)[1]))
        photons = _photon_law(chosen, blocks) if kind != "gaussian" else None
        sloped = photons and (
            kind == "poisson-gaussian"
            or _surprise(constant, chosen) - _surprise(photons, chosen)
            > _CLEARLY_BETTER
        )
        if not sloped and _misfit(constant, chosen) < _MISFIT:
            return constant
        if photons and _misfit(photons, chosen) < _MISFIT:
            return photons
    if kind == "auto" and len(unsaturated.error) > 1:
        return _typical(NoiseModel(curve=_smoothed(unsaturated)), blocks)
    return photons or constant


def _line(groups: Groups, sloped: bool) -> tuple[float, float]:
    """Fit slope and intercept by relative error, giving stray groups little say."""
    centre, span = groups.intensity.min(), np.ptp(groups.intensity) or 1
    design = np.column_stack(
        [(groups.intensity - centre) / span * sloped, groups.error * 0 + 1]
    )
    fitted, trust = groups.variance, 1.0
    error = np.hypot(groups.error, 0.02)
    for _ in range(6):
        weights = trust / (fitted * error)
        slope, height = np.linalg.lstsq(
            design * weights[:, None], groups.variance * weights
        )[0]
        fitted = np.maximum(design @ (slope, height), groups.variance / 3)
        trust = (1 + ((groups.variance / fitted - 1) / (2.5 * error)) ** 2) ** -0.5
    return slope / span, height - slope / span * centre


def _photon_law(groups: Groups, blocks: Blocks) -> NoiseModel | None:
    gain, intercept = _line(groups, sloped=True)
    if gain <= 0:
        return None
    # The line leaves offset and read noise entangled. Skewness parts them, because
    # only photons are skewed: their third moment is the gain times their variance.
    dark = blocks.means <= np.quantile(blocks.means, 0.2)
    deviations = blocks.pixels[dark] - blocks.means[dark, None, None]
    variance = max(gain * blocks.means[dark].mean() + intercept, 0)
    darkest = max(gain * groups.intensity.min() + intercept, 0)
    third = np.mean(deviations**3) / 0.95
    read = np.clip(variance - third / gain, 0, darkest) if variance > 0 else 0
    model = NoiseModel(
        gain=gain, offset=(read - intercept) / gain, read_noise=math.sqrt(read)
    )
    return _typical(model, blocks)


def _typical(model: NoiseModel, blocks: Blocks) -> NoiseModel:
    return replace(model, sigma=math.sqrt(model.variance(blocks.means).mean()))


def _log_ratios(model: NoiseModel, groups: Groups) -> Array:
    return np.abs(
        np.log(np.maximum(model.variance(groups.intensity) / groups.variance, 1e-3))
    )


def _surprise(model: NoiseModel, groups: Groups) -> float:
    return float(
        np.square(_log_ratios(model, groups) / np.hypot(groups.error, 0.02)).sum()
    )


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
    if any(lags and lags[0] > _SUSPECT_CORRELATION for lags in correlation):
        return "the noise is so smooth that it may be the specimen's own fine texture"
    expected = np.maximum(model.variance(blocks.means), 1e-300)
    coarse, (fine, *_), (freedom, *_), _ = blocks.variances(correlation)
    flat = coarse < 2 * fine
    # A block of a few photons, or a clipped one, is no test of the model.
    flat &= sum(blocks.extremes) < 0.1
    if flat.sum() < _FEWEST_BLOCKS:
        return ""
    ratio = fine[flat] / expected[flat]
    spread = 3.5 * math.sqrt(2 / freedom)
    stray = np.mean(np.abs(np.log(np.maximum(ratio, 1e-9))) > spread)
    if stray < _STRAY_SHARE:
        return ""
    return f"in {stray:.0%} of the flat areas the noise is far from the modelled level"
