"""Estimates the correlation of the noise along the two axes of a plane.

The noise's spectrum is taken as a product of one factor per axis. Each factor is read at the
other axis's highest frequencies, where the specimen has least power. Fine texture imitates a
correlation even there, so the estimate is weighted by how much the spectrum looks like noise's.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, ramp
from napari_mind.noise.blocks import FEWEST_BLOCKS, MOST_OVERLAP, Blocks, dct_matrix
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample

# The spectrum is measured in blocks with the first of these edges that gives enough of them.
# A correlation is fitted up to half of that distance.
_EDGES = (16, 8)
# This share of the blocks is used, those with least power at low frequencies.
_FLAT_SHARE = 0.55
# A block is left out if its fine power is over this multiple of this quantile.
_OUTLYING, _QUIET = 5.0, 0.2
# A block holds a few photons and no structure if over this share of it has the lowest value,
# and its low frequencies have under this multiple of the power of its high ones.
_DARK, _DARK_TEXTURE = 0.7, 10
# The lowest frequencies of three estimates, where 1 is the highest along one axis: along the
# other axis alone, in the outer part of the spectrum, and in nearly the whole of it.
_HIGH, _OUTER, _WHOLE = 0.6, 0.45, 0.1

# Each pair below is a ramp: a weight rises from 0 to 1 between its two numbers.
# A correlation counts from this size on, and from this many standard errors.
_WEAKEST, _CLEAR_ERRORS = (0.03, 0.055), (2.5, 4.5)
# Beyond the nearest neighbour, a correlation counts if it is this strong, or is itself clear.
_STRONG = (0.2, 0.35)
# Texture grows towards the low frequencies. It raises the outer estimate over the high one by
# this much, where noise raises it by up to 0.03.
_TEXTURE_RISE = (0.03, 0.07)
# Texture is alike along both axes. An axis with this multiple of the other's correlation has
# it from the detector.
_ONE_SIDED = (1.8, 3)
# It is texture if the flatter half of the blocks has less of it by these shares, beyond this
# many standard errors.
_WEAKER_IF_FLAT, _CHANCE = (0.1, 0.35), 1.5
# Demosaiced noise is no product, but it levels off towards the low frequencies. So its whole
# estimate exceeds the outer one by less than this. Grain does by less than the second.
_LEVELS_OFF, _GRAIN_LEVELS_OFF = (0.0, 0.05), (0.08, 0.16)
# Filtered and demosaiced noise fall by this factor from the middle frequencies to the highest.
# Grain with white noise falls less, and misses a product by the second factor.
_STEEP, _NO_PRODUCT = (15, 21), (1.2, 1.45)
# Among bright spots, filtered noise is still a product to within this factor. Sharp real
# specimens that fall as steeply miss one by 3 or more.
_NEAR_PRODUCT = (2.3, 3.1)
# Interpolation leaves a weaker correlation than this along both axes. A slow detector, and what
# changes between the frames of a movie, may reach the second.
_TOO_SMOOTH, _FAR_TOO_SMOOTH = (0.7, 0.76), (0.8, 0.86)

# A fitted correlation is clipped to this size, since a model needs one under 1.
_LARGEST_LAG = 0.95
# The two factors of a spectrum are fitted in turn, this many times.
_ROUNDS = 50
# A frequency is weighted by 1 / (its power + this share of the highest power).
_WEIGHT_FLOOR = 0.2


class Spectrum(NamedTuple):
    correlation: Correlation = ((), ())
    #: From 0 to 1: how much the image has a fine grain that may be noise or texture.
    grain: float = 0.0


def fit_spectrum(sample: Sample, white: NoiseModel, filmed: bool) -> Spectrum:
    """Return the correlation of the noise. `white` is the model fitted without any.

    `filmed` says that the sample's partners are later frames, which share the texture.
    """
    if not (found := _flat_power(sample, white)):
        return Spectrum()
    power, flattest, error = found
    factors = _factors(power)
    high = np.array([_fitted_lags(factor) for factor in factors])
    outer, whole = (_product_lags(power, cut) for cut in (_OUTER, _WHOLE))
    nearest, common = high[:, 0], max(high[:, 0].min(), 0)
    misfit, fall = _shape(power)
    steep, strong = ramp(fall, *_STEEP), ramp(common, *_STRONG)
    low_rise = np.mean(whole[:, 0] - outer[:, 0])

    product = 1 - ramp(np.mean(outer[:, 0] - nearest), *_TEXTURE_RISE)
    # Steeply falling noise is so faint in the outer part that bright spots raise it there.
    product = max(product, strong * steep * (1 - ramp(misfit, *_NEAR_PRODUCT)))
    mosaic = strong * (1 - ramp(low_rise, *_LEVELS_OFF))
    if not filmed:
        product *= 1 - strong * ramp(misfit, *_NO_PRODUCT) * (1 - steep)
        mosaic *= steep
    smoothness = np.maximum(nearest, outer[:, 0]).min()
    possible = 1 - ramp(smoothness, *(_FAR_TOO_SMOOTH if filmed else _TOO_SMOOTH))
    belief = max(product, mosaic) * possible
    one_sided = ramp(np.abs(nearest) / max(common, 1e-9), *_ONE_SIDED)
    beliefs = np.maximum(belief, one_sided) * (1 - ramp(nearest, *_FAR_TOO_SMOOTH))
    # Noise is the same in the flattest blocks, where texture with one direction is weaker.
    least = np.array([_fitted_lags(factor)[0] for factor in _factors(flattest)])
    textured = (nearest - least - _CHANCE * error) / np.maximum(nearest, error)
    beliefs *= 1 - ramp(textured, *_WEAKER_IF_FLAT)

    # A power of the spectrum leads evenly from white noise to the measured one.
    lags = np.array([_fitted_lags(f**b) for f, b in zip(factors, beliefs, strict=True)])
    lags += mosaic * possible * (1 - product) * (whole - high)
    grain = (1 - belief) * strong * (1 - ramp(low_rise, *_GRAIN_LEVELS_OFF))
    return Spectrum(tuple(_clear(one, error) for one in lags), grain * (not filmed))


def _factors(power: Array) -> list[Array]:
    """Return each axis's spectrum at the other axis's high frequencies."""
    return [
        part[:, round(_HIGH * len(power)) :].mean(axis=1) for part in (power, power.T)
    ]


def _flat_power(sample: Sample, model: NoiseModel) -> tuple[Array, Array, float] | None:
    """Return the mean power of the flat blocks and of their flatter half.

    The last value is the standard error of a correlation from the first.
    """
    for edge in _EDGES:
        blocks = Blocks.of(sample, edge).usable()
        overlap = min(blocks.overlap, MOST_OVERLAP)
        if len(blocks) * _FLAT_SHARE >= FEWEST_BLOCKS * blocks.overlap:
            break
    else:
        return None
    if blocks.pixels.shape[1] == 1:
        return None
    variance, outer = model.variance(blocks.means), blocks.frequency >= _OUTER
    variance = np.maximum(variance, 1e-3 * variance.mean())
    texture, level = (
        np.einsum("nyx,yx->n", blocks.power, 1.0 * part) / variance
        for part in (~outer, outer)
    )
    flat = texture <= np.quantile(texture, _FLAT_SHARE)
    flat &= level <= _OUTLYING * np.quantile(level, _QUIET)
    # Choosing among dark blocks would choose photons that lie apart, and so find a correlation.
    even = texture * outer.sum() < _DARK_TEXTURE * level * (~outer).sum()
    dark = (blocks.at_floor > _DARK) & even
    flattest = dark | flat & (texture <= np.quantile(texture, _FLAT_SHARE / 2))
    pixels = (flat | dark).sum() * edge**2 * (1 - _HIGH) / overlap
    powers = [
        _mean_power(blocks, one / variance, model) for one in (flat | dark, flattest)
    ]
    return powers[0], powers[1], 1 / math.sqrt(pixels)


def _mean_power(blocks: Blocks, weights: Array, model: NoiseModel) -> Array:
    """Return the weighted mean of the blocks' power, without the offsets of lines."""
    power = np.einsum("nyx,n->yx", blocks.power, weights)
    if model.lines:
        columns, rows = len(power) * np.square(model.lines) * weights.sum()
        power[0, 1:] = np.maximum(power[0, 1:] - columns, power[0, 1:] / 4)
        power[1:, 0] = np.maximum(power[1:, 0] - rows, power[1:, 0] / 4)
    return power + max(1e-12 * power.max(), 1e-300)


