"""Estimates the correlation of the noise along the two axes of a plane."""

import math
from collections.abc import Iterable

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import (
    FEWEST_BLOCKS,
    MOST_OVERLAP,
    STRONG_CORRELATION,
    Blocks,
    dct_matrix,
)
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample

# The scores in quotation marks are errors from `benchmarks/suites/noise.py`.

# A weaker correlation is taken as none, since faint texture can cause it too. Half changes
# nothing, and double raises "correlation" by 1.8.
_WEAKEST = 0.04
# A weak correlation must also reach this many standard errors. Half raises "correlation" by
# 0.1, and double by 2.1.
_CLEAR_ERRORS = 4.0
# The correlation without texture is extrapolated from two halves of the flat blocks, by this
# multiple of their difference. Half changes nothing, and double raises "correlation" by 1.2.
_EXTRAPOLATION = 2.0
# Noise is as strong in the flattest blocks as in the next flattest, but texture is not. Smaller
# and smaller shares of the blocks are tried, until the power of their two halves agrees to
# within the given ratio. A first share of 0.35 or 0.8, or a ratio of 1.07 or 1.3, changes
# "correlation" by 0.6 at most.
_FLAT_SHARES, _UNEVEN = (0.55, 0.3, 0.15), 1.15
# The lowest frequency that a fit uses, where 1 is the highest along one axis. Texture is
# strongest where the frequencies along both axes are low, and a product of two spectra is known
# without that corner. Half raises "correlation" by 18.
_CUT = 0.45
# Noise that is smooth along one axis is faint at that axis's high frequencies, so texture shows
# further out. A simulated fine grain gives a false correlation of 0.09 at `_CUT`, and none at
# this frequency.
_SMOOTH_CUT = 0.75
# A spectrum is fitted as a product if it is within this factor of one. In simulations, filtered
# noise on a textured scene stays under 1.5. Demosaiced FMD captures have 6 or more.
_NEAR_PRODUCT = 2
# A correlation above this is taken as the specimen's texture. Interpolation and demosaicing
# stay under it.
_STRONGEST = 0.8
# A strong correlation is fitted in blocks with this edge, up to this distance, in pixels. Half
# or double the distance changes "correlation" by 0.1 at most.
_LONG_EDGE, _LONG_LAGS = 16, 6
# A weak correlation is fitted up to this distance, the furthest that `correlation.coloured` can
# follow. It must have fallen to this share there, as an exponential with a range of up to 17
# pixels does.
_FAR_LAGS, _FADED = 8, 0.7
# In a single image, a correlation above this may be texture. At 0.55, "correlation" rises by 8,
# and 0.8 changes nothing.
_SUSPECT = 0.7
# Filtered noise has a spectrum that is a product of two, to within this factor. Values of 1.12
# and 1.5 give the same "correlation".
_SEPARABLE = 1.25
# Demosaiced noise is no such product, but its power falls by more than this factor from the
# middle frequencies to the highest. Texture with white noise does neither. Half changes
# nothing, and double raises "correlation" by 3.
_STEEP = 18
# A block holds no structure if over this share of its pixels has the lowest value. Such blocks
# are used alone if they exceed both the given share of all blocks, and the given number. All
# three are judgements.
_DARK, _DARK_SHARE, _FEWEST_DARK = 0.7, 0.25, 200
# A fitted correlation is clipped to this size, since a model needs one under 1.
_LARGEST_LAG = 0.95

# The rest are judgements. Half or double does not change "correlation".
# A spectrum that is no product is fitted in the corner too, from this frequency on.
_WHOLE_CUT = 0.1
# The shape of a spectrum is measured in the blocks with the least power under this frequency.
_SHAPE_CUT = 0.3
# In the flattest blocks, a strong correlation may be weaker by up to this factor.
_LEFT_IN_FLATTEST = 3
# A block is left out if its fine power is over this multiple of the upper quartile.
_OUTLYING = 3.0
# The two factors of a spectrum are fitted in turn, this many times.
_ROUNDS = 50
# A frequency is weighted by 1 / (its power + this share of the highest power).
_WEIGHT_FLOOR = 0.2


