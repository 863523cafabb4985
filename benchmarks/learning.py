"""How much learning from the specimen helps, into docs/benchmarks.md.

    python benchmarks/learning.py [specimens] [pairs] [noises] [strangers]

All of it takes about half an hour. `learning_peers.py` has the comparison with other tools.
"""

import sys
import time
import warnings
from functools import cache

import numpy as np
import tifffile
from images import captured, dim_movie, folder
from pages import DOCS, hardware, publish, table
from scipy import ndimage
from skimage import io

import napari_mind as mind


def psnr(image, truth):
    return 10 * np.log10(np.ptp(truth) ** 2 / np.mean((image - truth) ** 2))


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started


def compared(raw, **keywords):
    """Return the results without and with a model, the model, and the table's time cells."""
    model, seconds = timed(mind.learn, raw, **keywords)
    mind.denoise(raw, model=model, **keywords)
    default, usual = timed(mind.denoise, raw, **keywords)
    result, longer = timed(mind.denoise, raw, model=model, **keywords)
    return default, result, model, [f"{seconds:.0f} s", f"{longer / usual:.1f}"]


@cache
def vesicles(number, joint):
    raw, truth = dim_movie(f"live/vesicles_{number}.tif", seed=number)
    return raw, truth, *compared(raw, axes="TYX", joint_axes=joint)


def specimens():
    rows = []

    def add(name, truth, default, result, model, times):
        improvement = psnr(result, truth) - psnr(default, truth)
        said = f"{model.networks[0].improvement:+.2f}"
        rows.append(
            [
                name,
                f"{psnr(default, truth):.2f}",
                f"**{improvement:+.2f}**",
                said,
                *times,
            ]
        )
        print(rows[-1], flush=True)

    for joint, how in {"YX": "frame by frame", "TYX": "across time"}.items():
        for number in (1, 2, 3):
            add(f"vesicles {number}, {how}", *vesicles(number, joint)[1:])
    raw, truth = dim_movie("movies/golgi.tif")
    add("Golgi, a volume", truth, *compared(raw))
    header = [
        "",
        "default, dB",
        "improvement",
        "its own estimate",
        "learning",
        "run, over default",
    ]
    lines, rng = [], np.random.default_rng(0)
    for number in (1, 2):
        counts = tifffile.imread(folder() / f"live/photons_{number}.tif").astype(int)
        half = rng.binomial(counts, 0.5)
        other, found = counts - half, compared(half, axes="TYX", joint_axes="TYX")
        errors = [np.mean((image - other) ** 2) - other.mean() for image in found[:2]]
        lines.append("from {:.4f} to {:.4f}".format(*errors))
    real = f"In two real movies, the squared error falls {' and '.join(lines)}."
    picture()
    return f"{table(header, rows)}\n\n{real} {hardware()}"


def picture():
    strips = []
    for number in (1, 2):
        raw, truth, default, result, *_ = vesicles(number, "YX")
        crops = [image[25, 32:96, 32:96] for image in (raw, default, result, truth)]
        top = 1.1 * np.quantile(crops[-1], 0.998)
        strips.append(np.hstack([np.pad(c / top, 1, constant_values=1) for c in crops]))
    panel = np.kron(np.vstack(strips).clip(0, 1), np.ones((4, 4)))
    io.imsave(DOCS / "images" / "learning.png", (255 * panel).astype(np.uint8))


def pairs():
    improvements, used = {}, 0
    for name, (noisy, truth, _) in (captured("dim") | captured()).items():
        model = mind.learn(noisy)
        result, default = mind.denoise(noisy, model=model), mind.denoise(noisy)
        improvements[name] = psnr(result, truth) - psnr(default, truth)
        used += not np.array_equal(result, default)
        print(name, f"{improvements[name]:+.2f}", model.networks[0], flush=True)
    worst, best = (
        min(improvements, key=improvements.get),
        max(improvements, key=improvements.get),
    )
    return (
        f"Learning from one image changed the result for {used} of the "
        f"{len(improvements)} real pairs. The mean improvement is "
        f"{np.mean([*improvements.values()]):+.2f} dB, the least "
        f"{improvements[worst]:+.2f} (`{worst}`), and the greatest "
        f"{improvements[best]:+.2f} (`{best}`)."
    )


def noises():
    rng, truth = np.random.default_rng(0), dim_movie("live/vesicles_1.tif")[1][::2]
    counts, white = rng.poisson(truth), rng.normal(size=truth.shape)
    smooth = ndimage.gaussian_filter(white, (0, 0.6, 0.6))
    captures = {
        "Gaussian": truth + white,
        "photons and read noise": counts + 0.7 * white,
        "EMCCD": rng.gamma(rng.poisson(2 * truth), 0.5) + 0.05 * white,
        "photons, correlated along X": truth
        + ndimage.correlate1d(counts - truth, [0.2, 0.9, 0.2]),
        "Gaussian, correlated along Y and X": truth + 0.6 * smooth / smooth.std(),
    }
    rows = []
    for name, raw in captures.items():
        model = mind.learn(raw, axes="TYX", seconds=20)
        default, result = (
            mind.denoise(raw, axes="TYX", model=m) for m in (None, model)
        )
        improvement = psnr(result, truth) - psnr(default, truth)
        rows.append(
            [name, f"{improvement:+.2f}", f"{model.networks[0].improvement:+.2f}"]
        )
    return table(["noise", "improvement, dB", "its own estimate"], rows)


def strangers():
    model, rng, rows = vesicles(1, "YX")[4], np.random.default_rng(0), []
    specimen = dim_movie("live/vesicles_2.tif")[1][::6]
    scenes = {
        "other vesicles": specimen,
        "those at ten times the intensity": 10 * specimen,
        "those at a fifth of the intensity": specimen / 5,
        "flat, 3 photons": np.full((8, 256, 256), 3.0),
    }
    cases = {name: (rng.poisson(truth), truth) for name, truth in scenes.items()}
    cases["flat, Gaussian noise"] = (
        rng.normal(size=(8, 256, 256)),
        np.zeros((8, 256, 256)),
    )
    for name in ("hagen_actin", "hagen_nucleus", "hagen_mito"):
        cases[f"`{name}`"] = [image[None] for image in captured("dim")[name][:2]]
    for name, (raw, truth) in cases.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mind.ModelWarning)
            found = [mind.denoise(raw, axes="TYX", model=m) for m in (None, model)]
        errors = [np.mean((image - truth) ** 2) for image in found]
        warned = any(one.category is mind.ModelWarning for one in caught)
        said = "it does not fit" if warned else "it helps"
        rows.append([name, f"{10 * np.log10(errors[0] / errors[1]):+.2f}", said])
    return table(
        ["a model of vesicles, applied to", "improvement, dB", "the run says"], rows
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", mind.NoiseWarning)
    parts = {part.__name__: part for part in (specimens, strangers, pairs, noises)}
    for name in sys.argv[1:] or parts:
        publish("benchmarks.md", f"learning: {name}", parts[name]())
