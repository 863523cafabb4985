"""Simulated captures of simulated specimens, each with the noise model that a fit finds."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from specimens import between, isolated_spots, movie, specimen

from napari_mind import NoiseModel
from napari_mind.core.arrays import Array


class Capture(NamedTuple):
    noisy: Array
    truth: Array
    model: NoiseModel


def capture(rng, truth, spotted):
    """Add noise to a specimen. Its bright parts reach 0.2 to 40 sigma, or it is blank."""
    contrast = between(rng, 0.2, 2) if rng.random() < 0.25 else between(rng, 2, 40)
    # The more axes, the fainter is the faintest that can be made out.
    contrast *= 2 / truth.ndim
    truth = truth * (rng.random() > 0.04)
    if rng.random() < 0.25 and spotted:
        spots = isolated_spots(rng, truth.shape) * between(rng, 5, 20)
        truth = truth + spots / contrast
    # No fitted level is exact.
    misfit = rng.lognormal(0, 0.06)
    if rng.random() < 0.4:
        truth = contrast * truth
        noise, model = rng.standard_normal(truth.shape), {"sigma": misfit**0.5}
    else:
        dark, read = between(rng, 0.02, 30), rng.choice([0, 0, 0.3, 1, 2])
        floor = dark + read**2
        truth = dark + truth * contrast * (contrast / 4 + np.sqrt(floor))
        counts, excess = rng.poisson(truth), 0.0
        if rng.random() < 0.4:
            # A photomultiplier or an EMCCD: each photon has a gain of its own.
            excess = rng.uniform(0.2, 1)
            counts = rng.gamma(counts / excess, excess)
        noise = counts - truth + rng.normal(0, read, truth.shape)
        model = {"gain": misfit * (1 + excess), "read_noise": misfit**0.5 * read}
    correlation = {}
    if rng.random() < 0.2:
        side = between(rng, 0.03, 0.7)
        taps = np.array([side, 1, side]) / np.sqrt(1 + 2 * side**2)
        lags = np.correlate(taps, taps, "full")[3:]
        for axis in (-1, -2)[: min(rng.integers(1, 3), truth.ndim)]:
            noise = ndimage.correlate1d(noise, taps, axis, mode="wrap")
            correlation["YX"[axis]] = lags * rng.uniform(0.9, 1)
    return Capture(truth + noise, truth, NoiseModel(**model, correlation=correlation))


def drawn(shape, number, spotted):
    """Return the same capture for the same arguments. It may be `spotted` by isolated spots."""
    rng = np.random.default_rng([len(shape), number])
    filmed = len(shape) == 3 and rng.random() < 0.35
    return capture(rng, (movie if filmed else specimen)(rng, shape), spotted)