def strong_correlation(blocks: Blocks, model: NoiseModel) -> Correlation:
    """Return the correlation over two pixels if it looks strong along an axis, or none.

    A product of two spectra is fitted to the blocks with the least texture. That shows
    an axis's low frequencies at the other axis's high ones, free of signal.
    """
    if not (halves := _short_spectra(blocks, model, _CUT)):
        return (), ()
    used, power = blocks.frequency >= _CUT, np.add(*halves)
    least, both = (np.max(_lags(p, used, 1)) for p in (halves[0], power))
    # Edges also cause a strong correlation, but not in the flattest blocks.
    if both > STRONG_CORRELATION and least > STRONG_CORRELATION / _LEFT_IN_FLATTEST:
        return _rounded(_lags(power, used, 2))
    return (), ()


def neighbour_correlation(
    blocks: Blocks, model: NoiseModel, smooth: bool
) -> Correlation:
    """Return a weak correlation between neighbours, where texture does not explain it.

    `smooth` says that the noise is strongly correlated along one axis.
    """
    cut = _SMOOTH_CUT if smooth else _CUT
    if not (halves := _short_spectra(blocks, model, cut)):
        return (), ()
    used = blocks.frequency >= cut
    least, more, both = (
        np.ravel(_lags(p, used, 1)) for p in (*halves, np.add(*halves))
    )
    # Extrapolate to blocks without any texture.
    clean = np.abs(both) - _EXTRAPOLATION * np.maximum(
        np.sign(both) * (more - least), 0
    )
    error = math.sqrt(2 * blocks.overlap / (_FLAT_SHARES[0] * len(blocks) * used.sum()))
    return _rounded((both * (clean > max(_WEAKEST, _CLEAR_ERRORS * error)))[:, None])


