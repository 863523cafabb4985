"""Stores what a release makes, for later releases to be tested against.

Run it once, with that release installed, and commit the folder:

    PYTHONPATH=tests python tests/stored/make.py tests/stored/COMMIT
"""

import contextlib
import json
import os
import sys
import tempfile
from pathlib import Path

import dask
import numpy as np
import psf
import tifffile
from scenes import vesicles
from scipy import ndimage
from surface import returned_objects, surface

import napari_mind as mind
from napari_mind.core.settings import Settings
from napari_mind.io.record import settings_record

# A job knows its input by size and time, and git does not keep times.
MODIFIED_NS = 1_700_000_000 * 10**9
OUTPUTS = {
    "out.ome.tif": {"alpha": 0.1, "tile": (32, 40)},
    "out.ome.zarr": {"refine": False, "dictionary": "wavelets:db4", "sigma": 12},
}
JOBS = {"job.ome.tif": {"tile": 24}, "job.ome.zarr": {"tile": 24, "refine": False}}
WIDEFIELD = mind.Microscope("widefield", 1.2, 520, 1.33)
# These start from stack.tif. The first release could not deconvolve, and has none of them.
DECONVOLVED = {
    "sharp.ome.tif": {"psf": WIDEFIELD},
    "sharp.ome.zarr": {"psf": "psf.tif"},
}
DECONVOLUTION_JOBS = {
    "sharp-job.ome.tif": {"psf": WIDEFIELD, "tile": (6, 16, 16)},
    "sharp-job.ome.zarr": {"psf": "psf.tif", "tile": (6, 16, 16)},
}
# These start from spots.tif, and use the model that was learned from it.
MODEL, LEARNED, LEARNED_JOB = (
    "spots.mindmodel",
    "learned.ome.tif",
    "learned-job.ome.zarr",
)


def photons():
    y, x = np.mgrid[:48, :72]
    disc = np.hypot(y - 22, x - 30) < 15
    return np.array([10 + 30 * disc, 20 + x / 2])


def ball():
    """The specimen of stack.tif, in photons."""
    z, y, x = np.mgrid[:12, :32, :48]
    return 5 + 200.0 * (np.hypot(np.hypot(y - 15, x - 22), 2 * (z - 6)) < 8)


def spots():
    """The specimen of spots.tif, in photons."""
    return vesicles((144, 192), np.random.default_rng(0))


def main(folder):
    folder.mkdir(exist_ok=True)
    source = folder / "in.tif"
    counts = 100 + 2 * np.random.default_rng(0).poisson(photons())
    about = {"axes": "CYX", "unit": "um", "Labels": ["DAPI", "\u03b1-tubulin"]}
    tifffile.imwrite(
        source, counts.astype("u2"), imagej=True, resolution=(4, 5), metadata=about
    )
    os.utime(source, ns=(MODIFIED_NS, MODIFIED_NS))
    for name, settings in OUTPUTS.items():
        mind.denoise_file(source, folder / name, **settings)
    pixels = [np.asarray(mind.read(folder / name).data) for name in OUTPUTS]
    np.save(folder / "pixels.npy", pixels)
    for name, settings in JOBS.items():
        _interrupt(source, folder / name, settings)
    with contextlib.chdir(folder):
        _deconvolutions()
        _learning()
    with tempfile.TemporaryDirectory() as scratch:
        lines = surface(returned_objects(source, Path(scratch) / "a.tif"))
    (folder / "surface.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _deconvolutions():
    optics = {"em_wavelen": 520, "num_aperture": 1.2, "refr_index": 1.33}
    kind = psf.ISOTROPIC | psf.EMISSION
    spread = psf.PSF(kind, shape=(6, 13), dims=(1.5, 1.2), **optics).volume()
    blurred = ndimage.convolve(ball(), spread / spread.sum(), mode="nearest")
    counts = np.random.default_rng(0).poisson(blurred)
    about = {"axes": "ZYX", "unit": "um", "spacing": 0.3}
    files = {"stack.tif": counts.astype("u2"), "psf.tif": spread.astype("f4")}
    for name, pixels in files.items():
        tifffile.imwrite(name, pixels, imagej=True, resolution=(10, 10), metadata=about)
    os.utime("stack.tif", ns=(MODIFIED_NS, MODIFIED_NS))
    for name, settings in DECONVOLVED.items():
        mind.denoise_file("stack.tif", name, **settings)
    np.save("sharp.npy", [np.asarray(mind.read(name).data) for name in DECONVOLVED])
    for name, settings in DECONVOLUTION_JOBS.items():
        _interrupt("stack.tif", name, settings)
    # This is what the widget's "Save settings" writes.
    saved = settings_record(Settings(psf=WIDEFIELD, strength=1.5, defects="remove"))
    Path("settings.json").write_text(json.dumps(saved, indent=2) + "\n")


def _learning():
    counts = np.random.default_rng(1).poisson(spots())
    tifffile.imwrite("spots.tif", counts.astype("u1"))
    os.utime("spots.tif", ns=(MODIFIED_NS, MODIFIED_NS))
    mind.learn("spots.tif", seconds=20).save(MODEL)
    mind.denoise_file("spots.tif", LEARNED, model=MODEL)
    _interrupt("spots.tif", LEARNED_JOB, {"model": MODEL, "tile": 48})


def _interrupt(source, output, settings):
    done = []
    monitor = mind.Monitor(
        lambda stage, count, total: done.append(count * (stage == "denoising")),
        lambda: max(done, default=0) >= 11,
    )
    with contextlib.suppress(mind.CancelledError), dask.config.set(scheduler="sync"):
        mind.denoise_file(source, output, monitor=monitor, **settings)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
