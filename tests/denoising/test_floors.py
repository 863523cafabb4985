"""The picture's quality on seeded, simulated scenes, so that no sample data is needed.

Each floor lies 0.1 dB under the measured PSNR. Raise it when the picture improves.
"""

import numpy as np
import pytest
from scenes import balls, rms, specimen, vesicles
from scipy import ndimage

import napari_mind as mind
from napari_mind.denoising.filter.volume import NoisyVolume


def fibres(rng, shape=(160, 160)):
    field = ndimage.gaussian_filter(rng.normal(size=shape), 7)
    return ndimage.gaussian_filter(np.exp(-np.square(8 * field / field.std())), 0.8)


def photons(truth, rng):
    return rng.poisson(truth), truth


def gaussian(truth, rng):
    return rng.normal(truth), truth


def drifting(rng):
    frames = [
        np.roll(scene, t // 2, 0) for scene in [specimen(rng, 96)] for t in range(16)
    ]
    return photons(1 + 8 * np.array(frames), rng)


def volume(rng):
    return photons(
        1 + 5 * balls((24, 64, 64), 5, rng) + vesicles((24, 64, 64), rng), rng
    )


CASES = {
    "dim vesicles": (lambda rng: photons(vesicles((160, 160), rng), rng), {}, 31.97),
    "bright cells": (lambda rng: photons(10 + 200 * specimen(rng), rng), {}, 44.99),
    "fibres": (lambda rng: gaussian(6 * fibres(rng), rng), {}, 27.18),
    "a volume": (volume, {}, 33.16),
    "a movie": (drifting, {"axes": "TYX", "joint_axes": "TYX"}, 39.22),
}


def psnr(name):
    make, settings, _ = CASES[name]
    raw, truth = make(np.random.default_rng(0))
    result = mind.denoise(raw, threshold=5, **settings)
    return 20 * np.log10(np.ptp(truth) / rms(result - truth))


@pytest.mark.parametrize("name", CASES)
def test_the_picture_is_no_worse_than_it_was(name):
    assert psnr(name) > CASES[name][2]


@pytest.mark.parametrize("name", ["dim vesicles", "fibres", "a volume"])
def test_the_floors_notice_a_filter_that_assumes_twice_the_variance(name, monkeypatch):
    usual = NoisyVolume.variance_times
    monkeypatch.setattr(
        NoisyVolume, "variance_times", lambda self, f: usual(self, 2 * f)
    )
    assert psnr(name) < CASES[name][2] - 0.5
