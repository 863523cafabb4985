"""Scores of the default result on images and stacks: real captures, and seeded simulations."""

from functools import cache

import numpy as np
from images import captured, dim_movie
from intensities import spot_field
from scipy import ndimage
from yardsticks import psnr

import napari_mind as mind

# The threshold is given, so that no run waits for a calibration. It is a typical one.
THRESHOLD = 5.2


def denoise(raw, noise, **settings):
    return mind.denoise(raw, noise=noise, threshold=THRESHOLD, **settings)


def mean_psnr(cases):
    return np.mean(
        [psnr(denoise(raw, noise), truth, peak) for raw, truth, peak, noise in cases]
    )


@cache
def real_pairs():
    pairs = [*captured("dim").values(), *captured("pairs").values()]
    return [(*pair, mind.estimate_noise(pair.noisy)) for pair in pairs]


def cells(rng, edge=256):
    """Return round bodies and small spots, from 0 to about 1."""
    bodies = ndimage.gaussian_filter(rng.normal(size=(edge, edge)), 9)
    spots = 7.0 * (rng.random((edge, edge)) < 0.001)
    return ndimage.gaussian_filter(0.4 * (bodies > 0.7 * bodies.std()) + spots, 1.4)


@cache
def detectors():
    """An EMCCD, a dim photomultiplier, an sCMOS with its map, and missing pixels."""
    rng = np.random.default_rng(0)
    scene = cells(rng)
    dim, read = 0.05 + 4 * scene, 1.5 * rng.lognormal(0, 0.6, scene.shape)
    emccd = 500 + rng.gamma(rng.poisson(dim), 60) + rng.normal(0, 10, dim.shape)
    photomultiplier = rng.gamma(2.0 * rng.poisson(dim / 2), 10).round()
    scmos = 100 + rng.poisson(2 * dim) + rng.normal(0, read)
    camera = mind.NoiseModel(gain=1, offset=100, read_noise=read)
    holed = np.where(rng.random(dim.shape) < 0.7, rng.normal(dim), np.nan)
    return [
        (emccd, 500 + 60 * dim, mind.estimate_noise(emccd)),
        (photomultiplier, 10 * dim, mind.estimate_noise(photomultiplier)),
        (scmos, 100 + 2 * dim, camera),
        (holed, dim, mind.NoiseModel(sigma=1)),
    ]


def detector_psnr():
    found = []
    for raw, truth, noise in detectors():
        measured = np.isfinite(raw)
        found.append(
            psnr(denoise(raw, noise)[measured], truth[measured], np.ptp(truth))
        )
    return np.mean(found)


@cache
def stacks():
    """Two real specimens in 3D, and a still scene, under simulated shot noise."""
    found = [dim_movie(f"movies/{name}.tif", photons=10) for name in ("golgi", "dapi")]
    still = np.tile(dim_movie("live/vesicles_1.tif")[1][0, :96, :96], (24, 1, 1))
    found.append((np.random.default_rng(0).poisson(still), still))
    part, counts = np.s_[:24, :128, :128], mind.NoiseModel(gain=1)
    return [(raw[part], truth[part], np.ptp(truth), counts) for raw, truth in found]


def spot_intensity(height, sd):
    """Return the percentage of isolated spots' intensity that is kept, in Gaussian noise."""
    rng, found, true = np.random.default_rng(0), 0.0, 0.0
    for _ in range(2):
        spots, inside = spot_field(sd, 48, rng)
        result = denoise(rng.normal(height * spots), mind.NoiseModel(sigma=1))
        found += (result[inside] - np.median(result[~inside])).sum()
        true += height * spots[inside].sum()
    return 100 * found / true


def ringing():
    """Return the RMS error in sigma, in the flat areas beside bright beads and discs."""
    rng, errors = np.random.default_rng(0), []
    for background in (0.3, 5):
        beads = 2e4 * spot_field(1.2, 64, rng)[0] / 9
        discs = ndimage.gaussian_filter(100.0 * (spot_field(8, 64, rng)[0] > 0.3), 1)
        for bright in (beads, discs):
            raw = rng.poisson(background + bright)
            distance = ndimage.distance_transform_edt(bright < 0.01 * background)
            error = denoise(raw, mind.NoiseModel(gain=1)) - background
            errors.append(error[(distance > 0) & (distance < 8)] / np.sqrt(background))
    return np.sqrt(np.mean(np.square(np.concatenate(errors))))


@cache
def empty_fields():
    rng = np.random.default_rng(0)
    counts = [rng.poisson(mean, (384, 384)) for mean in (0.05, 0.5)]
    emccd = [500 + rng.gamma(n, 60) + rng.normal(0, 10, n.shape) for n in counts]
    scmos = 100 + counts[1] + rng.normal(0, 1.5 * rng.lognormal(0, 0.4, (384, 384)))
    holed = np.where(rng.random((384, 384)) < 0.4, rng.normal(size=(384, 384)), np.nan)
    fields = [(raw, mind.estimate_noise(raw)) for raw in (*counts, *emccd, scmos)]
    return [*fields, (holed, mind.NoiseModel(sigma=1))]


def false_dots():
    """Return the dots of over 0.3 sigma in a million pixels of empty, dim fields."""
    count = pixels = 0
    for raw, noise in empty_fields():
        result = denoise(raw, noise)
        result = np.nan_to_num(result, nan=np.nanmean(result))
        height = np.abs(result - ndimage.uniform_filter(result, 11))
        count += ndimage.label(height > 0.3 * np.nanstd(raw))[1]
        pixels += raw.size
    return 1e6 * count / pixels


def lost_intensity():
    """Return the largest percentage of the total that a dim EMCCD or photomultiplier loses."""
    emccd, (photomultiplier, _, noise) = empty_fields()[2], detectors()[1]
    return 100 * max(
        abs(raw.mean() - denoise(raw, noise).mean()) / (raw.mean() - offset)
        for raw, noise, offset in ((*emccd, 500), (photomultiplier, noise, 0))
    )


def undershoot():
    """Return how many photons the darkest pixel beside bright spots lies below zero."""
    rng = np.random.default_rng(0)
    raw = rng.poisson(0.2 + 300 * spot_field(0.5, 48, rng)[0])
    return max(0, -denoise(raw, mind.NoiseModel(gain=1)).min())


SCORES = {
    "real pairs, dB": lambda: mean_psnr(real_pairs()),
    "detectors, dB": detector_psnr,
    "stacks, dB": lambda: mean_psnr(stacks()),
    "faint spots, %": lambda: spot_intensity(3, 1.5),
    "narrow spots, %": lambda: spot_intensity(10, 0.5),
    "intensity lost, %": lost_intensity,
    "ringing, sigma": ringing,
    "undershoot, photons": undershoot,
    "false dots": false_dots,
}


def scores():
    return {name: float(score()) for name, score in SCORES.items()}
