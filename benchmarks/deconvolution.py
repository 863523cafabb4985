"""Deconvolution beside Richardson-Lucy, into docs/benchmarks.md. Arguments pick parts."""

import re
import sys
import tempfile
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from images import folder
from measuring import measured
from pages import DOCS, hardware, publish, table
from scipy import ndimage, signal, special
from skimage.restoration import richardson_lucy

import napari_mind as mind
from napari_mind.deconvolution.optics.shaping import fwhm_of

VOLUME, LARGE, VOXEL = (64, 512, 512), (64, 2048, 2048), (0.3, 0.13, 0.13)
OPTICS = mind.Microscope("widefield", 1.45, 461, 1.512)
# A file in optics/, its better twin, its optics, and the border that the twin lacks.
PAIRS = {
    "DNA, against confocal": ("dna", "confocal", (1.2, 455, 1.333), 0),
    "microtubules, against SIM": ("microtubules", "sim", (1.3, 525), 10),
    "actin, against SIM": ("actin", "sim", (1.3, 525), 10),
}


def loaded(name):
    return tifffile.imread(folder() / name).astype(float)


def scaled(image, photons):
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


def iterates(raw, psf, count=300):
    """Plain Richardson-Lucy, which also solves for a margin."""
    weight = np.maximum(signal.correlate(np.ones(raw.shape), psf, method="fft"), 1e-3)
    guess = np.full(weight.shape, raw.mean())
    for _ in range(count):
        ratio = raw / np.maximum(signal.fftconvolve(guess, psf, "valid"), 1e-6)
        guess = (
            guess * np.maximum(signal.correlate(ratio, psf, method="fft"), 0) / weight
        )
        yield guess


def whole_psf(optics, stack):
    letters, shape = stack.axes, stack.data.shape
    radii = optics.radii(letters, stack.sizes, shape)
    values = optics.sampled(letters, stack.sizes, radii)
    return (values / values.sum()).astype(np.float32)


def deconvolved(path, **settings):
    """Return a file's result, and the error that the run states for the PSF."""
    with tempfile.TemporaryDirectory() as scratch:
        report = mind.denoise_file(path, Path(scratch, "out.tif"), **settings)
        result = tifffile.imread(Path(scratch, "out.tif"))
    return result, f"{100 * report.convergence.model_error:g}%"


