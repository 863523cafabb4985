"""Examples to learn from, or to score on, made from a noisy volume alone.

A noisy volume y is split into two. With a random n that has p (1 - p) times the noise's
covariance, y - n / (1 - p) and y + n / p are uncorrelated, and both have the ground truth as
their mean (Recorrupted-to-Recorrupted: Pang et al., CVPR 2021). For photon counts, n comes from
giving each photon to one of the two at random, and they are exactly independent (Monroy et al.,
CVPR 2025).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Shape
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.volume import NoisyVolume
from napari_mind.denoising.learning.inputs import Maps
from napari_mind.denoising.stages import denoise_volume
from napari_mind.noise.correlation import colour_noise

# The next four constants choose the regressors that `_without` removes. They are chosen by
# hand, to cover the ways in which a fitted noise model is wrong on real detectors.
# These are the lags, as (rows, columns), at which the fitted correlation may be wrong.
_LAGS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))
# For correlated noise, the standard deviations of local means that reach further.
_SMOOTHING_SDS = (1, 2)
# The length in pixels over which the offset of a row or a column is seen.
_LINE = 31
# The knots of a linear spline of the residual: in sigma, and as a share of a dim pixel's value.
_KNOTS, _DARK_KNOTS = (-1.5, -0.8, -0.3, 0.3, 1, 2, 3), (-1, -0.8, -0.6, -0.4)
# This many pixels are converted to float64 at a time, which only limits the memory.
_PIECE = 2**15

#: The p above. The value is empirical.
TARGET_SHARE = 0.2
# The photons themselves are split if this share of the pixels lie this close, in photons, to
# the lowest value. Added Gaussian noise would blur that peak of the histogram, and the training
# data would be unlike the real data. Both numbers are chosen by hand.
_EMPTY_SHARE, _EMPTY = 0.01, 0.15
# This limit only keeps the counts within the range of integers.
_MOST_PHOTONS = 1e9
# The counts are whole numbers if those under the first number lie this close to integers, on
# average. For continuous values, that mean distance is 0.25.
_FEW, _WHOLE = 3.5, 0.15


class Example(NamedTuple):
    maps: Maps
    #: A noisy measurement of the default picture's error, in units of sigma.
    target: Array
    #: How much each pixel counts. Missing pixels do not.
    weight: Array


def example(volume: NoisyVolume, seed: Shape, monitor: Monitor) -> Example:
    """Split the volume, and denoise one part. The other shows what that got wrong."""
    noisier, other, exact = split(volume, np.random.default_rng(seed))
    default, present = denoise_volume(noisier, monitor), ~volume.missing
    maps = Maps.of(default, volume.uniform_noise, volume.correlated)
    levels = [np.ones_like(maps.photon), maps.photon, maps.photon**2]
    leaks = _linear_leaks(maps, volume.correlated)
    if not exact:
        leaks += _curved_leaks(maps, levels)
    target = ((other - default.picture) / maps.sigma).astype(np.float32)
    # This lies between equal weights in sigma, which suit dim parts, and those of the PSNR.
    weight = present * (maps.sigma / maps.sigma.mean())
    return Example(maps, _without(leaks, target, levels, present), weight)


def _without(
    leaks: list[Array], target: Array, levels: list[Array], present: Array
) -> Array:
    """Take out of the target whatever these functions of the residual predict.

    No fitted noise model is exact, so some of the input's noise leaks into the target. A
    network would learn to keep that noise, and its score would rise for it. The default's
    true error is nearly orthogonal to these functions, so little else is lost.
    """
    rows = np.array([*levels, *leaks]).reshape(-1, target.size)
    rows *= present.ravel()
    values = (target * present).ravel()
    gram, products = np.zeros((len(rows),) * 2), np.zeros(len(rows))
    for start in range(0, len(values), _PIECE):
        piece = rows[:, start : start + _PIECE].astype(np.float64)
        gram += piece @ piece.T
        products += piece @ values[start : start + _PIECE]
    factors, first = np.linalg.lstsq(gram, products, rcond=1e-8)[0], slice(len(levels))
    # What the level alone predicts is no leak, since noise has a mean of zero at any level.
    factors[first] -= np.linalg.lstsq(gram[first, first], products[first], rcond=1e-8)[
        0
    ]
    leaked = np.einsum("k,kn", factors.astype(np.float32), rows)
    return (values - leaked).reshape(target.shape)


def _linear_leaks(maps: Maps, correlated: bool) -> list[Array]:
    """Return what leaks if the noise's level or its correlation is misjudged."""
    residual, plane = maps.residual, (-2, -1)
    near = [
        ndimage.gaussian_filter(residual, w, axes=plane)
        for w in _SMOOTHING_SDS * correlated
    ]
    return [
        *(values * level for values in (residual, *near) for level in (1, maps.photon)),
        *(_on_both_sides(residual, lag, plane) for lag in _LAGS),
        *(ndimage.uniform_filter1d(residual, _LINE, axis) for axis in plane),
        # A pattern that is fixed to the sensor comes again in the next plane.
        *(_on_both_sides(residual, (1,), (axis,)) for axis in range(residual.ndim - 2)),
    ]


