"""Scores the noise fit on simulated images, whose noise is known. Lower is always better.

An error of a variance is the mean of |log(fitted / true)|, in percent. An error of a
correlation is summed over the distances, and multiplied by 100. The other scores count images.
"""

import io
from functools import cache

import numpy as np
from images import paper_image, simulated
from PIL import Image
from scipy import ndimage, signal

import napari_mind as mind
from napari_mind.noise.audit import patch_findings
from napari_mind.noise.defects import HOT, isolated_pixels
from napari_mind.noise.fit import fit_noise
from napari_mind.noise.sample import Sample
from napari_mind.noise.stabiliser import stabiliser_for

EDGE = 160
SHAPE = (EDGE, EDGE)


def spots(rng, count, sd, edge=EDGE):
    """Return Gaussian spots with a height of 1."""
    points = np.zeros((edge, edge))
    points[tuple(rng.integers(4, edge - 4, (2, count)))] = 2 * np.pi * sd**2
    return ndimage.gaussian_filter(points, sd)


def smooth(rng, sd):
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), sd)
    return field / field.std()


def cells(rng):
    """Return bodies and spots on a dark background, from 0 to about 1."""
    return smooth(rng, 7).clip(0) / 3 + spots(rng, 20, 1.4) / 2


def variance_error(model, intensities, variances):
    ratios = model.variance(np.asarray(intensities, float)) / variances
    return 100 * np.abs(np.log(np.maximum(ratios, 1e-3))).mean()


@cache
def detector_images():
    """Return images, each with its ground truth and its true variance."""
    rng, found = np.random.default_rng(0), []
    for scene in (cells(rng), paper_image("cell")[48:208, 48:208]):
        dim, bright = 0.05 + 3 * scene, 5 + 90 * scene
        hot = (rng.random(SHAPE) < 0.003) * rng.exponential(150, SHAPE)
        combed = bright.copy()
        combed[::2] = np.roll(bright[::2], 3, axis=1)
        grain = bright * np.exp(0.2 * smooth(rng, 1.2))
        found += [
            (rng.poisson(dim), dim, dim),
            (
                rng.normal(rng.gamma(rng.poisson(dim), 60), 10),
                60 * dim,
                7200 * dim + 100,
            ),
            (rng.normal(2 * rng.poisson(bright), 3) + hot, 2 * bright, 4 * bright + 9),
            (rng.poisson(bright).clip(0, np.quantile(bright, 0.95)), bright, bright),
            (rng.poisson(combed), combed, combed),
            (rng.poisson(grain), grain, grain),
            (bright * rng.normal(1, 0.1, SHAPE), bright, np.square(0.1 * bright)),
            (rng.normal(bright, 4).clip(0), bright, np.full(SHAPE, 16)),
        ]
    return found


def detectors():
    errors = []
    for image, truth, variance in detector_images():
        # The fit must hold in bright areas too, although they are rare.
        at = np.argsort(truth, None)[
            (np.array([0.2, 0.7, 0.9, 0.99]) * truth.size).astype(int)
        ]
        model = mind.estimate_noise(image)
        errors.append(variance_error(model, truth.flat[at], variance.flat[at]))
    return {"detectors": np.mean(errors)}


@cache
def paper_images():
    names = ("BIRN", "brain", "butterfly", "camera", "cell")
    return [(simulated(name, snr).noisy, snr**-2) for name in names for snr in (10, 20)]


def sharp_images():
    """Score the paper's sharp images under Gaussian noise."""
    models = [(mind.estimate_noise(image), true) for image, true in paper_images()]
    return {
        "sharp": np.mean([variance_error(m, [0.2, 0.8], true) for m, true in models]),
        "sharp not Gaussian": sum(model.kind != "gaussian" for model, _ in models),
    }


@cache
def spot_images():
    """Return spots on an even background, a bright intensity, and the variance there."""
    rng, found = np.random.default_rng(1), []
    kinds = [
        (20, 40, 1.3),
        (20, 200, 1.3),
        (100, 2000, 1.3),
        (20, 10, 1.3),
        (500, 2000, 3),
    ]
    for background, height, sd in kinds * 3:
        truth, bright = (
            background + height * spots(rng, 6, sd, 96),
            background + height / 2,
        )
        found += [
            (rng.poisson(truth) * 1.0, bright, bright),
            (rng.normal(rng.poisson(truth), 4), bright, bright + 16),
            (rng.normal(truth, background**0.5), bright, background),
        ]
    return found


def even_backgrounds():
    errors = [
        variance_error(fit_noise(Sample([image]), "YX"), [at], true)
        for image, at, true in spot_images()
    ]
    return {"spots": np.mean(errors)}