def real():
    rows = []
    for title, (name, kind, numbers, border) in PAIRS.items():
        path, optics = (
            folder() / f"optics/{name}_widefield.tif",
            mind.Microscope(None, *numbers),
        )
        stack, twin = mind.read(path), loaded(f"optics/{name}_{kind}.tif")
        raw, psf = np.asarray(stack, np.float32), whole_psf(optics, stack)
        kept = np.s_[..., border : -border or None, border : -border or None]
        inner = tuple(slice(n // 2, -(n // 2)) for n in psf.shape)

        def likeness(image, twin=twin, kept=kept):
            return np.corrcoef(image[kept].ravel(), twin[kept].ravel())[0, 1]

        theirs = [
            likeness(one[inner]) for one in iterates(raw, psf, 300 if border else 120)
        ]
        ours, error = deconvolved(path, psf=optics)
        best = f"{max(theirs):.3f} (at {np.argmax(theirs) + 1})"
        rows.append(
            [title, f"{likeness(raw):.3f}", best, f"{likeness(ours):.3f}", error]
        )
    header = [
        "correlation",
        "raw",
        "Richardson-Lucy at its best",
        "MIND",
        "PSF's error",
    ]
    publish("benchmarks.md", "real pairs", f"{table(header, rows)}\n\n{haze()}")


def haze():
    peer, raw = loaded("optics/dapi_by_deconwolf.tif"), loaded("movies/dapi.tif")
    ours, error = deconvolved(
        folder() / "movies/dapi.tif", psf=OPTICS, spacing=VOXEL, axes="ZYX"
    )
    z = peer.mean((1, 2)).argmax()
    draw([raw, ours, peer], z)
    focus = ndimage.gaussian_filter(peer[z], 1)
    nucleus = ndimage.binary_fill_holes(focus > 0.25 * np.percentile(focus, 99))
    left = [
        f"{a[z + 15][nucleus].mean() / a[z][nucleus].mean():.2f}"
        for a in (raw, peer, ours)
    ]
    header = [
        "out-of-focus light",
        "raw",
        "deconwolf, 50 iterations",
        "MIND",
        "PSF's error",
    ]
    return table(header, [["a nucleus, 4.5 \N{MICRO SIGN}m away", *left, error]])


def draw(stacks, z):
    """Save each stack from above and from the side, with the same scale along all axes."""
    panels = []
    for one in stacks:
        side = ndimage.zoom(
            one[:, :, one.shape[2] // 2], (VOXEL[0] / VOXEL[1], 1), order=1
        )
        views = np.vstack([one[z].T, np.full((2, one.shape[1]), np.inf), side])
        panels.append(
            np.pad(
                views / np.percentile(one, 99.9), [(0, 0), (0, 2)], constant_values=1
            )
        )
    grey = np.rint(255 * np.hstack(panels)[:, :-2].clip(0, 1)).astype(np.uint8)
    imagecodecs.imwrite(
        DOCS / "images/haze.jpg", grey.repeat(2, 0).repeat(2, 1), level=90
    )


def beads():
    path = folder() / "optics/bead_field.tif"
    raw, psf = np.asarray(mind.read(path), np.float32), mind.psf_from_beads(path)
    result, error = deconvolved(path, psf=psf)
    smooth = ndimage.gaussian_filter(raw, 1)
    floor = np.median(smooth)
    peaks = smooth == ndimage.maximum_filter(smooth, (99, 9, 9))
    places, sizes = (
        np.argwhere(peaks & (smooth - floor > 0.1 * (smooth.max() - floor))),
        [],
    )
    for place in places:
        box = tuple(
            slice(max(at - n, 0), at + n + 1)
            for at, n in zip(place, (8, 5, 5), strict=True)
        )
        before, after = raw[box] - floor, result[box] - floor
        sizes.append([*fwhm_of(before), *fwhm_of(after), after.max() / before.max()])
    before, after, heights = np.split(np.array(sizes), [3, 6], axis=1)
    medians = (
        " x ".join(f"{w:.1f}" for w in np.median(s, axis=0)) for s in (before, after)
    )
    publish(
        "benchmarks.md",
        "beads",
        "Of the field's {} bright spots, {} are brighter afterwards, and {} are narrower along "
        "all three axes. Their median FWHM falls from {} to {} voxels. The PSF's error is "
        "{}.".format(
            len(places),
            np.sum(heights > 1),
            np.all(after < before, 1).sum(),
            *medians,
            error,
        ),
    )


def quality():
    rows, rng = [], np.random.default_rng(0)
    for name, image, psf in specimens():
        inner = tuple(slice(n // 2, -(n // 2)) for n in psf.shape)
        for photons in (20, 300):
            specimen = scaled(image, photons)
            if image.ndim == 3:
                specimen = np.pad(specimen, [(n // 2,) * 2 for n in psf.shape], "edge")
            raw = rng.poisson(signal.fftconvolve(specimen, psf, "valid"))
            truth, ours = specimen[inner], mind.denoise(raw, psf=psf)
            theirs = [np.mean((one[inner] - truth) ** 2) for one in iterates(raw, psf)]
            errors = np.square(ours - truth)
            border = np.ones(raw.shape, bool)
            border[tuple(slice(round(w), -round(w)) for w in fwhm_of(psf))] = False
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
    header += ["error at the border, over inside", "tiled minus whole, in sigma"]
    publish("benchmarks.md", "deconvolution", table(header, rows))


def stack():
    """Return photon counts of real nuclei behind the whole PSF. They repeat without a seam."""
    nucleus = ndimage.gaussian_filter(loaded("optics/dapi_by_deconwolf.tif"), 0.7)
    more = [(0, n - m) for n, m in zip(VOLUME, nucleus.shape, strict=True)]
    specimen = np.pad(nucleus, [(0, 0), *more[1:]], "symmetric") / 8
    specimen = np.pad(specimen, [(12, more[0][1] - 12), (0, 0), (0, 0)])
    psf = OPTICS.sampled("ZYX", dict(zip("ZYX", VOXEL, strict=True)), (63, 200, 200))
    wide = np.pad(
        specimen.astype(np.float32), [(0, 0), (200, 200), (200, 200)], "symmetric"
    )
    expected = signal.fftconvolve(wide, (psf / psf.sum()).astype(np.float32), "same")
    counts = np.random.default_rng(0).poisson(expected[:, 200:-200, 200:-200].clip(0))
    return (100 + counts).astype(np.uint16)


def peer(path):
    # scikit-image gets the PSF only up to 64 pixels across, which spares it work.
    psf = OPTICS.sampled(
        "ZYX", dict(zip("ZYX", VOXEL, strict=True)), (VOLUME[0] - 1, 64, 64)
    )
    raw, psf = (
        tifffile.imread(path).astype(np.float32),
        (psf / psf.sum()).astype(np.float32),
    )
    return lambda: richardson_lucy(raw, psf, 50, clip=False).shape


def on_disk(path):
    settings = {"psf": OPTICS, "spacing": VOXEL}
    mind.denoise(tifffile.imread(path, key=range(20))[:, :64, :64], **settings)
    output = Path(path).with_suffix(".ome.zarr")
    return lambda: mind.denoise_file(path, output, axes="ZYX", **settings).guarantee()


def speed():
    with tempfile.TemporaryDirectory() as scratch:
        tifffile.imwrite(path := Path(scratch, "in.tif"), stack())
        runs = {
            "scikit-image, 50 iterations": measured(peer, path),
            "MIND, file to file": measured(on_disk, path),
        }
    first = next(iter(runs.values())).seconds
    rows = [
        [
            name,
            f"{run.seconds:.0f}",
            f"{run.seconds / first:.2f}",
            f"{run.peak_megabytes:.0f}",
        ]
        for name, run in runs.items()
    ]
    header = [" x ".join(map(str, VOLUME)), "seconds", "over the first", "peak MB"]
    publish(
        "benchmarks.md", "deconvolution speed", f"{table(header, rows)}\n\n{hardware()}"
    )


def large():
    """Measure the memory, and compare the errors at tiles' borders with those elsewhere."""
    with tempfile.TemporaryDirectory() as scratch:
        more = [(0, n - m) for n, m in zip(LARGE, VOLUME, strict=True)]
        tifffile.imwrite(
            path := Path(scratch, "in.tif"), np.pad(stack(), more, "symmetric")
        )
        run = measured(on_disk, path)
        planes = np.asarray(mind.read(path.with_suffix(".ome.zarr")).data[4::8])
    edge = int(re.search(r"tile of \d+ x \d+ x (\d+)", run.outcome)[1])
    # The stack repeats, so each column has a twin that lies elsewhere in its tile.
    period = 2 * VOLUME[2]
    unlike = np.sqrt(
        np.square(planes[..., :period] - planes[..., period:]).mean((0, 1))
    )
    columns = np.arange(period) + np.array([[0], [period]])
    blended = (np.abs((columns + edge // 2) % edge - edge // 2) < 12).any(axis=0)
    inside = (columns[0] > 64) & (columns[0] < period - 64)
    near, far = (
        100 * unlike[inside & where].mean() / planes.mean()
        for where in (blended, ~blended)
    )
    publish(
        "benchmarks.md",
        "large deconvolution",
        f"At {' x '.join(map(str, LARGE))}, file to file, the peak is "
        f"{run.peak_megabytes / 1000:.1f} GB. That stack repeats. Two copies of a place differ "
        f"by {near:.1f}% of the mean intensity where one lies on a border between tiles, and "
        f"by {far:.1f}% elsewhere.",
    )


if __name__ == "__main__":
    for part in (real, beads, quality, speed, large):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
