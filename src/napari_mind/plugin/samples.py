"""Simulated sample data, which needs no download."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array

LayerData = tuple[Any, dict[str, Any], str]


def _captured(photons: Array, generator: np.random.Generator) -> Array:
    """Apply a camera: shot noise, a gain of 4, an offset of 100 and read noise."""
    counts = 4 * generator.poisson(photons) + generator.normal(100, 4, photons.shape)
    return np.rint(counts).astype(np.uint16)


def cells() -> list[LayerData]:
    """Return a dim 2D image of nuclei, filaments and vesicles."""
    generator = np.random.default_rng(0)
    size = 384
    y, x = np.indices((size, size))
    scene = np.zeros((size, size))
    chromatin = ndimage.gaussian_filter(generator.standard_normal(scene.shape), 2.5)
    for centre in np.array([(95, 110), (120, 285), (275, 90), (280, 265)]):
        nucleus = np.hypot((y - centre[0]) / 26, (x - centre[1]) / 34) < 1
        scene += nucleus * 14 * (1 + 2 * chromatin)
        for _ in range(22):
            heading = (
                generator.uniform(0, 2 * np.pi)
                + generator.normal(0, 0.04, 110).cumsum()
            )
            path = centre + np.column_stack([np.sin(heading), np.cos(heading)]).cumsum(
                0
            )
            np.add.at(scene, tuple(np.clip(path[30:], 0, size - 1).astype(int).T), 22)
    scene[tuple(generator.integers(size, size=(2, 60)))] += 200
    image = _captured(2 + ndimage.gaussian_filter(scene, 1.3), generator)
    about = {"name": "cells", "axis_labels": ("y", "x"), "contrast_limits": (95, 185)}
    return [(image, about, "image")]


def time_lapse() -> list[LayerData]:
    """Return a TZYX stack of drifting nuclei, with voxels twice as deep as wide."""
    generator = np.random.default_rng(1)
    z, y, x = np.indices((16, 96, 96))
    centres = generator.uniform((5, 16, 16), (11, 80, 80), (6, 3))
    drift = generator.normal(0, (0.1, 1.5, 1.5), (6, 3))
    frames = []
    for time in range(6):
        scene = np.zeros(z.shape)
        for cz, cy, cx in centres + time * drift:
            scene += 10 * (4 * (z - cz) ** 2 + (y - cy) ** 2 + (x - cx) ** 2 < 81)
        frames.append(2 + ndimage.gaussian_filter(scene, (0.8, 1.2, 1.2)))
    about = {"name": "nuclei", "axis_labels": tuple("tzyx"), "scale": (1, 2, 1, 1)}
    return [(_captured(np.array(frames), generator), about, "image")]
