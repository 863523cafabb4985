"""Train the weights that `mind.learn` starts from, on simulated scenes alone.

    pip install ".[fitting]"
    python scripts/fitting/pretrain.py [plane] [stack]

Every draw is seeded. The targets are the true errors of the default picture. Each kind takes
about ten minutes on one core, and 1 GB.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from captures import capture
from specimens import movie, particles, specimen

from napari_mind.core.monitor import SILENT
from napari_mind.denoising.filter.volume import NoisyVolume
from napari_mind.denoising.learning import training
from napari_mind.denoising.learning.examples import Example
from napari_mind.denoising.learning.inputs import Maps
from napari_mind.denoising.learning.model import layer_weights, weight_count
from napari_mind.denoising.stages import denoise_volume

# The scenes' shape and number, and the iterations of training.
KINDS = {"plane": ((96, 96), 2400, 9000), "stack": ((14, 64, 64), 560, 7000)}
# This share of the noise's variance is added to each scene's error, so that nearly empty
# scenes, whose error can fall without end, do not outweigh the others.
NEGLIGIBLE = 0.03
# Exact targets allow longer iterations than noisy ones do.
RATE = 0.012


def simulated(shape, number):
    rng = np.random.default_rng([len(shape), number, 1])
    scenes = [specimen, movie, particles]
    scene = rng.choice(
        scenes, p=[0.4, 0.25, 0.35] if len(shape) == 3 else [0.8, 0, 0.2]
    )
    noisy, truth, uniform_noise = capture(rng, scene(rng, shape), spotted=True)
    correlation = uniform_noise.correlation_along("ZYX"[-len(shape) :])
    timed = len(shape) == 3 and scene is not specimen
    volume = NoisyVolume(
        noisy, np.zeros(shape, bool), None, uniform_noise, correlation, timed
    )
    default = denoise_volume(volume, SILENT)
    maps = Maps.of(default, uniform_noise)
    error = ((truth - default.picture) / maps.sigma).astype(np.float32)
    weight = 1 / (np.mean(error**2) + NEGLIGIBLE)
    return Example(maps, error, np.broadcast_to(weight, shape))


def initial(stacked, rng):
    """Return random weights whose output is zero, so that training starts at the default."""
    weights = np.zeros(weight_count(stacked), np.float32)
    for name, (filters, _) in layer_weights(weights, stacked).items():
        if name != "exit":
            filters[...] = rng.normal(0, filters[0].size ** -0.5, filters.shape)
    return weights


def pretrained(shape, scenes, iterations):
    rng = np.random.default_rng(len(shape))
    examples = [simulated(shape, number) for number in range(scenes)]
    start = initial(len(shape) == 3, rng)
    return training.train(
        start, examples, lambda iteration: iteration / iterations, rng, RATE
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    for kind in sys.argv[1:] or KINDS:
        weights = pretrained(*KINDS[kind]).astype("<f2")
        np.save(Path(training.__file__).with_name(f"{kind}.npy"), weights)