def line_correlation(sample: Sample, model: NoiseModel, axis: int) -> Correlation:
    """Return a strong correlation along one axis, as a slow detector makes along its lines.

    It is seen at the other axis's high frequencies, where the specimen has no power.
    """
    for edge in (_LONG_EDGE, _LONG_EDGE // 2):
        blocks = Blocks.of(sample, edge)
        if halves := _flat_spectra(blocks, model, _CUT, _FLAT_SHARES[0]):
            power = np.moveaxis(np.add(*halves), axis, 0)[:, edge // 2 :].mean(axis=1)
            lags = _fitted_lags(power, _LONG_LAGS * edge // _LONG_EDGE)
            if lags[0] <= _STRONGEST:
                return _rounded([lags * (axis == 0), lags * (axis == 1)])
            break
    return (), ()


def weak_line_correlation(sample: Sample, model: NoiseModel) -> Correlation:
    """Return, for each axis, a weak correlation that reaches far along it, or none.

    It raises only the lowest frequencies along that axis, so a fit of one lag misses it.
    Like a strong one, it is seen at the other axis's high frequencies.
    """
    blocks = Blocks.of(sample, _LONG_EDGE)
    if not (halves := _flat_spectra(blocks, model, _CUT, _FLAT_SHARES[0])):
        return (), ()
    return tuple(_far_lags(blocks, halves, axis) for axis in (0, 1))


def _far_lags(
    blocks: Blocks, halves: tuple[Array, Array], axis: int
) -> tuple[float, ...]:
    least, more, both = (
        _fitted_lags(
            np.moveaxis(p, axis, 0)[:, _LONG_EDGE // 2 :].mean(axis=1), _FAR_LAGS
        )
        for p in (*halves, np.add(*halves))
    )
    # Extrapolate to blocks without any texture.
    clean = both - _EXTRAPOLATION * np.maximum(more - least, 0)
    pixels = (
        _FLAT_SHARES[0]
        * len(blocks)
        * _LONG_EDGE**2
        / 2
        / min(blocks.overlap, MOST_OVERLAP)
    )
    reaches = clean[1:4].mean() > max(_WEAKEST, _CLEAR_ERRORS / math.sqrt(pixels))
    # The offsets of whole rows do not fade, and are a pattern.
    fades = both[-2:].mean() < _FADED * both[:2].mean()
    return (
        _rounded([both])[0]
        if reaches and fades and both[0] < STRONG_CORRELATION
        else ()
    )


def long_correlation(sample: Sample, model: NoiseModel) -> Correlation:
    """Return a strong correlation to its full range, or none if it is the texture's.

    Texture at the lowest frequencies looks like a correlation that reaches far, so
    they are left out if the spectrum is a product of two.
    """
    shape = _spectrum_shape(Blocks.of(sample), model)
    product = shape is not None and shape[0] < _NEAR_PRODUCT
    for edge in (_LONG_EDGE, _LONG_EDGE // 2):
        blocks = Blocks.of(sample, edge)
        cut = _CUT if product else _WHOLE_CUT * _LONG_EDGE / edge
        for share in _FLAT_SHARES:
            if halves := _flat_spectra(blocks, model, cut, share):
                used = blocks.frequency >= cut
                if halves[1][used].sum() <= _UNEVEN * halves[0][used].sum():
                    count = _LONG_LAGS * edge // _LONG_EDGE
                    found = _lags(np.add(*halves), used, count)
                    plausible = max(lags[0] for lags in found) <= _STRONGEST
                    return _rounded(found) if plausible else ((), ())
    return (), ()


def may_be_texture(blocks: Blocks, model: NoiseModel, correlation: Correlation) -> bool:
    """Tell whether a strong correlation along both axes could be a specimen's fine grain."""
    shape = _spectrum_shape(blocks, model)
    if shape is None or max(lags[0] for lags in correlation) > _SUSPECT:
        return True
    misfit, fall = shape
    return misfit > _SEPARABLE and fall < _STEEP


def _spectrum_shape(blocks: Blocks, model: NoiseModel) -> tuple[float, float] | None:
    """Return the middle frequencies' power over that of a product, and over the highest's."""
    if not (halves := _flat_spectra(blocks, model, _SHAPE_CUT, _FLAT_SHARES[0])):
        return None
    power, bands = np.add(*halves), (slice(2, 4), slice(6, 8))
    (middle, across), (down, finest) = [
        [float(power[a, b].mean()) or 1e-100 for b in bands] for a in bands
    ]
    return middle * finest / (across * down), middle / finest


def _rounded(axes: Iterable[Array]) -> Correlation:
    return tuple(
        tuple(round(float(c), 3) for c in lags) if abs(lags[0]) > _WEAKEST else ()
        for lags in axes
    )


def _short_spectra(
    blocks: Blocks, model: NoiseModel, cut: float
) -> tuple[Array, Array] | None:
    """Return `_flat_spectra`, or the mean power of the dark blocks if there are many."""
    halves = _flat_spectra(blocks, model, cut, _FLAT_SHARES[0])
    dark = blocks.extremes[0] > _DARK
    if halves and dark.sum() > max(_DARK_SHARE * len(blocks), _FEWEST_DARK):
        # These hold a few photons each. Picking the flat ones among them would pick photons
        # that lie apart, and so find a correlation that is not there.
        return (blocks.power[dark].mean(axis=0) / 2,) * 2
    return halves


def _flat_spectra(
    blocks: Blocks, model: NoiseModel, cut: float, share: float
) -> tuple[Array, Array] | None:
    """Return the mean power in the blocks with least power under `cut`, and in the next."""
    if not len(blocks) or blocks.pixels.shape[1] == 1:
        return None
    variance = model.variance(blocks.means)
    variance, used = (
        np.maximum(variance, 1e-3 * variance.mean()),
        blocks.frequency >= cut,
    )
    texture, level = (
        np.einsum("nyx,yx->n", blocks.power, 1.0 * part) / variance
        for part in (~used, used)
    )
    order = np.argsort(texture, kind="stable")
    order = order[
        (level[order] > 0) & (level[order] < _OUTLYING * np.quantile(level, 0.75))
    ]
    first, second = int(share * len(order) / 2), int(share * len(order))
    if first < FEWEST_BLOCKS / 2 * blocks.overlap:
        return None
    power = blocks.power[order[:second]] / variance[order[:second], None, None]
    return power[:first].mean(axis=0), power[first:].mean(axis=0)


def _lags(power: Array, used: Array, count: int) -> list[Array]:
    """Return, per axis, the correlations whose DCT variances are nearest to `power`."""
    power = used * power + 1e-300
    across = np.ones(power.shape[1])
    for _ in range(_ROUNDS):
        down = power.sum(axis=1) / (used @ across)
        across = power.sum(axis=0) / (down @ used)
    return [_fitted_lags(spectrum, count) for spectrum in (down, across)]


def _fitted_lags(spectrum: Array, count: int) -> Array:
    spectrum, length = spectrum / spectrum.max(), len(spectrum)
    matrix = dct_matrix(length)
    bands = [
        np.eye(length, k=k) + np.eye(length, k=-k) * (k > 0) for k in range(count + 1)
    ]
    design = np.array([np.diag(matrix @ band @ matrix.T) for band in bands]).T
    weights = 1 / (spectrum + _WEIGHT_FLOOR)
    solution = np.linalg.lstsq(design * weights[:, None], spectrum * weights)[0]
    return np.clip(solution[1:] / solution[0], -_LARGEST_LAG, _LARGEST_LAG)
