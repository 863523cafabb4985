"""Train the networks of the denoiser on simulated scenes alone, and write `weights.json`.

    pip install ".[fitting]"
    python scripts/fitting/fit.py [line] [plane] [stack]

Every draw is seeded. A shrinkage network is trained first on single coefficients, which is
quick, and then on the error of whole pictures. A detail network is trained on what that leaves.
Each scene counts by the logarithm of its error, as in a mean PSNR.
"""

import json
import sys
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import torch
from captures import drawn

from napari_mind.denoising.filter import context, details, perceptron, shrinkage
from napari_mind.denoising.filter.depth import combine_slices
from napari_mind.denoising.filter.pyramid import pyramid_for
from napari_mind.denoising.filter.smoothing import smooth_by_strides
from napari_mind.denoising.filter.volume import bounded

# The scenes' shapes and number, and how many whole pictures the second stage sees.
KINDS = {
    "line": ([(4096,)], 1500, 3000),
    "plane": ([(128, 128)], 2400, 2400),
    "stack": ([(20, 64, 64), (8, 96, 96), (36, 48, 48), (14, 80, 80)], 800, 1000),
}
SHRINKAGE_UNITS, DETAIL_UNITS = (23, 11), (15, 7)
# This share of the noise's variance is added to each scene's error, so that nearly empty
# scenes, whose error can fall without end, do not outweigh the others.
NEGLIGIBLE = 0.03
MIRRORED = {context.BEFORE: context.AFTER, context.AFTER: context.BEFORE}
SAMPLES, BATCH, ITERATIONS = 3_000_000, 8192, 5000


class Scene:
    """A capture as the denoiser sees it: a stack of periodic planes."""

    def __init__(self, shape, number, spotted):
        noisy, truth, self.model = drawn(shape, number, spotted)
        stacked = (1,) * (3 - len(shape)) + shape
        self.noisy, self.truth = (
            a.reshape(stacked).astype("f4") for a in (noisy, truth)
        )
        self.correlation = self.model.correlation_along("ZYX")
        self.noise = float(self.model.variance(truth).mean())
        variance = (
            self.model.variance(smooth_by_strides(self.noisy, 1, 1)) + 1e-6 * self.noise
        )
        self.variance = bounded(variance.astype("f4"))

    def analysed(self):
        """Return each level's matrix and slabs, and a row of inputs for each coefficient."""
        levels, rows = [], []
        for matrix, slabs in shrinkage.levels_with_inputs(
            self.noisy, self.variance, self.correlation, whole=True
        ):
            slabs, inputs = zip(*slabs, strict=True)
            levels.append((matrix, slabs))
            for octave in zip(*inputs, strict=True):
                rows += [chunk.copy() for chunks in octave for _, chunk in chunks]
        return levels, np.concatenate(rows, axis=1).T

    def error(self, estimate):
        return np.mean(np.square(estimate - self.truth)) + NEGLIGIBLE * self.noise


def octaves(levels):
    """Return the coefficients of each level's octaves, with the slabs stacked."""
    return [
        np.stack(octave)
        for _, slabs in levels
        for octave in zip(*(slab.octaves for slab in slabs), strict=True)
    ]


def flat(levels):
    return np.concatenate([values.ravel() for values in octaves(levels)])


def alike(levels, stack):
    """Return another stack's coefficients, in the order of `flat`."""
    found = []
    for matrix, _ in levels:
        spectra = list(map(shrinkage.spectra_of, combine_slices(matrix, stack)))
        for octave in pyramid_for(stack.shape[1:]).octaves:
            found += [octave.analyse(one).ravel() for one in spectra]
    return np.concatenate(found)


def filtered(levels, factors):
    stacked = octaves(levels)
    shares = np.split(factors, np.cumsum([values.size for values in stacked])[:-1])
    scaled = (
        v * share.reshape(v.shape) for v, share in zip(stacked, shares, strict=True)
    )
    total = 0
    for matrix, slabs in levels:
        level = [next(scaled) for _ in slabs[0].octaves]
        parts = [
            slab._replace(octaves=list(values), rest=slab.rest.copy()).synthesised()
            for slab, *values in zip(slabs, *level, strict=True)
        ]
        total += combine_slices(
            matrix.reshape(-1, matrix.shape[2]).T, np.concatenate(parts)
        )
    return total


class Trainable(torch.nn.Module):
    """`Network`, with derivatives. Inputs that mirror each other share their weights."""

    def __init__(self, sizes, wanted=()):
        super().__init__()
        torch.manual_seed(0)
        self.layers = torch.nn.ModuleList(map(torch.nn.Linear, sizes, sizes[1:]))
        self.mirror = list(range(sizes[0]))
        for i, one in enumerate(wanted):
            image = one._replace(
                turn=one.turn and -one.turn, source=MIRRORED.get(one.source, one.source)
            )
            self.mirror[i] = wanted.index(image)
        self.layers[2].bias.data -= 2

    def first(self):
        return (self.layers[0].weight + self.layers[0].weight[:, self.mirror]) / 2

    def forward(self, inputs):
        values = torch.addmm(self.layers[0].bias, inputs, self.first().T).relu_()
        total = self.layers[2](self.layers[1](values).relu_())
        power = (1 + total.clamp(-16, 64) / 16).square().square().square().square()
        return power / (1 + power)

    def weights(self):
        weights = [self.first(), *(layer.weight for layer in self.layers[1:])]
        return [
            torch.column_stack([w, layer.bias])
            .detach()
            .double()
            .round(decimals=4)
            .tolist()
            for w, layer in zip(weights, self.layers, strict=True)
        ]

    def network(self):
        return perceptron.Perceptron(
            *(np.array(layer, "f4") for layer in self.weights())
        )


