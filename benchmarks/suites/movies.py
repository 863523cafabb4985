"""Scores of denoising across time, on seeded movies with shot noise."""

from functools import cache

import numpy as np
from images import dim_movie
from scipy import ndimage, signal
from yardsticks import psnr

import napari_mind as mind
from suites.denoiser import cells, denoise


def across_time(truth):
    raw = np.random.default_rng(1).poisson(truth)
    return denoise(raw, mind.NoiseModel(gain=1), axes="TYX", joint_axes="TYX")


def movie_psnr(*truths):
    return np.mean([psnr(across_time(one), one, np.ptp(one)) for one in truths])


@cache
def drifting(speed):
    rng = np.random.default_rng(0)
    scene = dim_movie("live/vesicles_2.tif")[1][0]
    path = speed * rng.normal(0.3, 1.2, (30, 2)).cumsum(axis=0)
    frames = np.array([ndimage.shift(scene, at, mode="mirror") for at in path])
    return frames[:, :96, :96].clip(0)


@cache
def flashing():
    """Return a movie of cells with calcium transients, their masks, and the spikes."""
    rng, (y, x) = np.random.default_rng(0), np.indices((64, 64))
    masks = np.array(
        [np.hypot(y - a, x - b) < 4.6 for a, b in rng.uniform(6, 58, (14, 2))]
    )
    spikes = 1.5 * (rng.random((200, len(masks))) < 0.02)
    traces = signal.lfilter([1], [1, -0.88], spikes, axis=0)
    shapes = ndimage.gaussian_filter(1.0 * masks, (0, 1, 1))
    return 2 + 2 * np.tensordot(traces, shapes, 1), masks, spikes


def transients():
    """Return the PSNR, and the percentage of the transients' rise that the result keeps."""
    truth, masks, spikes = flashing()
    result, (when, which) = across_time(truth), np.nonzero(spikes[2:])
    traces = [np.array([m[:, k].mean(axis=1) for k in masks]) for m in (result, truth)]
    kept, true = ((t[which, when + 2] - t[which, when]).mean() for t in traces)
    return psnr(result, truth, np.ptp(truth)), 100 * kept / true


def flashes():
    """Return the percentage of the peak that is kept of spots that show in one frame."""
    rng = np.random.default_rng(0)
    still, points = 2 + 8 * cells(rng, 96), np.zeros((24, 96, 96))
    points[np.arange(2, 22), *rng.integers(8, 88, (2, 20))] = 130
    spots = ndimage.gaussian_filter(points, (0, 1.3, 1.3))
    return (
        100
        * (across_time(still + spots) - still)[points > 0].sum()
        / spots[points > 0].sum()
    )


@cache
def changing():
    """Return real scenes that change quickly: moving comets, and moving vesicles."""
    names = ("movies/comets.tif", "live/vesicles_3.tif")
    return [dim_movie(name)[1][:24, :96, :96] for name in names]


def scores():
    rng = np.random.default_rng(0)
    decibels, rise = transients()
    return {
        "drift, dB": movie_psnr(drifting(0.25), drifting(1)),
        "fast motion, dB": movie_psnr(*changing()),
        "unrelated frames, dB": movie_psnr(
            np.array([2 + 25 * cells(rng, 96) for _ in range(12)])
        ),
        "calcium, dB": decibels,
        "transients, %": rise,
        "flashes, %": flashes(),
    }
