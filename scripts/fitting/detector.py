"""Train the networks that propose spots, on simulated scenes alone.

    pip install ".[fitting]"
    python scripts/fitting/detector.py [plane] [stack]

Every draw is seeded. Each kind takes about a quarter of an hour on one core, and 3 GB.
"""

import sys

import numpy as np
import torch
from spotted import gaussians, scene
from torch.nn import functional

from napari_mind.denoising.learning.muon import Muon
from napari_mind.measuring.spots import detector

# The least and the greatest number of planes in a scene, the edge of a plane, the number of
# scenes, the iterations of training, and the number of feature maps. A stack's network is
# narrower, since it runs on many more pixels.
KINDS = {
    "plane": ((1, 1), 64, 18000, 11000, 32),
    "stack": ((2, 22), 48, 5000, 34000, 16),
}
BATCH, RATE, ADAM_RATE = 10, 0.02, 0.004
# The weight of the error in a spot's size, beside the cross-entropy of its centre.
SIZE_WEIGHT = 2.0


def example(depths, edge, number):
    """Return a scene's features, and its targets: the centres and the sizes of its spots."""
    rng = np.random.default_rng([edge, number])
    shape = (rng.integers(depths[0], depths[1] + 1), edge, edge)
    image, variance, places, sds = scene(rng, shape)
    targets = np.zeros((*shape, 3), np.float32)
    for place, sd in zip(places, sds, strict=True):
        pixel, narrow = np.rint(place), np.maximum(0.45 * sd, 0.55)
        box = tuple(
            slice(max(int(p - r), 0), max(int(p + r + 1), 0))
            for p, r in zip(pixel, np.ceil(3 * narrow), strict=True)
        )
        if (part := targets[box]).size:
            # The pixel that holds the centre has the value one.
            peak = np.exp(np.square((pixel - place) / narrow).sum() / 2)
            start = [one.start for one in box]
            mark = gaussians(part.shape[:3], place[None] - start, narrow[None], peak)
            own = mark > part[..., 0]
            part[own, 0], part[own, 1:] = (
                mark[own],
                np.log([sd[0], np.sqrt(sd[1] * sd[2])]),
            )
    if shape[0] == 1:
        targets[..., 1] = 0
    return detector.features(image, variance).astype("f2"), targets.clip(
        None, (1, 9, 9)
    ).astype("f2")


def initial(inputs, width, rng):
    """Return each layer's filters and biases, for the first half of its outputs."""
    half = width // 2
    shapes = [
        (half, inputs, 3, 3),
        *[(half, 2 * half, 3, 3)] * len(detector.DILATIONS),
        (3, half, 1, 1),
    ]
    scales = [1.4, *[0.6] * len(detector.DILATIONS), 0.1]
    filters = [
        rng.normal(0, scale / np.prod(shape[1:]) ** 0.5, shape)
        for shape, scale in zip(shapes, scales, strict=True)
    ]
    biases = [np.zeros(len(one)) for one in filters]
    biases[-1][0] = -4
    return [
        [torch.tensor(one, dtype=torch.float32, requires_grad=True) for one in part]
        for part in (filters, biases)
    ]


def symmetric(filters, biases):
    """Return the whole layers. The second half of the maps sees the transposed image."""
    layers = []
    for number, (own, bias) in enumerate(zip(filters[:-1], biases, strict=False)):
        twin = own.transpose(2, 3).roll(len(own) if number else 0, 1)
        layers.append((torch.cat([own, twin]), bias.repeat(2)))
    return [*layers, (filters[-1].repeat(1, 2, 1, 1), biases[-1])]


def outputs(layers, inputs):
    """Run the network on (crop, input, row, column), as `detector.detect` does."""
    first, *hidden, last = layers
    values = functional.conv2d(inputs, *first, padding=1).relu()
    for layer, step in zip(hidden, detector.DILATIONS, strict=True):
        values = values + functional.conv2d(values, *layer, 1, step, step).relu()
    return functional.conv2d(values, *last)


def batch(examples, rng):
    crops = []
    for number in rng.integers(len(examples), size=BATCH):
        maps, targets = examples[number]
        flips = tuple(slice(None, None, step) for step in rng.choice([1, -1], 3))
        plane = rng.integers(len(maps))
        inputs = detector.inputs_at(maps[flips].astype("f4"), plane)
        crops.append(np.concatenate([targets[flips][plane], inputs], axis=-1))
    both = torch.from_numpy(np.stack(crops)).permute(0, 3, 1, 2)
    return both[:, 3:].contiguous(memory_format=torch.channels_last), both[:, :3]


def loss_of(found, targets):
    centres = targets[:, :1]
    entropy = functional.binary_cross_entropy_with_logits(
        found[:, :1], centres, reduction="none"
    )
    sizes = centres * (found[:, 1:] - targets[:, 1:]).square().sum(1, keepdim=True)
    # A wide spot covers more pixels, and a crowded scene has more spots. Neither may dominate.
    weights = (centres.sum((1, 2, 3), keepdim=True) + 30) ** -0.5
    return (weights * (entropy + SIZE_WEIGHT * sizes)).sum() / BATCH


def trained(depths, edge, scenes, iterations, width):
    """Return the filters and the biases of each layer in turn."""
    rng = np.random.default_rng(edge)
    examples = [example(depths, edge, number) for number in range(scenes)]
    filters, biases = initial(batch(examples, rng)[0].shape[1], width, rng)
    muon, adam = Muon(filters[:-1]), torch.optim.Adam([filters[-1], *biases])
    for iteration in range(iterations):
        share = min((iteration + 1) / 50, 1, 1.5 * (1 - iteration / iterations))
        inputs, targets = batch(examples, rng)
        with torch.autocast("cpu", torch.bfloat16):
            found = outputs(symmetric(filters, biases), inputs)
        loss_of(found.float(), targets).backward()
        muon.update(share * RATE)
        adam.param_groups[0]["lr"] = share * ADAM_RATE
        adam.step()
        adam.zero_grad()
    return [
        one.detach().numpy() for layer in symmetric(filters, biases) for one in layer
    ]


if __name__ == "__main__":
    torch.set_num_threads(1)
    for kind in sys.argv[1:] or KINDS:
        weights = [one.astype("<f2") for one in trained(*KINDS[kind])]
        np.savez(detector.weights_file(kind == "stack"), *weights)