def _shape(power: Array) -> tuple[float, float]:
    """Return the middle frequencies' power over that of a product, and over the highest's."""
    quarters = power.reshape(4, len(power) // 4, 4, -1).mean(axis=(1, 3))
    (middle, across), (down, finest) = quarters[1::2, 1::2]
    return middle * finest / (across * down), middle / finest


def _clear(lags: Array, error: float) -> tuple[float, ...]:
    """Return the part of a correlation that chance does not explain."""

    def weight(size: float, error: float) -> float:
        return ramp(size, *np.maximum(_WEAKEST, np.multiply(_CLEAR_ERRORS, error)))

    lags = lags * weight(abs(lags[0]), error)
    lags *= abs(lags[0]) >= _WEAKEST[0]
    lags[1:] *= max(
        ramp(lags[0], *_STRONG), weight(lags[1:4].mean(), error / math.sqrt(3))
    )
    return tuple(
        np.trim_zeros(lags.clip(-_LARGEST_LAG, _LARGEST_LAG).round(3), "b").tolist()
    )


def _product_lags(power: Array, cut: float) -> Array:
    """Return each axis's correlation, from the product that fits above this frequency."""
    frequencies = np.arange(len(power)) / len(power)
    used = np.hypot(frequencies[:, None], frequencies) >= cut
    power = used * power
    down = across = np.ones(len(power))
    for _ in range(_ROUNDS):
        down = power.sum(axis=1) / (used @ across)
        across = power.sum(axis=0) / (down @ used)
    return np.array([_fitted_lags(down), _fitted_lags(across)])


def _fitted_lags(spectrum: Array) -> Array:
    """Return the correlation whose DCT variances are nearest to these."""
    spectrum, length = spectrum / spectrum.max(), len(spectrum)
    distance = np.abs(np.subtract.outer(range(length), range(length)))
    bands = distance == np.arange(length // 2 + 1)[:, None, None]
    design = np.einsum("ki,lij,kj->kl", dct_matrix(length), bands, dct_matrix(length))
    weights = 1 / (spectrum + _WEIGHT_FLOOR)
    solution = np.linalg.lstsq(design * weights[:, None], spectrum * weights)[0]
    return np.clip(solution[1:] / solution[0], -_LARGEST_LAG, _LARGEST_LAG)
