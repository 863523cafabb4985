"""How well `find_spots` finds and measures, into docs/benchmarks.md. Arguments pick parts."""

import itertools
import sys
import time
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import spot_scenes as scenes
import trackpy
from bigfish import detection, stack
from evidence import MODELS, capture
from images import folder
from pages import publish, table
from scipy import ndimage

import napari_mind as mind
from napari_mind.plugin.samples import cells

SCENES = {
    "pairs 6 pixels apart": scenes.pairs,
    "crowded": scenes.crowded,
    "at the border": scenes.border,
    "among fibres": scenes.among_fibres,
    "faint, 2 to 6 sigma": scenes.faint,
    "a volume with a nucleus": scenes.volume,
}


def best_f1(found, strengths, places, within=2.0):
    """Return the F1 at the threshold that suits the ground truth best."""
    found = found[np.argsort(-strengths)][: 3 * len(places)]
    return max(
        (scenes.f1(found[:n], places, within) for n in range(1, len(found) + 1)),
        default=0,
    )


def by_trackpy(image, places):
    """The best of several diameters and separations, cut by mass or by signal."""
    scores, letters = [], list("zyx"[-image.ndim :])
    for diameter, separation in itertools.product((5, 7, 9), (2, 4)):
        found = trackpy.locate(
            image.astype(np.uint16),
            diameter,
            separation=separation,
            percentile=0,
            characterize=True,
        )
        at = found[letters].to_numpy()
        scores += [
            best_f1(at, found[name].to_numpy(), places) for name in ("mass", "signal")
        ]
    return max(scores)


def by_big_fish(image, places):
    """The best of several radii for its Laplacian of Gaussian."""
    scores = []
    for radius in (1.0, 1.3, 1.8):
        filtered = stack.log_filter(image.astype(float), radius)
        at = np.argwhere(
            detection.local_maximum_detection(filtered, 1) & (filtered > 0)
        )
        scores.append(best_f1(at, filtered[*at.T], places))
    return max(scores)


def finding():
    rows = []
    for name, scene in SCENES.items():
        scores = []
        for seed in range(5):
            image, places = scene(np.random.default_rng(seed))
            spacing = scenes.SPACING if image.ndim == 3 else None
            found = scenes.places_of(mind.find_spots(image, spacing=spacing))
            right = len(scenes.matches(found, places)[0])
            peers = by_trackpy(image, places), by_big_fish(image, places)
            scores.append([right, len(found) - right, scenes.f1(found, places), *peers])
        right, false, *f1 = np.mean(scores, axis=0)
        rows.append(
            [
                name,
                f"{right:.1f} of {len(places)}",
                f"{false:.1f}",
                *(f"{one:.3f}" for one in f1),
            ]
        )
    header = ["scene", "found", "false", "F1", "trackpy's F1", "big-fish's F1"]
    publish("benchmarks.md", "finding spots", table(header, rows))


def timed(function, *arguments):
    """Return a function's result, and the least of three times."""
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - started)
    return result, min(seconds)


def laplacian(image, sd):
    """Return the peaks of a Laplacian of Gaussian, and its response at each."""
    response = -ndimage.gaussian_laplace(image.astype(float), sd)
    at = np.argwhere((response == ndimage.maximum_filter(response, 3)) & (response > 0))
    return at, response[*at.T]


def big_fish(image, sd):
    """Return the spots at big-fish's automatic threshold."""
    return detection.detect_spots(image, log_kernel_size=sd, minimum_distance=sd)


