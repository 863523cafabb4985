"""Times today's `denoise` beside an earlier commit's, into docs/benchmarks.md."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile
from images import captured, folder
from pages import hardware, publish, table
from scipy import ndimage

COMMIT, ROOT = "04d7127", Path(__file__).resolve().parent.parent
TIMED = """
import statistics, sys, time
import numpy as np, napari_mind as mind
image, axes, times = np.load(sys.argv[1]), sys.argv[2], []
for _ in range(8 if image.ndim == 2 else 3):
    started = time.perf_counter()
    mind.denoise(image, axes=axes, joint_axes=axes)
    times.append(time.perf_counter() - started)
print(statistics.median(times[1:]))
"""


def counted(name, shape):
    """Return photon counts, up to about ten, of a bright stack repeated to this shape."""
    stack = ndimage.gaussian_filter(
        1.0 * tifffile.imread(folder() / name), (0, 0.6, 0.6)
    )
    stack = np.pad(stack - stack.min(), [(0, n) for n in shape], "symmetric")
    stack = stack[tuple(map(slice, shape))]
    photons = 1 + 10 * stack / np.percentile(stack, 99.5)
    return np.random.default_rng(0).poisson(photons).astype(np.uint16)


@contextmanager
def sources():
    """Yield the source folders of the earlier commit and of today."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", COMMIT, "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch, filter="data")
        yield Path(scratch, "src"), ROOT / "src"


def seconds(source, path, axes):
    environment = os.environ | {"PYTHONPATH": str(source)}
    command = [sys.executable, "-c", TIMED, path, axes]
    return float(subprocess.check_output(command, env=environment))


if __name__ == "__main__":
    images = {
        "YX": captured()["fmd_confocal_fish"].noisy,
        "ZYX": counted("movies/dapi.tif", (50, 400, 400)),
        "TYX": counted("movies/comets.tif", (100, 256, 256)),
    }
    rows = []
    with tempfile.TemporaryDirectory() as scratch, sources() as folders:
        for axes, image in images.items():
            np.save(path := Path(scratch, "image.npy"), image)
            then, now = (seconds(source, path, axes) for source in folders)
            label = f"{axes} {' x '.join(map(str, image.shape))}"
            rows.append([label, f"{then:.2f} s", f"{now:.2f} s", f"{then / now:.1f}"])
    header = ["joint axes", f"`{COMMIT}`", "today", "times as fast"]
    publish("benchmarks.md", "release", f"{table(header, rows)}\n\n{hardware()}")
