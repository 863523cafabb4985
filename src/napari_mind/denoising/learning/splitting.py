"""Splits one noisy volume into two whose noise is independent.

With a random n that has p (1 - p) times the noise's covariance, y - n / (1 - p) and y + n / p
are uncorrelated, and both have the ground truth as their mean (Recorrupted-to-Recorrupted: Pang
et al., CVPR 2021). For photon counts, n comes from giving each photon to one of the two at
random, and they are exactly independent (Monroy et al., CVPR 2025).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.denoising.filter.volume import NoisyVolume
from napari_mind.noise.correlation import coloured

#: The p above. On vesicles, 0.12 and 0.35 each gave about 0.05 dB less.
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


class Split(NamedTuple):
    #: A slightly noisier volume, and a far noisier one.
    noisier: NoisyVolume
    target: Array
    #: Whether whole photons were split, so that the two are independent.
    exact: bool


def split(volume: NoisyVolume, rng: np.random.Generator) -> Split:
    data, share, law = volume.measured, TARGET_SHARE, volume.law
    factor = np.broadcast_to(
        1.0 if volume.factor is None else volume.factor, data.shape
    )
    # The variance is about linear in the intensity, so a pixel's own value gives it without
    # bias. A local mean would make n depend on the neighbours' noise, which a network exploits.
    variance = factor * law.variance(data)
    signal, dark = data - data.min(), factor * law.variance(np.array(data.min()))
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
    drawn += coloured(level * rng.standard_normal(data.shape), volume.correlation)
    noisier = replace(
        volume, measured=data - drawn / (1 - share), factor=factor / (1 - share)
    )
    return Split(noisier, data + drawn / share, exact)
