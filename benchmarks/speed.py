"""Time and memory beside other denoisers, into docs/benchmarks.md. Arguments pick parts."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
from images import Pair, captured, folder, simulated
from measuring import measured
from pages import hardware, publish, table
from scipy import fft, ndimage

import napari_mind as mind


def pair_of(name):
    if name == "brain":
        return simulated("brain"), 1 / 20
    if name == "volume":
        rng = np.random.default_rng(0)
        spots = ndimage.gaussian_filter(1.0 * (rng.random((64, 128, 128)) < 1e-3), 2)
        truth = spots / spots.max()
        return Pair(rng.normal(truth, 0.1).astype(np.float32), truth, 1.0), 0.1
    noisy, truth, peak = captured()["fmd_confocal_fish"]
    copies = (4, 4) if name == "large" else (1, 1)
    return Pair(np.tile(noisy, copies), np.tile(truth, copies), peak), np.std(
        noisy - truth
    )


def contender(name, method):
    """Return work that gives the result's PSNR. Peers are told one true sigma."""
    (noisy, truth, peak), sigma = pair_of(name)
    if method == "bm3d":
        from bm3d import bm3d

        def run():
            return peak * bm3d(noisy / peak, sigma / peak)
    elif method == "bm4d":
        from bm4d import bm4d

        def run():
            return bm4d(noisy, sigma)
    elif method == "non-local means":
        from skimage.restoration import denoise_nl_means

        def run():
            return denoise_nl_means(
                noisy.astype(np.float32), 5, 6, 0.8 * sigma, sigma=sigma
            )
    elif method in ("plain Algorithm 1", "CVXPY"):
        import plain_algorithm as plain

        ours = mind.solve(noisy, sigma=sigma, dictionary="dyadic-cubes")

        def run():
            if method == "CVXPY":
                return plain.with_cvxpy(noisy, sigma * ours.threshold)
            return plain.algorithm_1(noisy, sigma * ours.threshold, ours.objective)
    else:

        def run():
            if method == "denoise":
                return mind.denoise(noisy)
            return mind.solve(noisy, sigma=sigma, dictionary=method.split()[1]).image

    return lambda: 10 * np.log10(peak**2 / np.mean((run() - truth) ** 2))


def peers():
    groups = {
        "fish": ("FMD fish, 512 x 512", ["bm3d", "non-local means", "denoise"]),
        "large": ("the same tiled to 2048 x 2048", ["denoise"]),
        "volume": ("spots, 64 x 128 x 128", ["bm4d", "denoise"]),
        "brain": (
            "brain, 256 x 256",
            ["bm3d", "plain Algorithm 1", "CVXPY"]
            + [
                f"solve {name}"
                for name in ("dyadic-cubes", "cubes", "small-cubes", "shearlets")
            ],
        ),
    }
    rows, found = [], {}
    for name, (label, methods) in groups.items():
        for method in methods:
            ours = method.startswith(("denoise", "solve"))
            repeats = 1 if not ours else 2 if name == "large" else 5
            found[name, method] = result = measured(
                contender, name, method, repeats=repeats
            )
            ratio = f"{found[name, methods[0]].seconds / result.seconds:.1f}"
            if name == "large":
                per_pixel = result.seconds / 16 / found["fish", method].seconds
                ratio = f"time per pixel x {per_pixel:.2f}"
            # One sigma is unfair to peers on a real capture: quality.py scores those.
            score = "" if name in ("fish", "large") else f"{result.outcome:.2f}"
            rows.append(
                [
                    label,
                    f"**{method}**" if ours else method,
                    f"{result.seconds:.2f}",
                    ratio,
                    f"{result.peak_megabytes:.0f}",
                    score,
                ]
            )
            print(*rows[-1], flush=True)
            label = ""
    header = [
        "image",
        "method",
        "seconds",
        "speed against the first",
        "peak MB",
        "PSNR",
    ]
    publish("benchmarks.md", "speed", f"{table(header, rows)}\n\n{hardware()}")