def descend(trainable, rate, iterations, find_gradient):
    optimiser = torch.optim.Adam(trainable.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, iterations, pct_start=0.1, cycle_momentum=False
    )
    for iteration in range(iterations):
        optimiser.zero_grad()
        find_gradient(iteration)
        torch.nn.utils.clip_grad_norm_(trainable.parameters(), 1)
        optimiser.step()
        schedule.step()


def regress(trainable, samples):
    """Fit shares so that the updates, each times its share, add up to the target.

    `samples` has (inputs, updates, target) per scene, with a row for each sample.
    """
    inputs, updates, target = (
        torch.from_numpy(np.concatenate(column).astype("f4"))
        for column in zip(*samples, strict=True)
    )

    def find_gradient(_):
        at = torch.randint(len(inputs), (BATCH,))
        reached = (trainable(inputs[at]) * updates[at]).sum(axis=1)
        (reached - target[at]).square().mean().backward()

    descend(trainable, 0.01, ITERATIONS, find_gradient)


def coefficient_samples(scene, count, rng):
    levels, inputs = scene.analysed()
    noisy, true = flat(levels), alike(levels, scene.truth)
    power = np.square(np.abs(noisy)) + 1e-9 * scene.noise
    # The oracle's Wiener filter stands in for the picture's error.
    ideal = np.square(np.abs(true))
    ideal /= ideal + np.mean(np.square(np.abs(noisy - true))) + 1e-9
    weights = power / scene.error(filtered(levels, ideal)) / scene.truth.size
    # Coarse octaves have few coefficients, and each matters more.
    chances = np.concatenate([np.full(v.size, v.size**-0.4) for v in octaves(levels)])
    chances /= chances.sum()
    at = rng.choice(len(power), count, p=chances)
    best = (true * noisy.conj()).real / power
    update = np.sqrt(weights[at] / chances[at])
    return inputs[at], update[:, None], update * best[at]


def fit_shrinkage(scene_of, count, pictures):
    rng = np.random.default_rng(0)
    samples = [
        coefficient_samples(scene_of(n), SAMPLES // count, rng) for n in range(count)
    ]
    wanted = (
        context.STACK_INPUTS if len(scene_of(0).noisy) > 1 else context.PLANE_INPUTS
    )
    trainable = Trainable([samples[0][0].shape[1], *SHRINKAGE_UNITS, 1], wanted)
    regress(trainable, samples)

    def find_gradient(iteration):
        for number in (2 * iteration, 2 * iteration + 1):
            scene = scene_of(number % count)
            levels, inputs = scene.analysed()
            factors = trainable(torch.from_numpy(inputs))[:, 0]
            estimate = filtered(levels, factors.detach().numpy())
            # The pyramid is tight, so analysis is the adjoint of synthesis.
            slope = (alike(levels, estimate - scene.truth) * flat(levels).conj()).real
            slope /= scene.error(estimate) * estimate.size
            factors.backward(torch.from_numpy(slope))

    descend(trainable, 0.002, pictures // 2, find_gradient)
    return trainable


def fit_details(scene_of, count, shrinker):
    rng, samples = np.random.default_rng(0), []
    for scene in map(scene_of, range(count)):
        levels, inputs = scene.analysed()
        estimate = filtered(levels, shrinker(np.ascontiguousarray(inputs.T))[0])
        planes = zip(estimate, scene.noisy, scene.variance, strict=True)
        updates, inputs = zip(
            *(details.updates_and_inputs(*p) for p in planes), strict=True
        )
        unit = np.sqrt(scene.error(estimate))
        updates = np.stack(updates, axis=1).reshape(2, -1).T / unit
        left = (scene.truth - estimate).ravel() / unit
        # Large errors are rare, and are what the network is for.
        chances = 0.3 + np.minimum(np.square(left, dtype=float), 50)
        at = rng.choice(len(left), SAMPLES // count, p=chances / chances.sum())
        weights = np.sqrt(chances.mean() / chances[at])
        samples.append(
            (
                np.hstack(inputs).T[at],
                updates[at] * weights[:, None],
                left[at] * weights,
            )
        )
    trainable = Trainable([len(inputs[0]), *DETAIL_UNITS, 2])
    regress(trainable, samples)
    return trainable


def fit(kind):
    torch.set_num_threads(1)
    shapes, count, pictures = KINDS[kind]

    def scene_of(number, spotted):
        return Scene(shapes[number % len(shapes)], number, spotted)

    # Isolated spots are left to the detail network. Shrinkage that kept them would keep noise.
    shrinker = fit_shrinkage(cache(partial(scene_of, spotted=False)), count, pictures)
    detail = fit_details(partial(scene_of, spotted=True), count, shrinker.network())
    return {kind: shrinker.weights(), f"{kind} details": detail.weights()}


if __name__ == "__main__":
    with get_context("spawn").Pool(2) as pool:
        for fitted in pool.imap_unordered(fit, sys.argv[1:] or reversed(KINDS)):
            networks = json.loads(perceptron.FILE.read_bytes()) | fitted
            text = json.dumps(networks, sort_keys=True)
            text = text.replace("], [", "],\n[").replace(', "', ',\n"')
            perceptron.FILE.write_text(text + "\n", encoding="utf-8")
            print("Fitted", *fitted, sep="\n  ", flush=True)