def annotated():
    rows = []
    for name in ("smfish", "beads", "sequencing"):
        image = np.asarray(mind.read(folder() / f"counting/{name}.tif"))
        marked = np.loadtxt(
            folder() / f"counting/{name}.csv", delimiter=",", skiprows=1
        )
        found, ours = timed(mind.find_spots, image)
        places = scenes.places_of(found)
        listed = len(scenes.matches(places, marked, 3)[0]) / len(marked)
        tuned, sd = max(
            (best_f1(*laplacian(image, sd), marked, 3), sd)
            for sd in (1, 1.3, 1.7, 2.2, 3)
        )
        automatic = max(
            scenes.f1(big_fish(image, one), marked, 3)
            for one in (1.0, 1.3, 1.7, 2.2, 3.0)
        )
        rows.append(
            [
                f"`{name}`, {len(marked)} spots",
                f"{listed:.0%} in {len(places)} rows",
                f"{best_f1(places, found['intensity'], marked, 3):.2f}",
                f"{automatic:.2f}",
                f"{tuned:.2f}",
                f"{ours / timed(big_fish, image, float(sd))[1]:.0f}",
                f"{ours / timed(laplacian, image, sd)[1]:.0f}",
            ]
        )
    header = ["image", "listed", "F1", "big-fish's F1", "Laplacian's F1"]
    header += ["time over big-fish's", "time over Laplacian's"]
    publish("benchmarks.md", "annotated spots", table(header, rows))


def intensities():
    rng, rows, shape = np.random.default_rng(0), [], (512, 512)
    total = 2 * np.pi * scenes.SD**2
    for name, background in {
        "Gaussian": 20,
        "photons": 20,
        "EMCCD": 20,
        "correlated": 20,
    }.items():
        deviation = {"photons": np.sqrt(20), "EMCCD": np.sqrt(40)}.get(name, 1)
        unit, row = 60 if name == "EMCCD" else 1, [name]
        for peak in (2, 3, 5, 20):
            places = scenes.lattice(rng, shape, 20)
            intensity = background + scenes.gaussians(
                shape, places, heights=peak * deviation
            )
            found = mind.find_spots(capture(name, intensity, rng))
            kept, _ = scenes.matches(scenes.places_of(found), places)
            truth = unit * peak * deviation * total
            held = (found["intensity_low"] < truth) & (truth < found["intensity_high"])
            bias = found["intensity"][kept].mean() / truth - 1
            row.append(
                f"{len(kept) / len(places):.0%}, {bias:+.1%}, {held[kept].mean():.0%}"
            )
        rows.append(row)
    header = ["noise", "2 sigma", "3 sigma", "5 sigma", "20 sigma"]
    publish("benchmarks.md", "intensities of found spots", table(header, rows))


def noise_alone():
    rng, shares = np.random.default_rng(0), []
    for name in MODELS:
        images = (capture(name, np.full((96, 96), 3.0), rng) for _ in range(400))
        shares.append(
            np.mean([len(mind.find_spots(image)["X"]) > 0 for image in images])
        )
    row = ["draws with any spot", *(f"{share:.1%}" for share in shares)]
    publish("benchmarks.md", "spots in noise", table(["", *MODELS], [row]))


def real():
    tissue = np.asarray(mind.read(folder() / "counting/hybiss.tif"))
    images = tissue, tissue.max() + tissue.min() - tissue, cells()[0][0]
    counts = [len(mind.find_spots(image)["X"]) for image in images]
    text = (
        "`hybiss.tif`, a real tissue with autofluorescence, has {} spots, and its negative "
        "has {}. The widget's sample has 60 vesicles, and {} spots are found."
    )
    publish("benchmarks.md", "real spots found", text.format(*counts))


def scaling():
    movie = np.asarray(mind.read(folder() / "counting/telomeres.tif"))
    mind.find_spots(movie[:10], axes="TYX")
    seconds, peaks = [], []
    for repeats in (1, 10):
        frames = da.concatenate([da.from_array(movie, (10, -1, -1))] * repeats)
        started = time.perf_counter()
        mind.find_spots(frames, axes="TYX")
        seconds.append(time.perf_counter() - started)
        tracemalloc.start()
        mind.find_spots(frames, axes="TYX")
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    text = (
        f"The 100 frames of `telomeres.tif` take {seconds[0]:.1f} s and {peaks[0]:.0f} MB of "
        f"arrays. Ten times as many take {seconds[1] / seconds[0]:.1f} times as long, and "
        f"{peaks[1]:.0f} MB."
    )
    publish("benchmarks.md", "spots scaling", text)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mind.NoiseWarning)
    for part in (finding, annotated, intensities, noise_alone, real, scaling):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