def best_time(work):
    times = []
    for _ in range(12):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def compiled_functions():
    """Compare each compiled function's least memory traffic with a plain addition's."""
    from napari_mind.multiscale.dictionaries import DICTIONARIES
    from napari_mind.multiscale.regularizers import REGULARIZERS, gradient_loops

    rows = []
    for shape in ((256, 256), (2048, 2048)):
        a, b, c = np.random.default_rng(0).standard_normal((3, *shape), np.float32)
        field, atoms = (
            np.zeros((2, a.size), np.float32),
            DICTIONARIES["cubes"].bind(shape),
        )
        boxes = atoms.select(np.arange(0, len(atoms), 200), a.dtype)
        weights, constants = boxes.analyse(a), np.array([1e-3, 1, 1, 1], np.float32)
        flat = (a.ravel(), b.ravel(), c.ravel(), field)
        geometry = REGULARIZERS["tv"].with_weights((1, 1)).geometry(a)
        # The work, and how many arrays it must read or write.
        works = {
            "TV iteration": (
                lambda f=flat, g=geometry, s=constants: (
                    gradient_loops.primal_dual_update(*f, *g, s)
                ),
                9,
            ),
            "sum boxes": (lambda s=boxes, a=a: s.analyse(a), 2),
            "paint boxes": (lambda s=boxes, w=weights: s.synthesise(w), 3),
        }
        bandwidth = 3 * a.nbytes / best_time(lambda a=a, b=b, c=c: np.add(a, b, out=c))
        for name, (work, arrays) in works.items():
            share = arrays * a.nbytes / best_time(work) / bandwidth
            rows.append(
                [
                    name,
                    f"{shape[0]} x {shape[1]}",
                    f"{share:.0%} of {bandwidth / 1e9:.0f} GB/s",
                ]
            )
    image, shearlets = a[:256, :256].copy(), DICTIONARIES["shearlets"].bind((256, 256))
    spectrum = fft.rfft2(image)
    share = (
        49
        * best_time(lambda: fft.irfft2(spectrum))
        / best_time(lambda: list(shearlets.analyse(image)))
    )
    rows.append(
        ["shearlet scan", "256 x 256", f"{share:.0%} of the rate of 49 bare FFTs"]
    )
    publish(
        "benchmarks.md",
        "compiled functions",
        table(["compiled function", "image", "share of the machine"], rows),
    )


def memory():
    """The peak of a whole-array run, beside the estimate that refuses a larger one."""
    from napari_mind.core.axes import Layout
    from napari_mind.core.settings import Settings
    from napari_mind.denoising.task import Denoise
    from napari_mind.multiscale.dictionaries import DICTIONARIES

    def cell(shape, name, refine):
        image = np.random.default_rng(0).standard_normal(shape, np.float32)
        settings = {"sigma": 1, "threshold": 5, "tile": max(shape), "refine": refine}
        settings["tolerance"] = 0.01 if refine else 100  # The strict peak comes early.
        mind.denoise(image[..., :9, :9], dictionary=name, **settings)
        tracemalloc.start()
        mind.denoise(image, dictionary=name, **settings)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        estimate = Denoise.working_bytes(
            shape,
            Layout.of(shape, None, None),
            Settings(dictionary=name, refine=refine),
        )
        return f"{peak / image.size:.0f} ({estimate // image.size})"

    plane, volume = (1024, 1024), (64, 96, 96)
    rows = [
        [name, cell(plane, name, False), cell(volume, name, False)]
        for name in DICTIONARIES
    ]
    rows.append(
        ["cubes, default mode", cell(plane, "cubes", True), cell(volume, "cubes", True)]
    )
    publish("benchmarks.md", "memory", table(["bytes per pixel", "2D", "3D"], rows))


START = """
import sys, time
started = time.perf_counter()
import napari_mind as mind, tifffile
image = tifffile.imread(sys.argv[1])
mind.denoise(image)
first = time.perf_counter()
mind.denoise(image)
print((first - started) - (time.perf_counter() - first))
"""


def start():
    command = [
        sys.executable,
        "-c",
        START,
        folder() / "pairs/fmd_confocal_fish/noisy.tif",
    ]
    with tempfile.TemporaryDirectory() as cache:
        fresh = os.environ | {"NUMBA_CACHE_DIR": cache, "NAPARI_MIND_CACHE": cache}
        cold, *later = (
            float(subprocess.check_output(command, env=fresh)) for _ in range(4)
        )
    rows = [
        ["empty caches", f"{cold:.1f} s"],
        ["a later process (median of 3)", f"{np.median(later):.1f} s"],
    ]
    publish(
        "benchmarks.md",
        "start",
        table(["first result, with imports", "over a warm one"], rows),
    )


if __name__ == "__main__":
    for part in (peers, compiled_functions, memory, start):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