def _curved_leaks(maps: Maps, levels: list[Array]) -> list[Array]:
    """Return what leaks if the noise is not Gaussian, or its variance is wrong."""
    residual = maps.residual
    return [
        residual * maps.height,
        residual * levels[-1],
        *(
            np.maximum(residual - knot, 0) * level
            for knot in _KNOTS
            for level in levels
        ),
        *(np.minimum(residual * maps.photon - knot, 0) for knot in _DARK_KNOTS),
    ]


def _on_both_sides(values: Array, lag: Shape, axes: Shape) -> Array:
    return np.roll(values, lag, axes) + np.roll(values, [-n for n in lag], axes)


class Split(NamedTuple):
    #: A slightly noisier volume, and a far noisier one.
    noisier: NoisyVolume
    target: Array
    #: Whether whole photons were split, so that the two are independent.
    exact: bool


def split(volume: NoisyVolume, rng: np.random.Generator) -> Split:
    data, share, uniform_noise = volume.measured, TARGET_SHARE, volume.uniform_noise
    factor = np.broadcast_to(
        1.0 if volume.factor is None else volume.factor, data.shape
    )
    # The variance is about linear in the intensity, so a pixel's own value gives it without
    # bias. A local mean would make n depend on the neighbours' noise, which a network exploits.
    variance = factor * uniform_noise.variance(data)
    signal, dark = (
        data - data.min(),
        factor * uniform_noise.variance(np.array(data.min())),
    )
    lit, photons = variance > dark, np.zeros_like(data)
    photons[lit] = signal[lit] ** 2 / (variance - dark)[lit]
    empty = np.mean((signal == 0) | (lit & (photons < _EMPTY)))
    drawn, exact = np.zeros_like(data), False
    if lit.any() and empty > _EMPTY_SHARE and not any(volume.correlation):
        # Where the gain varies, as in an EMCCD, a pixel's photons share its signal equally.
        counts = np.clip(np.rint(photons), 1, _MOST_PHOTONS).astype(np.int64)
        drawn = lit * signal * (rng.binomial(counts, share) / counts - share)
        variance = np.minimum(variance, dark)
        few = photons[(photons > _EMPTY) & (photons < _FEW)]
        exact = bool(np.abs(few - np.rint(few)).sum() < _WHOLE * len(few))
    level = np.sqrt(share * (1 - share) * variance)
    drawn += colour_noise(level * rng.standard_normal(data.shape), volume.correlation)
    noisier = replace(
        volume, measured=data - drawn / (1 - share), factor=factor / (1 - share)
    )
    return Split(noisier, data + drawn / share, exact)
