"""Deconvolution beside Richardson-Lucy, into docs/benchmarks.md. Arguments pick parts."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from images import folder
from measuring import measured
from pages import hardware, publish, table
from scipy import ndimage, signal, special
from skimage.restoration import richardson_lucy

import napari_mind as mind
from napari_mind.optics.shaping import widths

VOLUME = (64, 256, 256)


def loaded(name):
    return tifffile.imread(folder() / name).astype(float)


def lit(image, photons):
    floor, top = np.percentile(image, [0, 99.5])
    return 1 + photons * (image - floor) / (top - floor)


def widefield():
    psf = np.maximum(loaded("blur/bars_psf.tif")[9:24, 17:48, 17:48], 0)
    return psf / psf.sum()


def specimens():
    radius = 0.6465 * np.hypot(*np.mgrid[-15:16, -15:16]) + 1e-9
    airy = np.square(special.j1(radius) / radius)
    cell = loaded("pairs/fmd_confocal_bpae_r/truth.tif")[120:406, 120:406]
    yield "microtubules", loaded("blur/microtubules.tif"), airy / airy.sum()
    yield "mitochondria", cell, airy / airy.sum()
    yield "hollow bars, in 3D", loaded("blur/bars.tif"), widefield()


def iterates(raw, psf):
    """Plain Richardson-Lucy, which also solves for a margin."""
    weight = np.maximum(signal.correlate(np.ones(raw.shape), psf, method="fft"), 1e-3)
    guess = np.full(weight.shape, raw.mean())
    for _ in range(300):
        ratio = raw / np.maximum(signal.fftconvolve(guess, psf, "valid"), 1e-6)
        guess = (
            guess * np.maximum(signal.correlate(ratio, psf, method="fft"), 0) / weight
        )
        yield guess


def quality():
    rows, rng = [], np.random.default_rng(0)
    for name, image, psf in specimens():
        inner = tuple(slice(n // 2, -(n // 2)) for n in psf.shape)
        for photons in (20, 300):
            specimen = lit(image, photons)
            if image.ndim == 3:
                specimen = np.pad(specimen, [(n // 2,) * 2 for n in psf.shape], "edge")
            raw = rng.poisson(signal.fftconvolve(specimen, psf, "valid"))
            truth, ours = specimen[inner], mind.denoise(raw, psf=psf)
            theirs = [np.mean((one[inner] - truth) ** 2) for one in iterates(raw, psf)]
            errors = np.square(ours - truth)
            border = np.ones(raw.shape, bool)
            border[tuple(slice(round(w), -round(w)) for w in widths(psf))] = False
            tile = tuple(max(n // 2, 32) for n in raw.shape)
            seams = (mind.denoise(raw, psf=psf, tile=tile) - ours) / np.sqrt(raw.mean())
            scores = [np.mean((raw - truth) ** 2), min(theirs), errors.mean()]
            raw_db, best, mine = 10 * np.log10(np.ptp(truth) ** 2 / np.array(scores))
            rows.append(
                [
                    f"{name}, {photons} photons",
                    f"{raw_db:.2f}",
                    f"{best:.2f} (at {np.argmin(theirs) + 1})",
                    f"{mine:.2f}",
                    f"{np.sqrt(errors[border].mean() / errors[~border].mean()):.2f}",
                    f"{np.sqrt(np.mean(seams**2)):.3f}",
                ]
            )
    header = ["PSNR", "raw", "Richardson-Lucy at its best", "MIND"]
    header += ["error at the border, over inside", "tiled less whole, in sigma"]
    publish("benchmarks.md", "deconvolution", table(header, rows))


def stack():
    nuclei = ndimage.gaussian_filter(loaded("movies/golgi.tif"), (0, 0.6, 0.6))
    shape = np.add(VOLUME, widefield().shape) - 1
    specimen = np.pad(lit(nuclei, 100), [(0, n) for n in shape], "symmetric")
    image = signal.fftconvolve(specimen[tuple(map(slice, shape))], widefield(), "valid")
    return np.random.default_rng(0).poisson(image).astype(np.float32)


def in_memory(path, ours):
    raw, psf = tifffile.imread(path), widefield().astype(np.float32)
    if ours:
        mind.denoise(raw[:, :48, :48], psf=psf)
        mind.calibrate(raw.shape)
        return lambda: mind.denoise(raw, psf=psf).shape
    return lambda: richardson_lucy(raw, psf, 50, clip=False).shape


def on_disk(path):
    output = Path(path).with_suffix(".ome.zarr")
    return lambda: mind.denoise_file(path, output, psf=widefield(), axes="ZYX").tiled


def speed():
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch, "small.tif"), Path(scratch, "large.tif")
        tifffile.imwrite(small, raw := stack())
        tifffile.imwrite(large, np.pad(raw, [(0, 0), (0, 256), (0, 1024)], "symmetric"))
        runs = {
            "scikit-image, 50 iterations": measured(in_memory, small, False),
            "MIND": measured(in_memory, small, True),
            "MIND, file to file": measured(on_disk, small),
            "MIND, file to file, 64 x 512 x 1280": measured(on_disk, large),
        }
    first = next(iter(runs.values())).seconds
    rows = [
        [
            name,
            f"{run.seconds:.1f}",
            f"{run.seconds / first:.2f}",
            f"{run.peak_megabytes:.0f}",
        ]
        for name, run in runs.items()
    ]
    header = [" x ".join(map(str, VOLUME)), "seconds", "over the first", "peak MB"]
    publish(
        "benchmarks.md", "deconvolution speed", f"{table(header, rows)}\n\n{hardware()}"
    )


if __name__ == "__main__":
    for part in (quality, speed):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
