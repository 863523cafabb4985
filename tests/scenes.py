"""Simulated images for the tests. Their noise has sigma 1."""

from importlib import resources

import numpy as np
from scipy import ndimage, signal

from napari_mind.denoising.learning.model import LearnedModel, Network


def scene(shape, contrast=8.0):
    """A ramp with a disc on it."""
    grid = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    radius = sum((g - 0.1) ** 2 for g, n in zip(grid, shape, strict=True) if n > 2)
    return contrast * (0.4 * grid[-1] + (radius < 0.4))


def noisy(shape, seed=0, contrast=8.0):
    return scene(shape, contrast) + np.random.default_rng(seed).standard_normal(shape)


def balls(shape, count, rng):
    """Soft round bodies, 16 to 28 pixels across, from 0 to 1."""
    grid, inside = np.ogrid[tuple(map(slice, shape))], np.zeros(shape)
    for centre in rng.uniform(0, shape, (count, len(shape))):
        distance = sum((g - c) ** 2 for g, c in zip(grid, centre, strict=True))
        inside[distance < rng.uniform(8, 14) ** 2] = 1
    return ndimage.gaussian_filter(inside, 1.5)


def specimen(rng, n=192):
    """Soft bodies, and spots as small as optics make them, from 0 to about 1."""
    spots = np.zeros((n, n))
    spots[tuple(rng.integers(0, n, (2, n // 6)))] = 7
    return 0.4 * balls((n, n), n // 24, rng) + ndimage.gaussian_filter(spots, 1.4)


def squareness(plane):
    """The fourth harmonic of the slopes' directions: 0 for round shapes, 1 for squares."""
    down, across = (
        g[8:-8, 8:-8] for g in np.gradient(ndimage.gaussian_filter(plane, 1))
    )
    return np.average(np.cos(4 * np.arctan2(down, across)), weights=down**2 + across**2)


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference, dtype=float))))


def gaussian_psf(*sds):
    kernel = np.ones(())
    for sd in sds:
        at = np.arange(-int(3 * sd), int(3 * sd) + 1)
        kernel = np.multiply.outer(kernel, np.exp(-0.5 * (at / sd) ** 2))
    return kernel / kernel.sum()


def through(psf, specimen):
    """Return the blurred image of a larger specimen, and the part of it that is in view."""
    image = signal.fftconvolve(specimen, psf, "valid")
    inner = zip(psf.shape, image.shape, strict=True)
    return image, specimen[tuple(slice(m // 2, m // 2 + n) for m, n in inner)]


CHANNEL_NAMES = ["DAPI", "GFP", "mCherry"]
CHANNELS = np.array([100 + 10**c * (8 + noisy((48, 56), c)) for c in range(3)]).astype(
    "u2"
)


def vesicles(shape, rng):
    """Crowded spots of one size, with up to about 8 photons. Each plane is another scene."""
    points = (rng.random(shape) < 0.008) * rng.lognormal(0, 0.4, shape)
    return 0.5 + 45 * ndimage.gaussian_filter(points, 1.3, axes=(-2, -1))


def general_model(joint_axes="YX", channels=1):
    """A model that needed no training: it has the weights that learning starts from."""
    name = "stack.npy" if len(joint_axes) > 2 else "plane.npy"
    weights = np.load(resources.files("napari_mind.denoising.learning") / name)
    return LearnedModel((Network(weights.tobytes(), 1.0, 0.5),) * channels, joint_axes)
