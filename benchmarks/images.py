"""The public test images, found through MIND_DATA."""

import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from scipy import ndimage
from skimage import color, data, io, transform

from napari_mind.core.arrays import Array


class Pair(NamedTuple):
    noisy: Array
    truth: Array
    peak: float


def folder() -> Path:
    if not os.environ.get("MIND_DATA"):
        sys.exit("Set MIND_DATA to the folder of test images: see docs/benchmarks.md.")
    return Path(os.environ["MIND_DATA"])


def paper_image(name: str) -> Array:
    """Return one of the paper's 256 x 256 images, with a peak of 1."""
    if name == "camera":
        image = transform.downscale_local_mean(data.camera(), 2)
    else:
        image = io.imread(folder() / "paper" / f"{name}.png")
        image = color.rgb2gray(image[..., :3]) if image.ndim == 3 else image
    return image / image.max()


def simulated(name: str, snr: float = 20, seed: int = 0) -> Pair:
    truth = paper_image(name)
    noise = np.random.default_rng(seed).standard_normal(truth.shape) / snr
    return Pair((truth + noise).astype(np.float32), truth, 1.0)


def captured(group: str = "pairs") -> dict[str, Pair]:
    """Return "pairs" or "dim", with each truth matched in brightness to its capture."""
    pairs = {}
    for name, about in json.loads(
        (folder() / group / "pairs.json").read_text()
    ).items():
        noisy, truth = (
            tifffile.imread(folder() / group / name / f"{part}.tif")
            for part in ("noisy", "truth")
        )
        pairs[name] = Pair(
            noisy, about["gain"] * truth + about["offset"], about["peak"]
        )
    return pairs


def dim_movie(name: str, seed: int = 0, photons: float = 6) -> tuple[Array, Array]:
    """Return simulated photon counts of a bright stack, and their ground truth."""
    scene = tifffile.imread(folder() / name).astype(float)
    scene = ndimage.gaussian_filter(scene, (0, 0.5, 0.5))
    scene = np.maximum(scene - np.quantile(scene, 0.01), 0)
    truth = 0.5 + photons * scene / np.quantile(scene, 0.995)
    return np.random.default_rng(seed).poisson(truth), truth
