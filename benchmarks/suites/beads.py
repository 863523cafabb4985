"""PSFs from simulated beads, for the constants in optics/beads/.

An error is the percentage of the PSF's intensity that lies in the wrong voxels. It is 100 if
the image is refused.
"""

import numpy as np
from scipy import fft, ndimage

import napari_mind as mind

ISOLATED = [(20.3, 21.7), (22.8, 70.1), (25.5, 120.4), (70.2, 24.6), (118.9, 75.5)]
UNUSABLE = [(70, 70), (71.5, 72), (120, 120), (120, 120.5), (70, 115), (70, 123)]
CORNERS = [(15, 20), (18, 50), (45, 30), (50, 62), (90, 90), (85, 25)]


def spots(places, sd=1.4, edge=144):
    y, x = np.indices((edge, edge))
    return sum(np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * sd**2)) for a, b in places)


def cone(z, y, x):
    """Return a wide-field bead in 13 planes, this far from the middle of its box."""
    down, across = np.meshgrid(*[fft.fftfreq(64)] * 2, indexing="ij")
    squares = down**2 + across**2
    defocus = 6 * squares * (np.arange(-6, 7) - z)[:, None, None]
    pupil = (squares < 0.04) * np.exp(2j * np.pi * (defocus - down * y - across * x))
    intensity = np.abs(fft.fftshift(fft.ifft2(pupil), (1, 2))) ** 2
    return intensity[:, 1:, 1:] / np.mean(squares < 0.04) ** 2


def measured(image):
    try:
        return np.asarray(mind.psf_from_beads(image))
    except ValueError:
        return None


def error(image, truth):
    if (psf := measured(image)) is None:
        return 100.0
    shape = np.maximum(psf.shape, truth.shape)
    found, right = (
        np.pad(k / k.sum(), (shape - k.shape)[:, None] // 2) for k in (psf, truth)
    )
    return 50 * np.abs(found - right).sum()


def planes(rng):
    """Beads among clumps and hot pixels, beside dirt, dim, and coarsely sampled."""
    y, x = np.indices((144, 144)) / 144
    uneven = 100 + 80 * x + 150 * np.exp(-((y - 0.4) ** 2 + (x - 0.5) ** 2) / 0.2)
    mixed = rng.poisson(uneven + 2000 * spots([*ISOLATED, *UNUSABLE, (142, 100)]))
    mixed[rng.integers(144, size=9), rng.integers(144, size=9)] += 1500
    dirty = rng.poisson(20 + 3000 * spots(ISOLATED) + 400 * spots([(74, 31)]))
    coarse = rng.poisson(20 + 3000 * spots(ISOLATED, 0.55))
    truth = spots([(10, 10)], edge=21)
    return {
        "mixed": error(mixed, truth),
        "dirty": error(dirty, truth),
        "dim": error(rng.poisson(20 + 40 * spots(ISOLATED)), truth),
        "coarse": error(coarse, spots([(10, 10)], 0.55, 21)),
    }


def cones(rng):
    """Wide-field beads whose cones overlap, on a drifting camera offset."""
    field = np.zeros((13, 183, 183))
    for top, left in CORNERS:
        field[:, top : top + 63, left : left + 63] += cone(*rng.uniform(-0.5, 0.5, 3))
    offset = 100 + np.linspace(3, -3, 13)[:, None, None]
    image = offset + rng.poisson(5 + 4000 * field[:, 20:-20, 20:-20])
    return {"cones": error(image, cone(0, 0, 0))}


def impostors(rng):
    """Nuclei, one cell, a texture and noise, none of which may pass for beads."""
    images = [
        rng.poisson(10 + 90 * (spots(ISOLATED, 9) > 0.4)),
        rng.poisson(10 + 90 * (spots([(70, 70)], 12) > 0.4)),
        ndimage.gaussian_filter(rng.random((64, 64)), 3),
        rng.random((32, 32)),
    ]
    return {"impostors accepted": sum(measured(one) is not None for one in images)}


def scores():
    rng = np.random.default_rng(0)
    return planes(rng) | cones(rng) | impostors(rng)
