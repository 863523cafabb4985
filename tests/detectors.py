"""Simulated detectors. Each gives a capture, its truth, and the keywords to go with it."""

import numpy as np
from scipy import ndimage


def emccd(light, rng):
    photons = 0.05 + 5 * light
    raw = rng.gamma(rng.poisson(photons), 60) + rng.normal(500, 10, light.shape)
    return raw.round(), 500 + 60 * photons, {}


def photomultiplier(light, rng):
    photons = 0.05 + 2 * light
    return rng.gamma(2.0 * rng.poisson(photons), 10).round(), 20 * photons, {}


def slow_detector_on_grain(light, rng):
    grain = ndimage.gaussian_filter(rng.standard_normal(light.shape), 1.5)
    electrons = (30 - 18 * light) * np.exp(0.2 * grain / grain.std())
    raw, truth = ndimage.convolve1d(
        [rng.poisson(electrons), electrons], [0.8, 2.4, 0.8]
    )
    return raw.round(), truth, {}


def bidirectional_scan(light, rng):
    photons = 2 + 40 * light
    photons[::2] = np.roll(photons[::2], 3, axis=1)
    return rng.poisson(photons), photons, {}


def hot_pixels(light, rng):
    truth = 102 + 40 * light
    raw = 100 + 2 * rng.poisson(1 + 20 * light)
    raw = rng.normal(raw, 3 * rng.lognormal(0, 0.4, light.shape))
    raw += rng.exponential(150, light.shape) * (rng.random(light.shape) < 0.003)
    return raw.round(), truth, {"defects": "remove"}


def _rising_gain(light, rng, count):
    gain = np.geomspace(1, 7, count)[:, None, None]
    truth = np.broadcast_to(8 + 80 * light[:96, :96], (count, 96, 96))
    return gain * rng.poisson(truth / gain), truth


def bleach_corrected(light, rng):
    return *_rising_gain(light, rng, 8), {"axes": "TYX"}


def gain_with_depth(light, rng):
    return *_rising_gain(light, rng, 14), {}


def fixed_pattern(light, rng):
    photons = 1 + 15 * light[:96, :96] * np.hanning(14)[1:-1, None, None]
    offset = 100 + rng.normal(0, 2, 96) + rng.normal(0, 2, (96, 96))
    raw = 2 * rng.poisson(photons) + rng.normal(
        offset - offset.mean(), 3, photons.shape
    )
    return (100 + raw).round(), 100 + 2 * photons, {"defects": "remove"}


DETECTORS = [
    emccd,
    photomultiplier,
    slow_detector_on_grain,
    bidirectional_scan,
    hot_pixels,
    bleach_corrected,
    gain_with_depth,
    fixed_pattern,
]
