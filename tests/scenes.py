"""Simulated images for the tests. Their noise has sigma 1."""

import numpy as np


def scene(shape, contrast=8.0):
    """A ramp with a disc on it."""
    grid = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    radius = sum((g - 0.1) ** 2 for g, n in zip(grid, shape, strict=True) if n > 2)
    return contrast * (0.4 * grid[-1] + (radius < 0.4))


def noisy(shape, seed=0, contrast=8.0):
    return scene(shape, contrast) + np.random.default_rng(seed).standard_normal(shape)


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference, dtype=float))))