@cache
def correlated_images():
    """Return images, each with its noise alone."""
    rng = np.random.default_rng(2)
    slow = signal.lfilter([0.6], [1, -0.8], rng.normal(size=SHAPE))
    noises = [smooth(rng, sds) for sds in (0, 0.4, 0.6, 0.7, (0, 1), (0.4, 0.8))]
    noises.append(0.15**0.5 * slow + 0.85**0.5 * rng.normal(size=SHAPE))
    scenes = (20 * cells(rng), 20 * cells(rng) + smooth(rng, 1.5))
    return [(scene + noise, noise) for noise in noises for scene in scenes]


def correlations():
    errors = []
    for image, noise in correlated_images():
        fitted = mind.estimate_noise(image).correlation_along("YX")
        for axis, lags in enumerate(fitted):
            true = [np.mean(noise * np.roll(noise, n, axis)) for n in range(1, 5)]
            errors.append(np.abs(np.pad(lags, (0, 4))[:4] - true).sum())
    return {"correlation": 100 * np.mean(errors)}


@cache
def stack_images():
    """Return stacks, each with its planes' variances, its correlation and its pattern."""
    rng, found = np.random.default_rng(3), []
    scene, ones = 20 * cells(rng)[:64, :64] + smooth(rng, 1)[:64, :64], np.ones(12)
    for last in (1, 1.4, 6):
        variances = np.geomspace(1, last, 12)
        found.append(
            (
                rng.normal(scene, variances[:, None, None] ** 0.5),
                variances,
                0,
                (0, 0, 0),
            )
        )
    for lag in (0.15, 0.5):
        noise = signal.lfilter(
            [(1 - lag**2) ** 0.5], [1, -lag], rng.normal(size=(20, 64, 64)), 0
        )
        found.append((scene + noise[8:], ones, lag, (0, 0, 0)))
    for sds in ((0.4, 0, 0), (0, 0.25, 0), (1, 0.5, 0.5)):
        offsets = sum(map(rng.normal, (0, 0, 0), sds, ((64, 64), 64, (64, 1))))
        found.append((rng.normal(scene + offsets, 1, (12, 64, 64)), ones, 0, sds))
    return found


def stacks():
    errors = []
    for stack, variances, lag, sds in stack_images():
        model = mind.estimate_noise(stack, axes="TYX")
        factors = model.level_at("T", np.arange(len(stack)))
        errors.append(
            (
                variance_error(model, stack.mean(axis=(1, 2)), variances / factors),
                100 * abs(model.correlation.get("T", [0])[0] - lag),
                100 * np.abs(np.subtract(model.pattern or 0, sds)).sum(),
            )
        )
    names = ("planes", "correlation along T", "pattern")
    return dict(zip(names, np.mean(errors, axis=0), strict=True))


def as_jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(image.clip(0, 255).astype("u1")).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file), float)


@cache
def doubtful_images():
    """Return images, each with its ground truth, and whether it deserves a warning."""
    rng = np.random.default_rng(4)
    truth, grain = 30 + 150 * cells(rng), 100 + 10 * smooth(rng, 1)
    streaks = 2 + ndimage.uniform_filter1d(9000.0 * (rng.random(SHAPE) < 0.003), 9)
    uneven = [np.where(np.arange(EDGE) < EDGE // 2, 3, sd) for sd in (6, 12)]
    return [
        *((rng.normal(truth, sd), truth, True) for sd in uneven),
        *((as_jpeg(rng.normal(truth, 6), q), truth, True) for q in (40, 75)),
        (rng.normal(grain, 0.5), grain, True),
        (rng.poisson(streaks) * 1.0, streaks, False),
        *((image * 1.0, truth, False) for image, truth, _ in detector_images()[:8]),
    ]


def warnings():
    wrong = 0
    for image, truth, deserved in doubtful_images():
        model = mind.estimate_noise(image)
        found = patch_findings(
            image, model.variance(truth), model.correlation_along("YX")
        )
        wrong += bool(model.doubt or found.doubt(fitted=True)) != deserved
    return {"wrong warnings": wrong}


def hot_pixels():
    """Count false hot pixels in bright spots under a Gaussian model, and real ones missed."""
    rng, false, missed = np.random.default_rng(5), 0, 0
    for sd in (2, 3, 4) * 4:
        image = rng.poisson(100 + 1000 * spots(rng, 40, sd)) * 1.0
        gaussian = stabiliser_for(mind.NoiseModel(sigma=10))
        false += np.sum(isolated_pixels(image, gaussian, HOT).height > 0)
        hot = rng.random(SHAPE) < 0.003
        image += hot * 15 * np.sqrt(image)
        hot[isolated_pixels(image, stabiliser_for(mind.NoiseModel(gain=1)), HOT).at] = (
            False
        )
        missed += hot.sum()
    return {"false hot pixels": false, "missed hot pixels": missed}


def scores():
    parts = (
        detectors,
        sharp_images,
        even_backgrounds,
        correlations,
        stacks,
        warnings,
        hot_pixels,
    )
    return {name: float(value) for part in parts for name, value in part().items()}
