"""How much of a known specimen the significance map covers, and how much beside it."""

import numpy as np
import spot_scenes as scenes
from scipy import ndimage

from napari_mind import NoiseModel, evidence

SHAPE = (128, 128)


def specimens(rng):
    """Yield bright spots, faint fibres and a disc, in photons."""
    yield 300 * scenes.gaussians(SHAPE, scenes.lattice(rng, SHAPE, 64))
    yield 12 * scenes.fibres(rng, SHAPE, 2)
    disc = np.hypot(*(np.indices(SHAPE) - 64)) < 22
    yield 15 * ndimage.gaussian_filter(1.0 * disc, 1.3)


def mapped(image):
    return evidence(image, noise=NoiseModel(gain=1), threshold=5).map


def scores():
    """The cover is in per cent of the objects. The other scores count pixels."""
    rng, cover, halo, dark = np.random.default_rng(0), [], 0, 0
    for specimen in specimens(rng):
        found, inside = mapped(rng.poisson(20 + specimen)), specimen > 6
        cover.append(100 * np.mean(found[inside] > 0))
        halo += np.sum(found[~ndimage.binary_dilation(inside, iterations=3)] > 0)
        dark += np.sum(found < 0)
    gaps = rng.poisson(20 + 2.0 * np.indices(SHAPE)[1]).astype(float)
    gaps[30:70, 30:90] = np.nan
    return {
        "cover": np.mean(cover),
        "halo": halo,
        "dark side lobes": dark,
        "beside a gap": np.count_nonzero(mapped(gaps)),
        "in sparse photons": np.count_nonzero(mapped(rng.poisson(0.02, SHAPE))),
    }
