"""Estimates the correlation of the noise along the two axes of a plane."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import STRONG_CORRELATION, Blocks, dct_matrix
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel

# A weaker correlation than this is taken as none, since faint texture can mimic it.
_WEAKEST = 0.04
# Noise is as strong in the flattest blocks as in the next flattest. Texture is not.
# Ever smaller shares of the blocks are tried, until their two halves agree.
_FLAT_SHARES, _UNEVEN = (0.55, 0.3, 0.15), 1.15
# The lowest frequency that each fit uses.
_SHORT_CUT, _LONG_CUT = 0.45, 0.1
# Interpolation and demosaicing stay under this. What is smoother than that, and even all
# over, is a specimen's texture.
_STRONGEST = 0.8
_LONG_EDGE, _LONG_LAGS = 16, 6


def short_correlation(blocks: Blocks, model: NoiseModel) -> tuple[Correlation, bool]:
    """Return the correlation between neighbours, and whether it looks strong.

    A product of two spectra is fitted to the blocks with the least texture. That shows
    an axis's low frequencies at the other axis's high ones, free of signal.
    """
    halves = _flat_spectra(blocks, model, _SHORT_CUT, _FLAT_SHARES[0])
    if halves is None:
        return ((), ()), False
    used = blocks.frequency >= _SHORT_CUT
    least, more, both = (
        np.ravel(_lags(p, used, 1)) for p in (*halves, np.add(*halves))
    )
    if both.max() > STRONG_CORRELATION:
        return _rounded(_lags(np.add(*halves), used, 2)), True
    # What would be left in blocks without any texture.
    clean = np.abs(both) - 2 * np.maximum(np.sign(both) * (more - least), 0)
    error = math.sqrt(2 * blocks.overlap / (_FLAT_SHARES[0] * len(blocks) * used.sum()))
    return _rounded((both * (clean > max(_WEAKEST, 4 * error)))[:, None]), False


def long_correlation(planes: Sequence[Array], model: NoiseModel) -> Correlation:
    """Return a strong correlation to its full range, or none if it is the texture's."""
    for edge in (_LONG_EDGE, _LONG_EDGE // 2):
        blocks, cut = Blocks.of(planes, edge), _LONG_CUT * _LONG_EDGE / edge
        for share in _FLAT_SHARES:
            if halves := _flat_spectra(blocks, model, cut, share):
                used = blocks.frequency >= cut
                if halves[1][used].sum() <= _UNEVEN * halves[0][used].sum():
                    count = _LONG_LAGS * edge // _LONG_EDGE
                    found = _lags(np.add(*halves), used, count)
                    plausible = max(lags[0] for lags in found) <= _STRONGEST
                    return _rounded(found) if plausible else ((), ())
    return (), ()


def _rounded(axes: Iterable[Array]) -> Correlation:
    return tuple(
        tuple(round(float(c), 3) for c in lags) if abs(lags[0]) > _WEAKEST else ()
        for lags in axes
    )


def _flat_spectra(
    blocks: Blocks, model: NoiseModel, cut: float, share: float
) -> tuple[Array, Array] | None:
    """Return the mean power in the blocks with least power under `cut`, and in the next."""
    if not len(blocks) or blocks.pixels.shape[1] == 1:
        return None
    variance = model.variance(blocks.means)
    power = blocks.power / np.maximum(variance, 1e-3 * variance.mean())[:, None, None]
    used = blocks.frequency >= cut
    texture, level = power[:, ~used].sum(axis=1), power[:, used].sum(axis=1)
    order = np.argsort(texture, kind="stable")
    order = order[(level[order] > 0) & (level[order] < 3 * np.quantile(level, 0.75))]
    first, second = int(share * len(order) / 2), int(share * len(order))
    if first < 12 * blocks.overlap:
        return None
    return power[order[:first]].mean(axis=0), power[order[first:second]].mean(axis=0)


def _lags(power: Array, used: Array, count: int) -> list[Array]:
    """Return, per axis, the correlations whose DCT variances are nearest to `power`."""
    power = used * power + 1e-300
    across = np.ones(power.shape[1])
    for _ in range(50):
        down = power.sum(axis=1) / (used @ across)
        across = power.sum(axis=0) / (down @ used)
    found = []
    for spectrum in (down / down.max(), across / across.max()):
        length, matrix = len(spectrum), dct_matrix(len(spectrum))
        bands = [
            np.eye(length, k=k) + np.eye(length, k=-k) * (k > 0)
            for k in range(count + 1)
        ]
        design = np.array([np.diag(matrix @ band @ matrix.T) for band in bands]).T
        weights = 1 / (spectrum + 0.2)
        solution = np.linalg.lstsq(design * weights[:, None], spectrum * weights)[0]
        found.append(np.clip(solution[1:] / solution[0], -0.95, 0.95))
    return found
