"""Stores what a release makes, for later releases to be tested against.

Run it once, with that release installed, and commit the folder:

    PYTHONPATH=tests python tests/stored/make.py tests/stored/COMMIT
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

import dask
import numpy as np
import tifffile
from surface import returned_objects, surface

import napari_mind as mind

# A job knows its input by size and time, and git does not keep times.
MODIFIED_NS = 1_700_000_000 * 10**9
OUTPUTS = {
    "out.ome.tif": {"alpha": 0.1, "tile": (32, 40)},
    "out.ome.zarr": {"refine": False, "dictionary": "wavelets:db4", "sigma": 12},
}
JOBS = {"job.ome.tif": {"tile": 24}, "job.ome.zarr": {"tile": 24, "refine": False}}


def photons():
    y, x = np.mgrid[:48, :72]
    disc = np.hypot(y - 22, x - 30) < 15
    return np.array([10 + 30 * disc, 20 + x / 2])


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
    with tempfile.TemporaryDirectory() as scratch:
        lines = surface(returned_objects(source, Path(scratch) / "a.tif"))
    (folder / "surface.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")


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
