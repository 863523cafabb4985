"""Estimates the correlation of the noise along the two axes of a plane."""

import math
from collections.abc import Iterable

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import STRONG_CORRELATION, Blocks, dct_matrix
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample

# A weaker correlation than this is taken as none, since faint texture can mimic it.
_WEAKEST = 0.04
# A block with more than this share of its pixels on the lowest value holds no structure.
_DARK = 0.7
# Noise is as strong in the flattest blocks as in the next flattest. Texture is not.
# Ever smaller shares of the blocks are tried, until their two halves agree.
_FLAT_SHARES, _UNEVEN = (0.55, 0.3, 0.15), 1.15
# The lowest frequency that a fit uses. Texture is strongest where both axes' frequencies are
# low, and a product of two spectra is known without that corner.
_CUT = 0.45
# Noise that is smooth along one axis is faint at that axis's high frequencies, so texture
# shows further out. On a simulated fine grain, it mimics 0.09 at _CUT and none at this one.
_SMOOTH_CUT = 0.75
# A spectrum that is no product is fitted in that corner too, from this frequency on.
_WHOLE_CUT = 0.1
# How far a spectrum may be from a product, to be fitted as one. In simulations, filtered
# noise on a textured scene stays under 1.5. Demosaiced FMD captures have 6 or more.
_NEAR_PRODUCT = 2
# Interpolation and demosaicing stay under this. What is smoother than that, and even all
# over, is a specimen's texture.
_STRONGEST = 0.8
_LONG_EDGE, _LONG_LAGS = 16, 6
# A weak correlation is fitted as far as `correlation.coloured` can follow it. By then it
# has fallen to this share, as an exponential with a range of up to 17 pixels does.
_FAR_LAGS, _FADED = 8, 0.7
# In one image, noise that is smoother than this may as well be texture.
_SUSPECT = 0.7
# A filter that made the noise smooth left a spectrum that is a product of two, to within
# this factor. Demosaicing does not, but its power falls by more than _STEEP from the middle
# frequencies to the highest. Texture on top of white noise does neither.
_SEPARABLE, _STEEP = 1.25, 18


def strong_correlation(blocks: Blocks, model: NoiseModel) -> Correlation:
    """Return the correlation over two pixels if it looks strong along an axis, or none.

    A product of two spectra is fitted to the blocks with the least texture. That shows
    an axis's low frequencies at the other axis's high ones, free of signal.
    """
    if not (halves := _short_spectra(blocks, model, _CUT)):
        return (), ()
    used, power = blocks.frequency >= _CUT, np.add(*halves)
    least, both = (np.max(_lags(p, used, 1)) for p in (halves[0], power))
    # Edges mimic a strong correlation too, but leave none in the flattest blocks.
    if both > STRONG_CORRELATION and least > STRONG_CORRELATION / 3:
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
    # What would be left in blocks without any texture.
    clean = np.abs(both) - 2 * np.maximum(np.sign(both) * (more - least), 0)
    error = math.sqrt(2 * blocks.overlap / (_FLAT_SHARES[0] * len(blocks) * used.sum()))
    return _rounded((both * (clean > max(_WEAKEST, 4 * error)))[:, None])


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
    # What would be left in blocks without any texture.
    clean = both - 2 * np.maximum(more - least, 0)
    pixels = _FLAT_SHARES[0] * len(blocks) * _LONG_EDGE**2 / 2 / min(blocks.overlap, 2)
    reaches = clean[1:4].mean() > max(_WEAKEST, 4 / math.sqrt(pixels))
    # The offsets of whole rows do not fade, and are a pattern.
    fades = both[-2:].mean() < _FADED * both[:2].mean()
    return (
        _rounded([both])[0]
        if reaches and fades and both[0] < STRONG_CORRELATION
        else ()
    )


def long_correlation(sample: Sample, model: NoiseModel) -> Correlation:
    """Return a strong correlation to its full range, or none if it is the texture's.

    Texture at the lowest frequencies would pass for a correlation that reaches far, so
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
    if not (halves := _flat_spectra(blocks, model, 0.3, _FLAT_SHARES[0])):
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
    if halves and dark.sum() > max(len(blocks) / 4, 200):
        # These hold a few lone events. Picking the flat ones among them would pick events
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
    order = order[(level[order] > 0) & (level[order] < 3 * np.quantile(level, 0.75))]
    first, second = int(share * len(order) / 2), int(share * len(order))
    if first < 12 * blocks.overlap:
        return None
    power = blocks.power[order[:second]] / variance[order[:second], None, None]
    return power[:first].mean(axis=0), power[first:].mean(axis=0)


def _lags(power: Array, used: Array, count: int) -> list[Array]:
    """Return, per axis, the correlations whose DCT variances are nearest to `power`."""
    power = used * power + 1e-300
    across = np.ones(power.shape[1])
    for _ in range(50):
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
    weights = 1 / (spectrum + 0.2)
    solution = np.linalg.lstsq(design * weights[:, None], spectrum * weights)[0]
    return np.clip(solution[1:] / solution[0], -0.95, 0.95)
