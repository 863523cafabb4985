"""How often `find_steps` counts right, under each kind of noise that it allows for."""

import numpy as np
from scipy import ndimage, signal

import napari_mind as mind

DRAWS = 20
BLEACHING = np.repeat([4.0, 3, 2, 1, 0], [40, 60, 100, 150, 250])
EARLY = np.repeat([2.0, 1, 0], [20, 20, 560])
BLINKING = np.repeat(np.arange(20) % 2, np.tile([6, 30, 12, 8, 50], 4))


def autoregressive(rng, coefficient, samples):
    white = rng.normal(0, np.sqrt(1 - coefficient**2), samples + 200)
    return signal.lfilter([1], [1, -coefficient], white)[200:]


def photons(rng, levels):
    return rng.poisson(0.3 + 40 * levels)


def emccd(rng, levels):
    return rng.normal(rng.gamma(rng.poisson(0.3 + 100 * levels), 60), 10)


def white(rng, levels):
    return rng.normal(2 * levels)


def running_mean(rng, levels):
    return ndimage.uniform_filter1d(rng.normal(5 * levels), 7)


def smoothed(rng, levels):
    return ndimage.gaussian_filter1d(rng.normal(5 * levels), 1.5)


def correlated(rng, levels):
    return 5 * levels + autoregressive(rng, 0.8, len(levels))


def slow_noise(rng, levels):
    return rng.normal(8 * levels + autoregressive(rng, 0.95, len(levels)))


def burst(rng, levels):
    """White noise that is three times as strong in one stretch."""
    return rng.normal(8 * levels, 1 + 2 * (np.arange(len(levels)) // 60 == 7))


def drift(rng, levels):
    return rng.normal(6 * levels + np.linspace(10, 0, len(levels)))


NOISES = (photons, emccd, white, running_mean, smoothed, correlated, slow_noise, burst)


def count_errors(cases, draws=DRAWS):
    """Return the number of steps found less the true number, for each draw of each case."""
    rng = np.random.default_rng(0)
    return np.array(
        [
            len(mind.find_steps(draw(rng, levels), min_step=min_step).changes)
            - np.count_nonzero(np.diff(levels))
            for draw, levels, min_step in cases
            for _ in range(draws)
        ]
    )


def scores():
    """All are percentages of the traces. Most false steps in noise are in `slow_noise`."""
    cases = [(draw, BLEACHING, None) for draw in NOISES]
    cases += [(photons, EARLY, None), (emccd, EARLY, None), (photons, BLINKING, None)]
    errors = count_errors([*cases, (drift, BLEACHING, 4)])
    flat = count_errors([(draw, np.zeros(200), None) for draw in NOISES])
    short = count_errors([(white, np.zeros(n), None) for n in (8, 12, 20)], 2 * DRAWS)
    return {
        "right count": 100 * np.mean(errors == 0),
        "too many": 100 * np.mean(errors > 0),
        "false steps in noise": 100 * np.mean(flat > 0),
        "in short traces": 100 * np.mean(short > 0),
    }
