"""How well `find_spots` finds and measures spots, in small scenes of each kind."""

import numpy as np
import spot_scenes as scenes
from images import folder
from scipy import ndimage, special

import napari_mind as mind

PHOTONS = mind.NoiseModel(gain=1)
AREA = 2 * np.pi * scenes.SD**2


def crowded(rng):
    places = rng.uniform(4, 92, (55, 2))
    return rng.poisson(20 + scenes.gaussians((96, 96), places, heights=200)), places


def among_fibres(rng):
    shape, places = (128, 128), rng.uniform(5, 123, (30, 2))
    spots = scenes.gaussians(shape, places, heights=60)
    return rng.poisson(10 + 40 * scenes.fibres(rng, shape, 7) + spots), places


def on_nuclei(rng):
    """Spots on textured nuclei with sharp rims, and on a background without photons."""
    shape, places = (120, 120), rng.uniform(4, 116, (25, 2))
    nuclei = scenes.gaussians(shape, scenes.lattice(rng, shape, 40), 11) > 0.5
    texture = ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
    bodies = ndimage.gaussian_filter(60.0 * nuclei, 1.3) * np.exp(0.8 * texture)
    return rng.poisson(bodies + scenes.gaussians(shape, places, heights=70)), places


def airy(rng):
    """Very bright Airy patterns, some of them with missing pixels."""
    places, grid = scenes.lattice(rng, (64, 96), 32), np.indices((64, 96))
    radii = 0.9 * np.linalg.norm(grid - places[..., None, None], axis=1)
    patterns = (2 * special.j1(radii) / radii) ** 2
    image = rng.poisson(20 + np.geomspace(1e3, 3e4, 6) @ patterns.swapaxes(0, 1))
    return np.where(rng.random(image.shape) < 0.01, np.nan, image), places


def volume(rng):
    """Spots with long tails along Z, and a fibre that runs through all planes."""
    shape, places = (20, 56, 56), rng.uniform((2, 3, 3), (17, 52, 52), (30, 3))
    heights = np.geomspace(15, 600, 30)
    spots = scenes.gaussians(shape, places, scenes.SDS_3D, heights)
    spots += scenes.gaussians(shape, places, (4, 1.3, 1.3), 0.1 * heights)
    fibre = scenes.gaussians(shape[1:], [(28, 28)], heights=60)
    return rng.poisson(10 + spots + fibre), places


def faint(rng):
    """Spots of three standard deviations of the noise, and their true intensity."""
    places, height = scenes.lattice(rng, (160, 160), 16), 3 * np.sqrt(20)
    image = rng.poisson(20 + scenes.gaussians((160, 160), places, heights=height))
    return image, places, height * AREA


def scores():
    """F1 and the intensities' bias and coverage are in per cent. False rows are counted."""
    rng, results = np.random.default_rng(0), {}
    image, places, truth = faint(rng)
    table = mind.find_spots(image, 3, noise=PHOTONS)
    inside = (table["intensity_low"] < truth) & (truth < table["intensity_high"])
    results["bias"] = 100 * (table["intensity"].sum() / truth / max(len(inside), 1) - 1)
    results["coverage"] = 100 * inside.sum() / max(len(inside), 1)
    found = [(scenes.places_of(table), places)]
    for scene in (crowded, among_fibres, on_nuclei, airy, volume):
        image, places = scene(rng)
        table = mind.find_spots(image, 3, noise=PHOTONS)
        found.append((scenes.places_of(table), places))
    right = sum(len(scenes.matches(*pair)[0]) for pair in found)
    rows, spots = np.sum([list(map(len, pair)) for pair in found], axis=0)
    tissue = np.asarray(mind.read(folder() / "counting/hybiss.tif"))[:200, :200]
    return {
        "F1": 200 * right / (rows + spots),
        "missed": spots - right,
        "false": rows - right,
        **results,
        "rows in real tissue": len(mind.find_spots(tissue, 3)["X"]),
    }
