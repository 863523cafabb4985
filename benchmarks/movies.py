"""Denoising across time, beside frame by frame and MP-PCA, into docs/benchmarks.md."""

import time
import warnings

import numpy as np
import tifffile
from dipy.denoise.localpca import mppca
from images import captured, folder
from pages import hardware, publish, table
from scipy import ndimage, signal

import napari_mind as mind


def flashing_cells(rng, frames=200):
    still, cells = (
        tifffile.imread(folder() / f"movies/calcium_{part}.tif")
        for part in ("mean", "cells")
    )
    masks = [
        ndimage.gaussian_filter(1.0 * (cells == n), 1) for n in np.unique(cells)[1:]
    ]
    spikes = rng.binomial(1, 0.02, (frames, len(masks))) * rng.lognormal(
        0, 0.5, (frames, 1)
    )
    traces = signal.lfilter([1], [1, -0.88], spikes, axis=0)
    return 2 * still / still.mean() * (1 + np.tensordot(traces, masks, 1))


def fibres(rng, speed, fading):
    scene = ndimage.gaussian_filter(captured()["fmd_confocal_bpae_g"].truth, 0.6)
    path = speed * rng.normal(0.5, 1.2, (40, 2)).cumsum(axis=0)
    frames = [ndimage.shift(scene[100:356, 100:356], at)[64:-64, 64:-64] for at in path]
    brightness = np.linspace(1, fading, len(frames))[:, None, None]
    return brightness * (0.5 + 5 * np.clip(frames, 0, None) / np.mean(frames))


def comets():
    movie = tifffile.imread(folder() / "movies/comets.tif").astype(float)
    return 1 + 7 * (movie - movie.min()) / np.percentile(movie - movie.min(), 99.5)


def with_mppca(counts):
    """MP-PCA assumes an even level, so it gets the Anscombe transform and its inverse."""
    even = np.moveaxis(2 * np.sqrt(counts + 3 / 8), 0, -1)[:, :, None]
    result = np.moveaxis(mppca(even, patch_radius=np.array([5, 5, 0]))[:, :, 0], -1, 0)
    return np.square(result) / 4 - 1 / 8


METHODS = {
    "MIND, frame by frame": lambda counts: mind.denoise(counts, axes="TYX"),
    "MP-PCA": with_mppca,
    "MIND, across time": lambda counts: mind.denoise(
        counts, axes="TYX", joint_axes="TYX"
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(0), []
    movies = {
        "flashing cells": flashing_cells(rng),
        "drift and jitter": fibres(rng, 1, 1),
        "bleaching": fibres(rng, 0, 0.6),
        "moving comets": comets(),
    }
    for name, truth in movies.items():
        counts, row = (
            rng.poisson(truth),
            [f"{name}, {' x '.join(map(str, truth.shape))}"],
        )
        for label, method in METHODS.items():
            if label.startswith("MIND"):
                method(counts)  # It calibrates once for each shape.
            started = time.perf_counter()
            error = np.sqrt(np.mean(np.square(method(counts) - truth)))
            seconds = time.perf_counter() - started
            row.append(
                f"{20 * np.log10(np.ptp(truth) / error):.2f} dB, {seconds:.1f} s"
            )
        rows.append(row)
    publish(
        "benchmarks.md", "movies", f"{table(['movie', *METHODS], rows)}\n\n{hardware()}"
    )
