"""How often the intervals of `measure` hold the ground truth, and how its cost grows.

Usage: python benchmarks/regions.py [simulated] [real] [drawn] [scaling]
"""

import sys
import warnings

import dask.array as da
import numpy as np
import pages
from images import captured
from measuring import measured
from scipy import ndimage, spatial

import napari_mind as mind

EDGE, DRAWS, FRAMES = 256, 24, 12
#: The mean number of pixels in a region.
AREAS = (4, 64, 2000)


def cells(rng):
    """Return a scene from 0 to 1: textured cells with spots, on a dark background."""

    def smooth(sd):
        field = ndimage.gaussian_filter(rng.standard_normal((EDGE, EDGE)), sd)
        return field / field.std()

    bodies = (smooth(14) > 0.2) * np.exp(0.3 * smooth(3))
    spots = 25 * (rng.random((EDGE, EDGE)) < 0.002)
    scene = ndimage.gaussian_filter(bodies + spots, 1.3)
    return scene / scene.max()


def mosaic(rng, area, shape=(EDGE, EDGE)):
    """Return irregular regions that fill the image, whatever it shows."""
    centres = rng.random((np.prod(shape) // area, 2)) * shape
    pixels = np.indices(shape).reshape(2, -1).T
    return 1 + spatial.KDTree(centres).query(pixels)[1].reshape(shape)


def gaussian(intensity, rng):
    return rng.normal(100 + 100 * intensity, 10), 100 + 100 * intensity


def camera(intensity, rng):
    photons = 5 + 200 * intensity
    return rng.normal(100 + 2 * rng.poisson(photons), 3).round(), 100 + 2 * photons


def counts(intensity, rng):
    photons = 0.2 + 6 * intensity
    return rng.poisson(photons), photons


def emccd(intensity, rng):
    photons = 0.5 + 20 * intensity
    return rng.normal(
        500 + rng.gamma(rng.poisson(photons), 60), 10
    ).round(), 500 + 60 * photons


def slow_detector(intensity, rng):
    photons = 5 + 100 * intensity
    return ndimage.convolve1d([rng.poisson(photons), photons], [0.8, 2.4, 0.8])


def interpolated(intensity, rng):
    noise = ndimage.gaussian_filter(
        rng.normal(0, 20, intensity.shape), 0.6, axes=(-2, -1)
    )
    return 100 + 100 * intensity + noise, 100 + 100 * intensity


def row_noise(intensity, rng):
    raw, truth = gaussian(intensity, rng)
    return raw + rng.normal(0, 1.5, (*intensity.shape[:-1], 1)), truth


DETECTORS = {
    "Gaussian": gaussian,
    "photons and read noise": camera,
    "photon counts, from 0.2 a pixel": counts,
    "EMCCD": emccd,
    "photons, correlated along X": slow_detector,
    "Gaussian, correlated along Y and X": interpolated,
    "Gaussian, with offsets of rows": row_noise,
}


def held(table, truth, labels, background=None):
    """Tell which intervals hold the true mean. `truth` is the same in all frames."""
    true = ndimage.mean(truth, labels, table["label"])
    if background is not None:
        true -= truth[background].mean()
    return (table["mean_low"] <= true) & (true <= table["mean_high"])


def coverage(detector, area, frames, subtract):
    """Return the share of intervals that hold the true mean, over several scenes."""
    rng, hits = np.random.default_rng(area), []
    # The rows of one frame share their background's error, so few frames say little.
    draws = DRAWS * (1 + (area > 1000 or subtract)) // (4 if frames else 1)
    for _ in range(draws):
        scene, labels = cells(rng), mosaic(rng, area)
        background = None
        if subtract:
            background = np.zeros(scene.shape, bool)
            background[
                np.unravel_index(np.argsort(scene, None)[:5000], scene.shape)
            ] = True
        raw, truth = detector(np.tile(scene, (frames or 1, 1, 1)), rng)
        table = mind.measure(raw, labels, background, axes="TYX")
        hits.append(held(table, truth[0], labels, background))
    return f"{np.concatenate(hits).mean():.1%}"


def simulated():
    cases = [(area, 0, False) for area in AREAS] + [(AREAS[1], 0, True)]
    cases += [(AREAS[1], FRAMES, False), (AREAS[2], FRAMES, True)]
    header = [
        f"{'movie, ' * bool(frames)}{area} pixels{', minus background' * subtract}"
        for area, frames, subtract in cases
    ]
    rows = [
        [name, *(coverage(detector, *case) for case in cases)]
        for name, detector in DETECTORS.items()
    ]
    return pages.table(["noise", *header], rows)


def bleached(truth, noisy):
    """Match the mean of many captures to one of them, by a smooth factor and an offset.

    The dye bleaches fastest where the illumination is brightest, so the factor is a quadratic
    polynomial of the position. Its seven parameters absorb almost none of the noise.
    """
    y, x = np.indices(truth.shape) / len(truth)
    terms = [truth * y**i * x**j for i in range(3) for j in range(3 - i)]
    design = np.reshape([*terms, np.ones(truth.shape)], (len(terms) + 1, -1)).T
    # Shot noise grows with the root of the intensity.
    weights = 1 / np.sqrt(np.maximum(truth, 1)).ravel()
    fit = np.linalg.lstsq(design * weights[:, None], noisy.ravel() * weights)[0]
    return (design @ fit).reshape(truth.shape)


def real():
    """Measure squares in single FMD captures, and leave out those that are flagged."""
    edges, shares = (3, 8, 16, 32), {}
    for name, (noisy, truth, _) in captured().items():
        if not name.startswith("fmd_"):
            continue
        shares[name], truth = [], bleached(truth, noisy)
        for edge in edges:
            y, x = np.indices(noisy.shape) // edge
            labels = 1 + y * (x.max() + 1) + x
            table = mind.measure(noisy, labels)
            shares[name].append(held(table, truth, labels)[table["flag"] == ""].mean())
    shares["mean"] = np.mean(list(shares.values()), axis=0)
    rows = [[name, *(f"{share:.1%}" for share in row)] for name, row in shares.items()]
    return pages.table(["capture", *(f"{edge} x {edge}" for edge in edges)], rows)


def drawn():
    """Threshold faint spots, and measure them in the same capture and in a second one."""
    rng, rows = np.random.default_rng(0), []
    points = np.zeros((2 * EDGE, 2 * EDGE))
    points[8::16, 8::16] = 1
    spots = ndimage.gaussian_filter(points, 2)
    for peak in (2, 3, 5, 10):
        truth = peak * spots / spots.max()
        first, second = rng.normal(truth, 1, (2, *truth.shape))
        row = [peak]
        pictures = first, mind.denoise(first)
        for picture, raw in zip(
            (*pictures, pictures[1]), (first, first, second), strict=True
        ):
            labels = ndimage.label(picture > peak / 2)[0]
            table = mind.measure(raw, labels)
            true = ndimage.sum_labels(truth, labels, table["label"])
            bias = table["sum"].sum() / true.sum() - 1
            row.append(f"{bias:+.0%}; {held(table, truth, labels).mean():.0%}")
        rows.append(row)
    header = ["peak, in sigma", "drawn on the raw image", "on the denoised image"]
    return pages.table([*header, "on another capture, denoised"], rows)


def _frame(block_id=None):
    return np.random.default_rng(block_id[0]).integers(
        90, 110, (1, 512, 512), np.uint16
    )


def _movie(frames, area):
    chunks = ((1,) * frames, (512,), (512,))
    movie = da.map_blocks(_frame, chunks=chunks, meta=np.empty((0, 0, 0), np.uint16))
    labels = mosaic(np.random.default_rng(0), area, movie.shape[1:])
    return lambda: len(mind.measure(movie, labels, axes="TYX")["label"])


def scaling():
    rows = []
    for frames, area in ((200, 5000), (2000, 5000), (200, 50)):
        seconds, megabytes, count = measured(_movie, frames, area)
        rows.append([frames, count // frames, f"{seconds:.1f}", f"{megabytes:.0f}"])
    header = ["frames of 512 x 512", "regions", "seconds", "peak memory, MB"]
    return f"{pages.table(header, rows)}\n\n{pages.hardware()}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", mind.NoiseWarning)
    parts = {part.__name__: part for part in (simulated, real, drawn, scaling)}
    for name in sys.argv[1:] or parts:
        pages.publish("benchmarks.md", f"regions-{name}", parts[name]())
